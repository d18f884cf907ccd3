"""Each bad or ambiguous file is refused whole, with its cause and the remedy."""

import gzip
import os
import re
import time

import pytest

from index_core.pipeline.loading.inbox import has_files, load_inbox

GOOD = "date,security_id,close\n2024-01-02,S1,10\n"
REFUSALS = {
    "either order": ("date,id,close\n01/02/2024,S1,1\n", "could be 2024-01-02 or 2024-02-01.*--date-format dmy"),
    "both orders": ("date,id,close\n13/02/2024,S1,1\n02/14/2024,S1,1\n01/02/2024,S1,1\n", "line 4.*could be"),
    "no such day": (GOOD + "2024-02-30,S1,1\n", "line 3, column 'date', value '2024-02-30': is not a date"),
    "UTC evening": ("date,id,close\n2024-01-01T23:00:00Z,S1,1\n", "--timezone"),
    "decimal or thousands": ("date;id;close\n2024-01-02;S1;1.234\n", "--decimal"),
    "mixed marks": (
        "date;id;close\n2024-01-02;S1;1.5\n2024-01-03;S1;1.6\n2024-01-04;S1;1,7\n",
        "line 4.*decimal point",
    ),
    "several at once": (GOOD + "2024-01-03,S1,x\n2024-01-04,S1,0\n2024-01-05,S1,-1\n", "(?s)line 3.*line 4.*line 5"),
    "infinite": (GOOD + "2024-01-03,S1,inf\n", "finite"),
    "conflict": (GOOD + "2024-01-02,ACME,11\n", "Conflicting duplicates.*line 2.*line 3"),
    "unknown security": (GOOD + "2024-01-02,NOPE,11\n", "'NOPE': is not the id, ticker or ISIN"),
    "unquoted comma": (GOOD + "2024-01-03,S1,1,234\n", "line 3 has more cells"),
    "cut short": ("date,id,close,volume\n2024-01-02,S1,10,5\n2024-01-03,S1,1", "line 3 has fewer cells"),
    "another separator": (GOOD + "2024-01-03;S1;11\n", "line 3.*not a row"),
    "open quote": (GOOD + '2024-01-03,"S1,11\n2024-01-04,S1,12\n', "line 3: a quote mark is never closed"),
    "two closes": ("date,id,close,Close\n2024-01-02,S1,1,2\n", "several columns for `close`"),
    "adjusted only": ("Date,Ticker,Adj Close\n2024-01-02,ACME,1\n", "only an adjusted close"),
    "no dates": ("CRN LN Equity,,\nLast Price,Open Price,Volume\n664.8,689.1,2275335\n", "no date column"),
    "whose": ("Date,Close\n2024-01-02,1\n", "--security"),
    "pence or pounds": ("Date,Ticker,Close,Adj Close\n2024-01-02,DUK,1219,1200\n", "pence.*--currency"),
    "hundredfold": ("date,id,close\n2024-01-02,S3,1219\n2024-01-03,S3,12.2\n", "hundredfold"),
    "foreign close": ("date,id,close\n2024-01-02,S1,€10\n", "listed in USD"),
    "inverted rate": ("date,currency,usd_per_unit\n2024-01-02,JPY,150\n", "looks inverted"),
    "which way": ("date,EUR,GBP\n2024-01-02,1.1,1.3\n", "--fx-per"),
    "percent as number": ("as_of,country,rate\n2024-01-02,DE,26\n", "fraction from 0 to 1"),
    "undated": ("country,rate\nDE,0.26\n", "--as-of"),
    "unknown country": ("as_of,country,rate\n2024-01-02,Atlantis,0\n", "'Atlantis': is not a country"),
    "split with no terms": ("ex_date,security_id,action\n2024-01-02,S1,split\n", "needs new_shares and old_shares"),
    "no header": ("2024-01-02,S1,10\n", "no header"),
    "empty": ("", "is empty"),
    "web page": ("<!DOCTYPE html><html>Sign in</html>", "HTML"),
    "binary": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 200)), "not text"),
    "broken gzip": (gzip.compress(GOOD.encode())[:-9], "cut short"),
    "broken zip": (b"PK\x03\x04 and no more", "damaged"),
    "broken Parquet": (b"PAR1 and no more", "Parquet"),
    "packed bomb": (gzip.compress(b"0" * 70 * 2**20), "unpacks to over"),
    "too wide": ("date" + ",a" * 60_000 + "\n", "over the limit"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_refusal(load, db, case):
    content, said = REFUSALS[case]
    outcome = load(content)
    assert outcome.code == 1 and re.search(said, outcome.stderr), outcome.stderr
    assert "download.csv" in outcome.stderr or case == "hundredfold"
    assert db.scalar("SELECT count(*) FROM input.loads") == 1


def test_one_bad_file_keeps_the_others_out(load, indexctl, stored, tmp_path):
    (tmp_path / "good.csv").write_text(GOOD)
    (tmp_path / "bad.csv").write_text("as_of,security_id,shares\n2024-01-02,S1,-5\n")
    assert indexctl("load", tmp_path / "good.csv", tmp_path / "bad.csv").code == 1
    assert stored("prices") == []


def test_the_inbox_loads_sets_aside_and_waits(db, home, stored):
    (inbox := home / "inbox").mkdir(parents=True)
    securities = "security_id,name,exchange,currency,security_type,country\nS1,Acme,XNYS,USD,common,US\n"
    files = {"a.csv": GOOD, "bad.csv": GOOD + "x,y,z\n", "z.csv": securities, "open.csv": GOOD, "b.csv.part": GOOD}
    for name, content in files.items():
        (inbox / name).write_text(content)
        os.utime(inbox / name, (time.time() - 60,) * 2)
    (inbox / "fresh.csv").write_text(GOOD)
    with (inbox / "open.csv").open("a"), (inbox / "fresh.csv").open("a"):
        report = load_inbox(db, actor="tester")
        assert not has_files()
    assert (report.loaded, list(report.refused)) == (["z.csv", "a.csv"], ["bad.csv"])
    assert sorted(report.waiting) == ["b.csv.part", "fresh.csv", "open.csv"]
    assert "line 3" in next(inbox.glob("refused/*/bad.csv.reason.txt")).read_text()
    assert stored("prices") == ["2024-01-02,S1,10"]
