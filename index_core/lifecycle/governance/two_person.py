"""The changes to a live index that need a second person under `approval.applies_to: everything`."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from index_core.common import clock
from index_core.lifecycle.storage.records import StoredIndex
from index_core.rules.model.operations import ApprovalRules, QualityLimits
from index_core.rules.model.rulebook import Rulebook

# Like `calculation`, this takes effect without going through a review's approval.
_UNREVIEWED = ("schedule",)
_DESCRIPTIVE = ("name", "description", "assumptions", "benchmark", "live_from", "versions", "quality", "approval")
_JUDGED_APART = ("calculation", "corrections", "publish_by")
# These make an index live, so they are controlled as if it already were.
_STARTS = ("go_live", "adopt")


@dataclass(frozen=True)
class Proposal:
    """A change that someone has asked for. `terms` is plain JSON.

    Two proposals with the same `kind` and `terms` are the same change, whoever asks and for whatever reason.
    """

    kind: str
    terms: dict[str, Any]
    summary: str
    reason: str | None = None

    def is_same(self, terms: dict[str, Any]) -> bool:
        return self.terms | {"reasons": None} == terms | {"reasons": None}


def rule_in_force(rulebook: Rulebook, index: StoredIndex | None, kind: str = "") -> ApprovalRules | None:
    """Who must agree to a change of this kind; None where one person may make it."""
    rules = rulebook.in_force(clock.today()).approval
    return rules if index and (index.live_since or kind in _STARTS) and rules.covers_everything else None


def needs_consent(old: Rulebook, new: Rulebook) -> bool:
    """Whether an edit loosens a quality limit or the approval rules, or changes something no approver would see."""
    starts = {date.min, *(version.effective_from for rulebook in (old, new) for version in rulebook.versions)}
    return any(_needs_consent(old.in_force(day), new.in_force(day)) for day in starts)


def _needs_consent(old: Rulebook, new: Rulebook) -> bool:
    reviewed_by_people = new.approval.mode == "manual" and new.schedule is not None
    guarded = _UNREVIEWED if reviewed_by_people else Rulebook.model_fields.keys() - {*_DESCRIPTIVE, *_JUDGED_APART}
    return (
        any(getattr(old, section) != getattr(new, section) for section in guarded)
        or old.calculation.affecting_closes != new.calculation.affecting_closes
        or (new.corrections.restate_above_bp or 0) > (old.corrections.restate_above_bp or 0)
        or _has_looser_limits(old.quality, new.quality)
        or _is_looser(old.approval, new.approval)
    )


def _has_looser_limits(old: QualityLimits, new: QualityLimits) -> bool:
    """Whether a limit has been raised, or an official series has been dropped or replaced."""
    raised = any(getattr(new, name) > limit for name, limit in old if name != "official")
    return raised or not old.official.items() <= new.official.items()


def _is_looser(old: ApprovalRules, new: ApprovalRules) -> bool:
    more_may_answer = bool(old.approvers) and not (new.approvers and set(new.approvers) <= set(old.approvers))
    return (
        more_may_answer
        or new.required < old.required
        or new.notice_days < old.notice_days
        or (old.mode, new.mode) == ("manual", "automatic")
        or (old.applies_to, new.applies_to) == ("everything", "reviews")
    )
