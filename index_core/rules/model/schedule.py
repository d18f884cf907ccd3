"""The `schedule:` section: a review's five dates."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PrivateAttr, field_validator, model_validator

from index_core.common.strict_model import StrictModel
from index_core.data.calendars import WEEKDAYS, has_calendar

DateName = Literal["reference", "weighting", "announcement", "implementation", "effective"]
DATE_NAMES: tuple[DateName, ...] = ("reference", "weighting", "announcement", "implementation", "effective")
ORDINALS = ("first", "second", "third", "fourth", "last")
DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday")
Month = Annotated[int, Field(ge=1, le=12)]


def check_calendar(name: str) -> str:
    if not has_calendar(name):
        raise ValueError(f"there is no calendar for {name!r}; use a MIC such as XNYS, or `{WEEKDAYS}`")
    return name


Calendar = Annotated[str, AfterValidator(check_calendar)]


class DateRule(StrictModel):
    """A day of a month or another of the review's dates, then moved by `days`, then by `sessions`."""

    day: int | str | None = None
    """A day of the month, the `first` or `last` session, or a weekday such as `third friday`."""
    month: int = Field(default=0, ge=-6, le=1)
    """Months from the review's month: -1 is the month before."""
    relative_to: DateName | None = None
    """Another date of the review, instead of `day`."""
    days: int = Field(default=0, ge=-90, le=30)
    """Calendar days to move."""
    sessions: int = Field(default=0, ge=-60, le=20)
    """Sessions to move, not counting the day moved from."""
    roll: Literal["previous", "next"] = "previous"
    """Whether a date that is not a session moves to the `previous` session or the `next`."""
    calendars: tuple[Calendar, ...] = ()
    """Calendars for this date alone. A day on which any of them is open is a session."""

    @field_validator("day")
    @classmethod
    def _is_a_day(cls, day: int | str | None) -> int | str | None:
        if isinstance(day, str):
            day = day.lower()
            ordinal, _, weekday = day.partition(" ")
            if day in ("first", "last") or (ordinal in ORDINALS and weekday in DAY_NAMES):
                return day
        elif day is None or 1 <= day <= 31:
            return day
        raise ValueError("write a day from 1 to 31, `first`, `last`, or a weekday such as `third friday`")

    @model_validator(mode="after")
    def _has_one_anchor(self) -> Self:
        if (self.day is None) == (self.relative_to is None):
            raise ValueError("give either `day` or `relative_to`")
        if self.relative_to and self.month:
            raise ValueError("`month` goes with `day`, not with `relative_to`")
        return self


class Schedule(StrictModel):
    """When reviews happen, and how each of a review's five dates is found."""

    calendar: Calendar
    """The MIC of the exchange whose sessions are counted, or `weekdays`."""
    months: tuple[Month, ...] = Field(min_length=1)
    """The months in which there is a review, from 1 to 12."""
    selection_months: tuple[Month, ...] | None = Field(default=None, min_length=1)
    """The months of reconstitutions, which screen and select. Other reviews only reweight. Left out, all select."""
    reference: DateRule
    """The reference date: the cut-off for the data that screening and selection use."""
    weighting: DateRule = DateRule(relative_to="reference")
    """The close at which index shares are fixed."""
    announcement: DateRule = DateRule(relative_to="implementation", sessions=-5)
    """The day on which the review is announced. If that would be before the weighting date, it is the weighting
    date."""
    implementation: DateRule
    """The last close with the old holdings."""
    effective: DateRule = DateRule(relative_to="implementation", sessions=1)
    """The first session with the new holdings."""
    phase_sessions: int = Field(default=1, ge=1, le=20)
    """The change is spread in equal steps over this many closes, of which the implementation is the first."""

    _by_month: dict[int, "Schedule"] = PrivateAttr(default={})

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len(set(self.months)) < len(self.months):
            raise ValueError("`months` lists a month twice")
        if not set(self.selection_months or ()) <= set(self.months):
            raise ValueError("`selection_months` must all be in `months`")
        for name in DATE_NAMES:
            chain = [name]
            while anchor := getattr(self, chain[-1]).relative_to:
                if anchor in chain:
                    raise ValueError(f"`{'`, `'.join(chain)}` go round in a circle; give one of them a `day`")
                chain.append(anchor)
        return self

    def in_month(self, month: int) -> "Schedule":
        """The schedule of one month's review, with any dates that `by_month` gives it."""
        return self._by_month.get(month, self)

    def with_dates(self, months: tuple[int, ...], dates: dict[DateName, DateRule]) -> "Schedule":
        changed = Schedule.model_validate({name: getattr(self, name) for name in Schedule.model_fields} | dates)
        copy = self.model_copy()
        copy._by_month = self._by_month | dict.fromkeys(months, changed)
        return copy

    def selects_in(self, month: int) -> bool:
        return month in (self.selection_months or self.months)
