"""Downloads over HTTPS, with certificates checked."""

import logging
import ssl
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import httpx

from index_core.errors import InputError
from index_core.remote import access as limits
from index_core.remote.access import RateLimitError

_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_MOST_REDIRECTS = 5


@contextmanager
def web_client() -> Iterator[httpx.Client]:
    logging.getLogger("httpx").setLevel(logging.WARNING)  # it logs each address, which may hold a key
    with httpx.Client(timeout=limits.TIMEOUT_SECONDS, verify=ssl.create_default_context()) as client:
        yield client


def download(client: httpx.Client, url: str, target: Path, headers: Mapping[str, str]) -> bool:
    """Returns False if the server has no such file. Call it through `Access.patiently`."""
    address = httpx.URL(url)
    for _ in range(_MOST_REDIRECTS):
        if address.scheme != "https" and address.host not in _LOOPBACK:
            raise InputError(
                f"{address.host} would be read without encryption, so anyone could alter it. Use https://."
            )
        with client.stream("GET", address, headers=headers) as reply:
            if not reply.next_request:
                return _save(reply, target)
            if reply.next_request.url.netloc != address.netloc:
                headers = {}  # they hold keys that are not another host's to see
            address = reply.next_request.url
    raise InputError(f"{address.host} keeps redirecting. Check the address.")


def _save(reply: httpx.Response, target: Path) -> bool:
    status, answer = reply.status_code, f"{reply.url.host} answered {reply.status_code} {reply.reason_phrase}"
    if status == 404:
        return False
    if status == 429:
        wait = reply.headers.get("Retry-After", "")
        raise RateLimitError(answer, int(wait) if wait.isdecimal() else None)
    if 400 <= status < 500 and status != 408:
        raise InputError(f"{answer}. Check the address and the credentials.")
    if status != 200:
        raise OSError(answer)
    if reply.headers.get("Content-Type", "").startswith("text/html"):
        raise InputError(f"{reply.url.host} sent a web page and no data, as for a failed login. Check the credentials.")
    with target.open("wb") as file:
        file.writelines(reply.iter_bytes())  # it raises if the reply is cut short
    return True
