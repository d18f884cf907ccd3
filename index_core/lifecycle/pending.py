"""What a review's basket lives through between its weighting and its implementation."""

from collections.abc import Callable
from datetime import date
from typing import TYPE_CHECKING

import pandas as pd

from index_core.calculation import engine
from index_core.calculation.revisions import EVENTS_MEET_REVIEWS
from index_core.lifecycle.calculator import Calculator, reserves_of

if TYPE_CHECKING:
    from index_core.lifecycle.computations import Basis


def calculator_for(basis: "Basis") -> Calculator:
    """It holds back the decisions that the review owns, which a postponement would otherwise overtake."""
    session, rulebook, known_at = basis.session, basis.rulebook, basis.known_at
    if rulebook.revision < EVENTS_MEET_REVIEWS:
        return Calculator(session, rulebook, known_at, [basis.dates.effective_date])
    decisions = session.markets.decisions(known_at, session.code)
    return Calculator(session, rulebook, known_at, redirects=tuple(basis.claim.redirects(decisions)))


def carry_forward(basis: "Basis", day: date, step: Callable[..., pd.DataFrame] = engine.roll_forward) -> pd.DataFrame:
    """Takes the weighted basket to the close of `day`, through the actions and decisions in between."""
    calculator, since = basis.calculator, basis.dates.weighting_date
    reserves = reserves_of(basis.session, basis.earlier["select"])
    return step(calculator.spec, calculator.market(since, day), basis.frame("weight", "weights"), since, day, reserves)
