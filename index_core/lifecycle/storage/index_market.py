"""The market as one index reads it: with the rates that its rulebook names, and one identifier for each security."""

from collections.abc import Collection
from datetime import date

from index_core.calculation.settings import CalculationRules
from index_core.data.datasets import RATE_SETS
from index_core.data.market import Market
from index_core.data.renamed_market import renamed_market
from index_core.errors import MissingDataError
from index_core.lifecycle.storage.protocols import MarketSource, Window

_KEYS = {"fx": "fx_fixing", "withholding_tax": "withholding_table"}


def index_market(
    markets: MarketSource, window: Window, rules: CalculationRules, named_on: date, keep: Collection[str] = ()
) -> Market:
    """Each security has its identifier of the day `named_on`, unless another of its identifiers is in `keep`."""
    market = markets.read(window)
    for dataset, key in _KEYS.items():
        name = getattr(rules, key)
        # A window may lack rates that are loaded for other days.
        if name and name not in market.rate_sets(dataset):
            _require_loaded(name, dataset, markets.rate_sets(window.known_at, dataset))
        market = market.with_rates(dataset, name)
    identifiers = markets.identifiers(window.known_at)
    return renamed_market(market, identifiers, identifiers.on(named_on, keep))


def _require_loaded(name: str, dataset: str, loaded: Collection[str]) -> None:
    if name in loaded:
        return
    column = RATE_SETS[dataset]
    others = f"The names loaded are {', '.join(sorted(loaded))}" if loaded else "No row there has a name"
    raise MissingDataError(
        f"`calculation.{_KEYS[dataset]}` is {name}, but `{dataset}` has no rates with that `{column}`. {others}. "
        f"Load the rates with {name} in the column `{column}`, or correct the rulebook."
    )
