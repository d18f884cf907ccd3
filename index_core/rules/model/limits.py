"""One step of `weighting.limits`. The older keys of `weighting` are shorthands for such steps."""

from collections.abc import Iterator
from typing import Self

from pydantic import Field, model_validator

from index_core.common.strict_model import StrictModel
from index_core.rules.model.fields import Fraction, Name, Use
from index_core.rules.model.schedule import Month


class Limit(StrictModel):
    """A cap on each constituent or group, a limit on the total weight of the large ones, or both."""

    per: Name | None = None
    """A text field, such as `issuer_id` or `sector`. Securities that share its value count as one."""
    months: tuple[Month, ...] | None = Field(default=None, min_length=1)
    """The review months in which the step applies. All, if left out."""
    if_above: Fraction | None = None
    """A trigger: the step acts only once the total, or else a weight, is above this. Left out, it is the limit
    itself."""
    cap: Fraction | Name | None = None
    """The most that each constituent or group may weigh: a number, or a number field read at the cut-off."""
    ranked_caps: tuple[Fraction, ...] = ()
    """Caps for the largest by raw weight, in order, in place of `cap`."""
    largest: int | None = Field(default=None, ge=1)
    """`total` limits this many of the largest."""
    over: Fraction | None = None
    """`total` limits those that each weigh more than this."""
    total: float | None = Field(default=None, gt=0, lt=1)
    """The most that those picked by `largest` or `over` may weigh together. They are scaled down to it, and the others
    share the rest, none rising above the smallest of those picked."""
    others_cap: Fraction | None = None
    """When `total` acts, the most that each of the others may weigh."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.total is None and (self.largest or self.over or self.others_cap):
            raise ValueError("`largest`, `over` and `others_cap` go with `total`; add it")
        if self.total is None and self.cap is None and not self.ranked_caps:
            raise ValueError("give a `cap`, or a `total` with `largest` or `over`")
        if self.total and (self.largest is None) == (self.over is None):
            raise ValueError("say whose `total` it is, with either `largest` or `over`")
        limit = self.total or (None if self.ranked_caps else self.cap)
        if self.if_above and not (isinstance(limit, float) and self.if_above >= limit):
            raise ValueError(
                "`if_above` must be at least the step's `total`, or else its `cap`, which must be one number"
            )
        return self

    @property
    def is_plain_cap(self) -> bool:
        return self.total is None and self.if_above is None

    def uses(self, key: str) -> Iterator[Use]:
        if self.per:
            yield Use(f"{key}.per", self.per, "text")
        if isinstance(self.cap, str):
            yield Use(f"{key}.cap", self.cap, "number")
