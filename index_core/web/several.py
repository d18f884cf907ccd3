"""One form that acts on several indexes."""

from collections.abc import Callable, Iterable

from index_core.errors import IndexCoreError
from index_core.pipeline.session import Session
from index_core.web.responses import acting, require_acting
from index_core.web.visitors import Visitor


def for_each(codes: Iterable[str], visitor: Visitor, said: list[str], work: Callable[[Session], None]) -> None:
    """Does the work on each index in turn. One's failure stops no other, and is said first so that it is read."""
    codes = list(dict.fromkeys(codes))
    for code in codes:
        require_acting(code, visitor)
    failures = []
    for code in codes:
        try:
            with acting(code, visitor, said) as session:
                work(session)
        except IndexCoreError as error:
            failures.append(f"This failed for {code}. " + error.message)
    said[:0] = failures
