"""The rulebook's sections on running an index: gate limits, who approves, deadlines and corrections."""

import datetime as dt
from typing import Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from index_core.common.strict_model import StrictModel
from index_core.common.time_of_day import TimeOfDay, Zone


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
    notice_days: int = Field(default=0, ge=0, le=730)
    """The least notice, in calendar days, that clients get of a change of methodology or of the index's end."""
    short_notice_reason: str = ""
    """Why an edit cannot wait for `notice_days`. It counts only for the edit that writes or changes it."""

    @property
    def covers_everything(self) -> bool:
        return self.applies_to == "everything" and self.required > 1

    @model_validator(mode="after")
    def _enough_approvers(self) -> Self:
        if self.approvers and len(set(self.approvers)) < self.required:
            raise ValueError(f"{self.required} approvals are required, so name that many `approvers`")
        return self


class CorrectionPolicy(StrictModel):
    """Which corrections of published levels are republished."""

    restate_above_bp: float | None = Field(default=None, gt=0)
    """A correction that moves no level by more than this many basis points is only noted in the audit log. Left out,
    every correction waits for a person to restate or decline it."""


class Deadline(StrictModel):
    """When each day's work may start, and when it is late."""

    time: TimeOfDay
    """The time by which the day's files are due. A time before noon is on the next morning."""
    zone: Zone
    """The time zone, such as `America/New_York`."""
    not_before: TimeOfDay | None = None
    """A time by which the markets have closed. No review stage or announcement runs earlier on its day. Left out, it is
    an hour before `time`."""

    def late_from(self, day: dt.date) -> dt.datetime:
        due_on = day + dt.timedelta(self.time < dt.time(12))
        return dt.datetime.combine(due_on, self.time, ZoneInfo(self.zone)).astimezone(dt.UTC)

    def after_the_close(self, day: dt.date) -> dt.datetime:
        if self.not_before is None:
            return self.late_from(day) - dt.timedelta(hours=1)
        return dt.datetime.combine(day, self.not_before, ZoneInfo(self.zone)).astimezone(dt.UTC)

    def last_day_closed(self, moment: dt.datetime) -> dt.date:
        """The latest day, session or not, whose work may have started."""
        return max(day for day in _days_around(moment) if self.after_the_close(day) <= moment)

    def last_day_late(self, moment: dt.datetime) -> dt.date:
        return max(day for day in _days_around(moment) if self.late_from(day) <= moment)

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.after_the_close(day := dt.date(2000, 1, 3)) >= self.late_from(day):
            raise ValueError("`not_before` must be earlier than `time`")
        return self


def _days_around(moment: dt.datetime) -> list[dt.date]:
    return [moment.date() + dt.timedelta(days) for days in range(-3, 2)]


# New York, the last large market to close, has closed by 21:15 UTC all year.
USUAL_DEADLINE = Deadline(time=dt.time(3, 15), zone="UTC", not_before=dt.time(21, 15))
