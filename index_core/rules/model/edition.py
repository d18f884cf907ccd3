"""The review rules that are in force at one time."""

from collections.abc import Iterator

from index_core.common.strict_model import StrictModel
from index_core.rules.model.eligibility import Eligibility
from index_core.rules.model.fields import Use
from index_core.rules.model.operations import ApprovalRules, QualityLimits
from index_core.rules.model.selection import AllEligible, SelectionRules
from index_core.rules.model.weighting import WeightingRules


class Edition(StrictModel):
    """The sections that a version may change."""

    eligibility: Eligibility = Eligibility()
    """The screens that a security must pass. Left out, every security that has a recent price is eligible."""
    selection: SelectionRules = AllEligible(method="all")
    """How the constituents are chosen from the eligible securities. Left out, all are selected."""
    weighting: WeightingRules
    """The weighting method, and the caps and other limits on weights."""
    quality: QualityLimits = QualityLimits()
    """The limits at which the quality gates warn or block."""
    approval: ApprovalRules = ApprovalRules()
    """Who must approve reviews and other changes."""

    def uses(self) -> Iterator[Use]:
        """Each reference that the screens, selection and weighting make to a field."""
        yield from self.eligibility.uses()
        yield from self.selection.uses()
        yield from self.weighting.uses()
