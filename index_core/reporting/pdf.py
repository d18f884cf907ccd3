"""Prints an HTML document as PDF, with a Chromium or Chrome that is installed on the machine."""

import os
import re
import shlex
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from index_core.errors import IndexCoreError

BROWSER_VARIABLE = "INDEX_CORE_BROWSER"
TIMEOUT_SECONDS = 120
_BROWSERS = (
    "chromium",
    "chromium-browser",
    "google-chrome",
    "google-chrome-stable",
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
)
_OPTIONS = (
    "--headless",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--no-first-run",
    "--no-pdf-header-footer",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND",
)
# Whatever a team's template asks for, the page loads nothing from the network or the disk.
_SELF_CONTAINED = (
    '<!doctype html><meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="default-src \'none\'; '
    "img-src data:; font-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'\">"
)
_TIMESTAMP = re.compile(rb"/(CreationDate|ModDate) \(D:[^)]*\)")


def pdf_of(html: str) -> bytes:
    """The document as PDF. It holds no time of printing, so one browser gives the same bytes for the same HTML."""
    browser = _browser()
    with TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        page = folder / "document.html"
        printed = folder / "document.pdf"
        page.write_text(_SELF_CONTAINED + html, encoding="utf-8")
        as_root = ["--no-sandbox"] if os.geteuid() == 0 else []  # it refuses to start otherwise
        files = [f"--user-data-dir={folder / 'profile'}", f"--print-to-pdf={printed}", page.as_uri()]
        said = _run([*browser, *_OPTIONS, *as_root, *files], folder)
        content = printed.read_bytes() if printed.is_file() else b""
    if not content.rstrip().endswith(b"%%EOF"):
        raise IndexCoreError(
            f"{browser[0]} made no PDF. It said: {said or 'nothing'}\nCheck that it starts, or set {BROWSER_VARIABLE} "
            "to another command. In a container, that may have to be `chromium --no-sandbox`."
        )
    # Spaces keep the file's table of offsets true.
    return _TIMESTAMP.sub(lambda found: b" " * len(found[0]), content)


def _browser() -> list[str]:
    if named := os.environ.get(BROWSER_VARIABLE, "").strip():
        with suppress(ValueError):
            words = [named] if shutil.which(named) else shlex.split(named)
            if shutil.which(words[0]):
                return words
        raise IndexCoreError(f"{BROWSER_VARIABLE} is {named!r}, which is no program. Set it to Chromium or Chrome.")
    if found := next(filter(None, map(shutil.which, _BROWSERS)), None):
        return [found]
    raise IndexCoreError(
        "A PDF needs Chromium or Chrome, and this machine has neither. Install one (on Debian, `apt install "
        f"chromium`), or set {BROWSER_VARIABLE} to its path. HTML documents need no browser."
    )


def _run(arguments: list[str], folder: Path) -> str:
    """Runs the browser, ends every process that it started, and returns the last of its output."""
    # Its crash reporter and caches write under these, which a service's user may not have.
    own = dict.fromkeys(("XDG_CONFIG_HOME", "XDG_CACHE_HOME"), str(folder))
    with (folder / "log").open("w+", errors="replace") as log:
        process = subprocess.Popen(
            arguments, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=os.environ | own, start_new_session=True
        )
        try:
            process.wait(TIMEOUT_SECONDS)
        except subprocess.TimeoutExpired:
            raise IndexCoreError(
                f"{arguments[0]} made no PDF in {TIMEOUT_SECONDS} seconds, and was stopped. Try again when the machine "
                "is less busy, and check any script in your own templates."
            ) from None
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        log.seek(0)
        return log.read().strip()[-400:]
