"""Index Core runs rules-based equity indexes.

>>> market = index_core.read_market("my_data/")
>>> index_core.back_test("top100.yaml", market).levels

`__all__` lists the public interface. Each item is imported when it is first used, so `import index_core` is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from index_core.errors import IndexCoreError
from index_core.moved import keep_old_paths

if TYPE_CHECKING:
    from index_core.api.back_tests import BackTest, back_test
    from index_core.api.comparisons import Comparison, compare
    from index_core.api.inputs import load_rulebook, market_from_frames, read_market
    from index_core.api.stored import Connection, connect
    from index_core.data.market import Market
    from index_core.rules.model.rulebook import Rulebook

__version__ = "0.1.0"
__all__ = [
    "BackTest",
    "Comparison",
    "Connection",
    "IndexCoreError",
    "Market",
    "Rulebook",
    "back_test",
    "compare",
    "connect",
    "load_rulebook",
    "market_from_frames",
    "read_market",
]

_HOMES = {
    "api.back_tests": ("BackTest", "back_test"),
    "api.comparisons": ("Comparison", "compare"),
    "api.inputs": ("load_rulebook", "market_from_frames", "read_market"),
    "api.stored": ("Connection", "connect"),
    "data.market": ("Market",),
    "rules.model.rulebook": ("Rulebook",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"index_core.{module}"), name)
    raise AttributeError(f"module 'index_core' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


keep_old_paths()
