"""Calculates each review stage from the stages before it and the inputs known after one load.

Running a review and verifying it both use these functions, so they cannot drift apart. Nothing is stored.
"""

from collections.abc import Callable

from index_core.common.lazy import Lazy
from index_core.data.columns import frame_of
from index_core.data.lookups import isin
from index_core.lifecycle.reviews import pro_forma
from index_core.lifecycle.reviews.stage_inputs import Result, StageInputs
from index_core.lifecycle.storage.frames import FramesOrLazy
from index_core.lifecycle.storage.stage_details import StageDetails
from index_core.lifecycle.storage.stored_context import context_to_json
from index_core.rules import review as rules
from index_core.rules.adopted import select_adopted
from index_core.rules.results import Screening, Selection


def snapshot(basis: StageInputs) -> Result:
    facts = rules.take_snapshot(basis.rules, basis.market_at_cut_off, basis.context)
    return Result.of({"facts": facts}, context=context_to_json(basis.context))


def screen(basis: StageInputs) -> Result:
    screening = rules.screen(basis.rules, basis.frame("snapshot", "facts"), basis.context)
    ids = screening.eligible.index
    candidates = {"eligible": screening.eligible.to_numpy(bool), "incumbent": isin(ids, basis.context.incumbents)}
    frames: FramesOrLazy = {"verdicts": Lazy(lambda: screening.verdicts), "candidates": frame_of(candidates, ids)}
    return Result.of(frames, memory=screening.memory)


def select(basis: StageInputs) -> Result:
    screening = Screening(
        Lazy(lambda: basis.frame("screen", "verdicts")),
        basis.frame("screen", "candidates")["eligible"],
        basis.earlier["screen"].details["memory"],
    )
    facts = basis.frame("snapshot", "facts")
    chosen = rules.select(basis.rules, basis.market_at_cut_off, facts, screening, basis.context)
    if basis.context.adopted:
        chosen = select_adopted(chosen, basis.context.adopted)
    details: StageDetails = {"warnings": chosen.warnings, "exhibits": chosen.exhibits, "memory": chosen.memory}
    return Result.of({"choices": chosen.choices}, **details | basis.review_decisions.also_taken(basis.known_at))


def weight(basis: StageInputs) -> Result:
    chosen = basis.earlier["select"].details
    selection = Selection(basis.frame("select", "choices"), chosen["warnings"], chosen["exhibits"], chosen["memory"])
    facts = basis.frame("snapshot", "facts")
    since = pro_forma.at_weighting(basis)
    day = basis.dates.weighting_date
    # A supplied portfolio uses the share counts of its own date, which may be the next trading day.
    market = basis.calculator.market(day, day) if basis.rules.weighting.column else basis.market_at_weighting
    weighting = rules.weigh(basis.rules, market, facts, selection, basis.context, since.interim)
    children = {name: spun_off for name, spun_off in since.children.items() if name not in weighting.basket.index}
    details: StageDetails = {"warnings": weighting.warnings}
    if children:  # the key is omitted otherwise, so that existing digests stay valid
        details["children"] = children
    return Result.of({"weights": weighting.basket}, **details)


def implement(basis: StageInputs) -> Result:
    close, effective = basis.goes_live
    if basis.context.adopted:  # nothing was announced, so a corrected close of that day prices the portfolio anew
        basket, breaches = basis.calculator.roll(weight(basis).frames["weights"], close, close, ()), list[str]()
    else:
        basket, breaches = pro_forma.basket_on(basis, close)
    details: StageDetails = {"implementation_date": str(close), "effective_date": str(effective)}
    if breaches:
        details["capped_again"] = breaches
    return Result.of({"basket": basket}, **details)


COMPUTATIONS: dict[str, Callable[[StageInputs], Result]] = {
    "snapshot": snapshot,
    "screen": screen,
    "select": select,
    "weight": weight,
    "implement": implement,
}
