"""Free services of market data."""

from index_core.pipeline.fetching.base import Source
from index_core.pipeline.fetching.free.ecb import Ecb
from index_core.pipeline.fetching.free.nasdaq_trader import NasdaqTrader
from index_core.pipeline.fetching.free.sec import Sec
from index_core.pipeline.fetching.free.tiingo import Tiingo
from index_core.pipeline.fetching.free.yahoo import Yahoo

SERVICES: dict[str, type[Source]] = {
    "ecb": Ecb,
    "yahoo": Yahoo,
    "tiingo": Tiingo,
    "sec": Sec,
    "nasdaq_trader": NasdaqTrader,
}
