"""One server on loopback that stands in for every free service, and fails on request."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pandas as pd
import pytest
import yaml

from index_core.common import clock
from index_core.pipeline.fetching.free import sec, service
from index_core.remote import access
from index_core.store.market.inputs import read_dataset

NEW_YORK = "America/New_York"


class StandIn(ThreadingHTTPServer):
    """`replies` and `faults` go by the end of a path. A fault is a status, `hang`, `cut` or `page`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.address = f"http://127.0.0.1:{self.server_port}"
        self.replies = {"getcrumb": "crumb", "finance/quote": {"quoteResponse": {"result": [], "error": None}}}
        self.faults = {}
        self.asked = []
        self.closing = threading.Event()

    def chart(self, symbol, closes, dividends=None, splits=None, volumes=None, currency="USD", adjust=True):
        """Serves figures as traded in Yahoo's form: adjusted for later splits, and cut to 32 bits."""
        closes = pd.Series(closes, dtype=float)
        dividends = dividends or {}
        splits = splits or {}

        def factor(day):
            return float(np.prod([ratio for ex_date, ratio in splits.items() if ex_date > day and adjust]))

        opens = (pd.DatetimeIndex(closes.index) + pd.Timedelta("9.5h")).tz_localize(NEW_YORK)
        stamps = dict(zip(closes.index, opens.as_unit("s").asi8.tolist(), strict=True))

        def reply(query):
            days = [day for day in closes.index if stamps[day] >= int(query.get("period1", [0])[0])]
            days = [day for day in days if stamps[day] < int(query.get("period2", [2**40])[0])]
            days = days if "period1" in query else days[-1:]
            last = stamps[closes.index[-1]]
            period = {"timezone": "EST", "start": last, "end": last + 23400, "gmtoffset": -18000}
            prices = [float(np.float32(round(closes[day] / factor(day), 6))) for day in days]
            traded = [round((volumes[day] if volumes is not None else 1000) * factor(day)) for day in days]
            result = {
                "meta": {
                    "currency": currency,
                    "instrumentType": "EQUITY",
                    "exchangeTimezoneName": NEW_YORK,
                    "firstTradeDate": stamps[closes.index[0]],
                    "currentTradingPeriod": dict.fromkeys(("pre", "regular", "post"), period),
                    "validRanges": ["1d"],
                },
                "timestamp": [stamps[day] for day in days],
                "events": {
                    "dividends": {
                        day: {"date": stamps[day], "amount": round(amount / factor(day), 6)}
                        for day, amount in dividends.items()
                        if day in days
                    },
                    "splits": {
                        day: {"date": stamps[day], "numerator": ratio, "denominator": 1, "splitRatio": f"{ratio}:1"}
                        for day, ratio in splits.items()
                        if day in days
                    },
                },
                "indicators": {
                    "quote": [dict.fromkeys(("open", "high", "low", "close"), prices) | {"volume": traded}],
                    "adjclose": [{"adjclose": prices}],
                },
            }
            return {"chart": {"result": [result], "error": None}}

        self.replies[f"chart/{symbol}"] = reply

    def ranking(self, symbols):
        self.replies["screener"] = {"finance": {"result": [{"quotes": [{"symbol": each} for each in symbols]}]}}

    def yahoo_counts(self, symbol, counts):
        stamps = [int(pd.Timestamp(day).timestamp()) for day in counts]
        series = {"timestamp": stamps, "shares_out": list(counts.values())}
        self.replies[f"timeseries/{symbol}"] = {"timeseries": {"result": [series]}}

    def companies(self, ciks):
        rows = [[cik, ticker, ticker, "NYSE"] for ticker, cik in ciks.items()]
        self.replies["company_tickers_exchange.json"] = {"fields": ["cik", "name", "ticker", "exchange"], "data": rows}

    def filings(self, cik, counts, form="10-Q", concept="dei.EntityCommonStockSharesOutstanding"):
        """Each count is its day, the day of filing and the number."""
        rows = [{"end": end, "filed": filed, "val": shares, "form": form} for end, filed, shares in counts]
        group, name = concept.split(".")
        self.replies[f"CIK{cik:010}.json"] = {"cik": cik, "facts": {group: {name: {"units": {"shares": rows}}}}}

    def directory(self, names):
        closing = f"File Creation Time: {clock.today():%m%d%Y}18:01|||\n"
        self.replies["nasdaqlisted.txt"] = "Symbol|Security Name|Test Issue|ETF\nZTST|Test|Y|N\n" + closing
        rows = "".join(f"{symbol}|{name}|N|N|N\n" for symbol, name in names.items())
        self.replies["otherlisted.txt"] = "ACT Symbol|Security Name|Exchange|ETF|Test Issue\n" + rows + closing

    def times_asked(self, ending):
        return sum(path.endswith(ending) for path, _ in self.asked)

    def write_sources(self, home, **sources):
        home.mkdir(exist_ok=True)
        entries = {name: keys | {"address": self.address} for name, keys in sources.items()}
        (home / "sources.yaml").write_text(yaml.safe_dump(entries, sort_keys=False))


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.asked.append((url.path, self.headers))
        fault, body = (
            next((value for ending, value in known.items() if url.path.endswith(ending)), None)
            for known in (self.server.faults, self.server.replies)
        )
        fault = (fault.pop(0) if fault else None) if isinstance(fault, list) else fault
        if fault == "hang":
            self.server.closing.wait(2)
            return
        status = fault if isinstance(fault, int) else 404 if body is None else 200
        if status == 404:
            body = {"chart": {"result": None, "error": {"code": "Not Found", "description": "No data found"}}}
        elif status != 200 or fault == "page":
            body = "<html>No</html>"
        body = body(parse_qs(url.query)) if callable(body) else body
        body = json.dumps(body) if isinstance(body, dict) else body
        body = body.encode() if isinstance(body, str) else body
        body = body[: len(body) * 3 // 4] if fault == "cut" else body
        self.send_response(status)
        self.send_header("Content-Type", "text/html" if body.startswith(b"<html") else "text/plain")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_POST = do_GET

    def log_message(self, *arguments):
        pass


@pytest.fixture(name="services")
def stand_in(monkeypatch):
    monkeypatch.setattr(access, "PAUSES", (0.0,))
    monkeypatch.setattr(service, "RATE_LIMIT_PAUSE_SECONDS", 0)
    monkeypatch.setattr(sec, "PAUSE_SECONDS", 0)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with StandIn() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()


def set_clock(monkeypatch, in_new_york):
    moment = pd.Timestamp(in_new_york, tz=NEW_YORK).tz_convert("UTC").to_pydatetime()
    monkeypatch.setattr(clock, "now", lambda: moment)


def stored(db, dataset, *columns):
    rows = read_dataset(db, dataset)[list(columns)]
    rows = rows.astype({name: str for name in ("date", "ex_date", "as_of") if name in columns})
    return sorted(rows.fillna(0).itertuples(index=False, name=None))
