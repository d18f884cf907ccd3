"""Finds anomalies: loaded values that are implausible beside the stored ones or beside each other."""

from collections.abc import Iterator, Mapping

from index_core.data.datasets import DATASETS
from index_core.ingest.merging import Counts
from index_core.ingest.plausibility import actions, changes, closes, days
from index_core.ingest.plausibility.evidence import Anomaly, Evidence, Tally


def find_anomalies(evidence: Evidence, counts: Mapping[str, Counts], tally: Tally) -> Iterator[Anomaly]:
    """Runs the checks that apply to the datasets which the load changed."""
    changed = {name for name, count in counts.items() if count.changed}
    if not changed:
        return
    for name in (name for name, count in counts.items() if count.corrected):
        replaced = evidence.replaced(name)
        yield from changes.of_corrections(DATASETS[name], replaced)
        if name == "prices":
            yield from changes.of_presumed_closes(replaced[replaced["security_id"].isin(tally.presumed)])
    if not changed & {"prices", "corporate_actions", "shares", "fx", "attributes", "country_attributes"}:
        return
    events = evidence.actions()
    for name in sorted(changed & changes.FOLLOWED.keys()):
        yield from changes.of_successors(name, evidence.successors(name), events)
    if not changed & {"prices", "corporate_actions"}:
        return
    listings = evidence.securities()
    yield from days.of_future_closes(tally)
    yield from days.of_sunday_closes(tally, listings)
    wide = closes.wide_ranging(evidence, tally) if "prices" in changed else []
    steps = closes.of_steps(evidence.closes_of(wide), events, listings) if wide else ()
    if events.empty:
        yield from steps
        return
    priced = closes.with_closes(events, evidence, tally.price_span if "prices" in changed else None, listings)
    yield from closes.of_splits(priced, tally.adjusted["prices"], evidence)
    yield from steps
    yield from actions.of_dividend_sizes(priced)
    yield from actions.of_twins(events)
    yield from actions.of_adjusted_dividends(events, tally.adjusted["corporate_actions"])
