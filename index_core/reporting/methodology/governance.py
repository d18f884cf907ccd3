"""Approval, discretion, notice and corrections."""

from index_core.common.text import counted
from index_core.reporting.methodology.blocks import Blocks, Heading
from index_core.reporting.methodology.words import number
from index_core.rules.model.rulebook import Rulebook


def governance(book: Rulebook) -> Blocks:
    approval = book.approval
    people = {1: "one person", 2: "two different people"}[approval.required]
    approved = {"manual": f"must then be approved by {people}", "automatic": "is then approved automatically"}
    yield f"Each review must pass its quality checks, and {approved[approval.mode]} before it is announced."
    if {"reviews": False, "everything": approval.covers_everything}[approval.applies_to]:
        yield f"Any other change to the live index's holdings or levels needs {people}."
    yield (
        "Each close must pass its quality checks before it is published. The committee may add, delete or exclude a "
        "security, or override a price. Each such decision is recorded with its author and its reason."
    )
    if approval.notice_days:
        yield (
            f"Clients get at least {counted(approval.notice_days, 'calendar day')} of notice of a "
            "change of methodology "
            "or of the end of the index, unless a reason for shorter notice is recorded."
        )
    yield Heading("Corrections")
    yield (
        "When an input is corrected, the days that it affects are recalculated. Published levels change only through a "
        "restatement, of which clients get a notice. A restatement does not change the weights that a review announced."
    )
    if limit := book.corrections.restate_above_bp:
        yield (
            f"A correction that moves no level, and no current holding, by more than {number(limit)} basis "
            f"point{'s' * (limit != 1)} is recorded but not republished. The provider decides whether "
            "to restate any other."
        )
    else:
        yield "The provider decides whether to restate each correction, and records the decision."
