"""The rulebook's sections on running an index: gate limits and who approves."""

from typing import Literal, Self

from pydantic import Field, model_validator

from index_core.common.strict_model import StrictModel


class QualityLimits(StrictModel):
    """The limits of the quality gates. They reach the suites in `expectations/` as suite parameters."""

    max_move: float = Field(default=0.4, gt=0)
    """A constituent's one-day price move, after corporate actions, beyond which a gate blocks."""
    warn_move: float = Field(default=0.2, gt=0)
    """A constituent's one-day price move beyond which a gate warns."""
    max_level_move: float = Field(default=0.25, gt=0)
    """The index's one-day move beyond which the close blocks."""
    max_stale_sessions: int = Field(default=5, ge=0)
    """Sessions for which a constituent's price may be carried while its market is open and no halt is loaded."""
    max_unpriced_share: float = Field(default=0.5, ge=0, le=1)
    """The fraction of securities that may lack a price on a day when their markets are open."""
    long_halt_sessions: int = Field(default=40, ge=1)
    """Sessions after which a halted constituent is flagged."""
    max_universe_shrink: float = Field(default=0.3, ge=0, le=1)
    """The fraction by which the number of candidates may fall from one review to the next."""
    max_eligible_shrink: float = Field(default=0.5, ge=0, le=1)
    """The fraction by which the number of eligible securities may fall from one review to the next."""
    warn_turnover: float = Field(default=0.3, ge=0, le=1)
    """One-way turnover beyond which a review warns."""
    max_turnover: float = Field(default=0.9, ge=0, le=1)
    """One-way turnover beyond which a review blocks."""
    official: dict[str, str] = Field(default={})
    """By series, the loaded security whose closes are its official levels: `{price: SOX_OFFICIAL}`."""
    warn_official_bp: float = Field(default=5, gt=0)
    """The gap to an official level, in basis points, beyond which a close warns."""


class ApprovalRules(StrictModel):
    """Who must approve a review before it is announced, and any other change."""

    mode: Literal["manual", "automatic"] = "manual"
    """`manual` waits for people to approve each review. `automatic` approves every review that passes its gates."""
    approvers: tuple[str, ...] = ()
    """User names that may approve or reject. Empty means anyone."""
    required: Literal[1, 2] = 1
    """How many different people must approve."""
    applies_to: Literal["reviews", "everything"] = "reviews"
    """With `everything`, any other change to a live index's holdings or levels needs as many people as a review."""
    notify: tuple[str, ...] = ()
    """Email addresses told of failures and of approvals near their deadline."""
    remind_hours: float = Field(default=24, ge=0)
    """How many hours before the announcement a reminder of an outstanding approval is sent."""

    @property
    def covers_everything(self) -> bool:
        return self.applies_to == "everything" and self.required > 1

    @model_validator(mode="after")
    def _enough_approvers(self) -> Self:
        if self.approvers and len(set(self.approvers)) < self.required:
            raise ValueError(f"{self.required} approvals are required, so name that many `approvers`")
        return self
