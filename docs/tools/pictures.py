"""Takes the manual's pictures of the pages, on the demo: `python -m docs.tools.pictures`."""

import shutil
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import uvicorn
from playwright.sync_api import sync_playwright

from docs.tools.__main__ import scratch_folder
from docs.tools.common import ROOT, indexctl
from index_core.pipeline.oversight import attention
from index_core.store.postgres.opening import open_database
from index_core.store.results import closes, indexes
from index_core.web.app import create_app
from index_core.web.visitors import Visitor

_WIDTH = 1200


@contextmanager
def serving() -> Iterator[str]:
    """The pages as an operator sees them, without Airflow around them."""
    operator = Visitor(lambda code: True, "/", lambda code, kind: "/", "alice", lambda code: True, True, "made up")
    server = uvicorn.Server(uvicorn.Config(create_app(lambda: operator), log_level="warning"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        (thread := threading.Thread(target=server.run, args=([listener],))).start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}/"
        finally:
            server.should_exit = True
            thread.join()


def refuse_a_close(folder: Path) -> None:
    """Halves the last close of a back-tested index's largest constituent, as an unrecorded split would."""
    with open_database() as db:
        code = max(code for code, index in indexes.stored_indexes(db).items() if not index.live_since)
        held = closes.holdings_on(db, code, date.max).nlargest(1, "weight")
    rows = held.reset_index().assign(close=held["price"].to_numpy() / 2)[["date", "security_id", "close"]]
    rows.round({"close": 2}).to_csv(folder / "prices.csv", index=False)
    indexctl("load", str(folder / "prices.csv"), "--accept-suspect-prices")
    indexctl("run", code, "--restart")


def pages() -> dict[str, tuple[str, int]]:
    """By picture, the page's path and how much of its height is shown."""
    with open_database() as db:
        items = {item.kind: item for item in attention.current(db)}
    review = items["approval"]
    return {
        "indexes": ("", 720),
        "index": (f"{review.index_code}", 1230),
        "review": (f"{review.index_code}/reviews/{review.subject}", 1200),
        "refused": (f"{items['close_refused'].index_code}", 900),
    }


def main() -> None:
    with scratch_folder() as folder:
        indexctl("demo")
        refuse_a_close(folder)
        with serving() as address, sync_playwright() as playwright:
            page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            for name, (path, height) in pages().items():
                page.set_viewport_size({"width": _WIDTH, "height": height})
                page.goto(address + path)
                page.screenshot(path=ROOT / "docs" / "images" / f"{name}.png")


if __name__ == "__main__":
    main()
