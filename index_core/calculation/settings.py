"""The `calculation:` block of a rulebook. Light to import: no NumPy, pandas or calendars."""

from collections.abc import Mapping
from datetime import date, datetime
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, Literal, Self, get_args
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from index_core.common.strict_model import StrictModel
from index_core.common.time_of_day import TimeOfDay, Zone
from index_core.data.datasets import RATE_SETS

SeriesName = Literal["price", "gross", "net"]
ChildTreatment = Literal["add_child", "add_at_zero", "adjust_divisor", "keep_weight"]
SeriesRef = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]*$", max_length=40)]
Decimals = Annotated[int, Field(ge=0, le=16)]

# The keys that identify a series to its users, and affect no level.
SERIES_LABELS = ("ticker", "name", "isin", "codes")

_PRICE_WEIGHTED = {
    "split": "adjust_divisor",
    "spin_off": "adjust_divisor",
    "addition": "one_share",
}


class SeriesRules(StrictModel):
    """The identifiers and base of one published series."""

    ticker: str | None = None
    """The symbol under which the series is published."""
    name: str | None = None
    """The series' full name, for notices and the factsheet."""
    isin: str | None = Field(default=None, pattern=r"^[A-Z]{2}[A-Z0-9]{9}[0-9]$")
    """The series' ISIN."""
    codes: dict[str, str] = Field(default={})
    """Other identifiers, by vendor or scheme: `{ric: .FOUR, wkn: A0B1C2}`."""
    base_date: date | None = None
    """The series' own first day, if later than the index's. Needs `base_value`."""
    base_value: float | None = Field(default=None, gt=0)
    """The series' level on its own `base_date`."""

    @model_validator(mode="after")
    def _base_is_whole(self) -> Self:
        if (self.base_date is None) != (self.base_value is None):
            raise ValueError("give both `base_date` and `base_value`, or neither")
        return self

    @property
    def identifiers(self) -> list[str]:
        others = [f"{scheme.upper()} {code}" for scheme, code in ({"isin": self.isin} | self.codes).items() if code]
        return [*filter(None, [self.ticker]), *others]


class _Derived(SeriesRules):
    of: SeriesRef
    """The series that it follows: one of `series`, or another derived one."""

    @property
    def parts(self) -> tuple[str, ...]:
        return (self.of,)


class InCurrency(_Derived):
    """The same series in another currency, at each close's spot rate."""

    kind: Literal["currency"]
    """`currency` converts a series into another currency."""
    currency: str = Field(pattern=r"^[A-Z]{3}$")
    """The ISO 4217 code of that currency, such as `EUR`."""


class Hedged(_Derived):
    """A currency-hedged series. At each month's last close it sells the foreign currencies one month forward."""

    kind: Literal["hedged"]
    """`hedged` hedges the holdings' currencies, at the rates in `fx_forwards`."""
    ratio: float = Field(default=1, gt=0, le=1)
    """The hedge ratio: the fraction of each currency exposure that is sold."""


class Decrement(_Derived):
    """A series less a fixed yearly deduction, which accrues by the calendar day."""

    kind: Literal["decrement"]
    """`decrement` deducts either `rate` or `points`."""
    rate: float | None = Field(default=None, gt=0, le=1)
    """The yearly deduction as a fraction of the level: 0.05 for 5%."""
    points: float | None = Field(default=None, gt=0)
    """The yearly deduction in index points."""
    day_count: Literal[360, 365] = 365
    """The days in a year, for the deduction."""

    @model_validator(mode="after")
    def _has_one_amount(self) -> Self:
        if (self.rate is None) == (self.points is None):
            raise ValueError("give either `rate` or `points`")
        return self


class _Financed(_Derived):
    interest: str | None = None
    """The `rate_id` in `interest_rates` that cash earns and borrowing costs. Left out, the rate is zero."""
    day_count: Literal[360, 365] = 360
    """The days in a year, for interest."""


class Leverage(_Financed):
    """A leveraged or inverse series, reset daily."""

    kind: Literal["leverage"]
    """`leverage` multiplies each day's return by `factor`."""
    factor: float = Field(ge=-20, le=20)
    """The multiple of each day's return. A negative one gives an inverse index."""


class VolatilityTarget(_Financed):
    """A series whose exposure is `target` divided by recent volatility. It starts once there are enough closes."""

    kind: Literal["volatility_target"]
    """`volatility_target` varies the exposure, and holds the rest in cash."""
    target: float = Field(gt=0, le=1)
    """The annualised volatility to aim for: 0.1 for 10%."""
    sessions: tuple[Annotated[int, Field(ge=1, le=504)], ...] = Field(default=(20, 60), min_length=1)
    """The windows over which volatility is measured, in sessions. The highest reading counts."""
    lag: int = Field(default=2, ge=1, le=20)
    """A day's exposure is set by the volatility this many closes before."""
    max: float = Field(default=1.5, gt=0, le=20)
    """The highest exposure: 1.5 for 150%."""

    @property
    def closes_needed(self) -> int:
        return max(self.sessions) + self.lag - 1


class Blend(SeriesRules):
    """Fixed weights of several series, in the index currency."""

    kind: Literal["blend"]
    """`blend` holds the series in `of` at fixed weights."""
    of: dict[
        Annotated[str, Field(pattern=r"^([A-Z][A-Z0-9_]*\.)?[a-z][a-z0-9_]*$")], Annotated[float, Field(gt=0, le=1)]
    ]
    """Each series with its weight. Another index's is written `CODE.series`."""
    reset: Literal["daily", "monthly", "quarterly", "yearly"] = "monthly"
    """The weights are restored at the last close of each such period."""

    @property
    def parts(self) -> tuple[str, ...]:
        return tuple(self.of)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if abs(sum(self.of.values()) - 1) > 1e-9:
            raise ValueError(f"the weights in `of` total {sum(self.of.values()):g}; make them total 1")
        return self


Derived = Annotated[InCurrency | Hedged | Decrement | Leverage | VolatilityTarget | Blend, Field(discriminator="kind")]


class Rounding(StrictModel):
    """Decimal places, rounded half up. A key left out keeps full precision."""

    level: Decimals | None = None
    """Published levels. The rounded level never feeds a divisor."""
    divisor: Decimals | None = None
    """Every divisor, each time it changes."""
    price: Decimals | None = None
    """Closes and adjusted prices, in the listing's currency."""
    fx: Decimals | None = None
    """Index currency for one listing unit."""
    free_float: Decimals | None = None
    """Float factors that are updated between reviews."""
    cap_factor: Decimals | None = None
    """Cap factors that are set between reviews."""


class ShareChanges(StrictModel):
    """Large issues and buy-backs apply on the first calculation day of a month, ahead of the next review."""

    threshold: float = Field(default=0.10, gt=0)
    """A new share count applies if it differs from the one in the index by more than this fraction."""
    notice_days: int = Field(default=3, ge=0, le=15)
    """A count known fewer than this many calculation days before the month's first waits another month."""


class Allowed(StrictModel):
    """The values that a constituent's field may have. Give one of the two keys."""

    one_of: tuple[str, ...] | None = Field(default=None, min_length=1)
    """The value must be one of these."""
    none_of: tuple[str, ...] | None = Field(default=None, min_length=1)
    """The value must be none of these."""

    @model_validator(mode="after")
    def _is_one_test(self) -> Self:
        if (self.one_of is None) == (self.none_of is None):
            raise ValueError("give either `one_of` or `none_of`")
        return self


class Replacement(StrictModel):
    """How a replacement is chosen and sized, when `minimum_count` calls for one."""

    size: Literal["leavers_weight", "own"] = "leavers_weight"
    """`leavers_weight` gives it the deleted constituent's weight. `own` holds its shares (its floating shares, in a
    float-adjusted index) at a cap factor of 1, and the divisor moves."""
    ranked_on: Literal["review", "latest_close"] = "review"
    """`review` takes the last review's best reserve, `latest_close` the one whose capitalisation is now largest."""
    reserves: int = Field(default=20, ge=1, le=200)
    """For `latest_close`: how many of the review's best reserves that can still come in are compared."""


class Hours(StrictModel):
    """The part of each day for which there are indicative levels."""

    start: TimeOfDay
    """The time of the first level."""
    end: TimeOfDay
    """The time of the last level."""
    zone: Zone
    """The time zone of both, such as `America/New_York`."""
    start_zone: Zone | None = None
    """The time zone of `start`, for an index that opens in one part of the world and closes in another."""

    def on(self, day: date) -> tuple[datetime, datetime]:
        start = datetime.combine(day, self.start, ZoneInfo(self.start_zone or self.zone))
        return start, datetime.combine(day, self.end, ZoneInfo(self.zone))

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        start, end = self.on(date(2000, 1, 3))
        if start >= end:
            raise ValueError("`start` must be before `end`")
        return self


class LiveRules(StrictModel):
    """Intraday indicative levels."""

    interval_seconds: int = Field(default=1, gt=0)
    """Seconds between indicative levels."""
    prices: Literal["trade", "mid"] = "trade"
    """`trade` values a security at its last trade, `mid` halfway between its last bid and ask."""
    only_when_open: tuple[str, ...] | None = None
    """Exchanges, by MIC. There are no indicative levels on a day when these and all the constituents' exchanges are
    closed. Left out, every calculation day has them."""
    hours: Hours | None = None
    """The calculation hours. Left out, there are levels for as long as prices arrive."""


class CalculationRules(StrictModel):
    """How levels are calculated, and how the holdings change between reviews."""

    days: str | tuple[str, ...] = "weekdays"
    """Calculation days: `weekdays`, an exchange's MIC, or a list of MICs of which any one must be open."""
    series: dict[SeriesName, SeriesRules] = Field(
        default={"price": SeriesRules(), "gross": SeriesRules()}, min_length=1
    )
    """The series to publish: `price` return, `gross` total return and `net` total return, after withholding tax."""
    derived: dict[SeriesRef, Derived] = Field(default={})
    """Further series by name, each worked out from the levels of others."""

    dividend_method: Literal["dividend_points", "divisor"] = "dividend_points"
    """`dividend_points` adds ordinary dividends to the day's closing level. `divisor` takes them off the
    previous close, and each series moves its own divisor."""
    dividend_fx: Literal["previous_close", "ex_date"] = "previous_close"
    """The close at whose rates an ordinary dividend is converted. `ex_date` needs `dividend_points`."""
    withholding_table: Annotated[str, Field(min_length=1)] | None = None
    """The `table` of `withholding_tax` whose rates apply. Left out, the rows with no `table`. No other table fills
    its gaps."""
    fx_fixing: Annotated[str, Field(min_length=1)] | None = None
    """The `fixing` of `fx` at which reviews and closes convert currencies. Left out, the rows with no `fixing`. No
    other fixing fills its gaps."""
    late_dividend: Literal["when_announced", "ignore"] = "when_announced"
    """An ordinary dividend announced after its ex-date: `when_announced` reinvests it on that later day,
    `ignore` never does."""
    true_up_countries: tuple[Annotated[str, Field(pattern=r"^[A-Z]{2}$")], ...] | None = None
    """The countries of incorporation whose estimated dividends a later `final_amount` corrects. Left out, all."""
    special_dividend: Literal["adjust_divisor", "keep_weight"] = "adjust_divisor"
    """The price is cut; then `adjust_divisor` leaves index shares alone and `keep_weight` raises them."""
    special_dividend_tax: Literal["net_series", "price_and_net_series"] = "net_series"
    """The series in which a special dividend cuts the price by only its after-tax amount."""
    split: Literal["adjust_shares", "adjust_divisor"] = "adjust_shares"
    """Splits and stock dividends: `adjust_shares` offsets the price change with index shares;
    `adjust_divisor` leaves them alone, as a price-weighted index does."""
    treasury_stock_dividend: Literal["as_stock_dividend", "as_cash_dividend"] = "as_stock_dividend"
    """`as_cash_dividend` treats the shares paid out as an ordinary dividend of the same value."""
    rights: Literal["adjust_divisor", "take_up", "keep_weight"] = "adjust_divisor"
    """Rights in the money cut the price; then `adjust_divisor` leaves index shares alone, `take_up` adds the new shares
    and moves the divisor, and `keep_weight` raises index shares to keep the constituent's weight."""
    rights_must_be_transferable: bool = True
    """Whether rights that cannot be sold are ignored."""
    spin_off: ChildTreatment = "add_child"
    """`add_child` adds the spun-off company at its when-issued price and cuts the parent's price by that value; with no
    such price it acts as `add_at_zero`, which adds the company at zero. `adjust_divisor` and `keep_weight` cut the
    parent's price and add nothing: the first leaves the parent's index shares alone, the second raises them."""
    distribution: ChildTreatment = "adjust_divisor"
    """A payment in another security. The choices are those of `spin_off`."""
    child_trading_days: int | None = Field(default=None, ge=1)
    """An added spun-off company leaves after trading for this many days, unless it passes the screens in
    `eligibility.between_reviews`. Left out, it stays until the next review."""
    stock_merger: Literal["delete_target", "follow_terms"] = "delete_target"
    """`delete_target` only deletes the target. `follow_terms` also adds the new shares of an acquirer that is a
    constituent, and puts an eligible acquirer from outside the index in the target's place."""
    one_line_per_issuer: bool = False
    """Whether a spun-off company or an acquirer is kept out if the index holds another security of its issuer."""
    bankruptcy: Literal["worthless", "last_price"] = "worthless"
    """The exit price of a `bankruptcy` that gives none. `worthless` uses `worthless_price`, unless the security still
    trades on the ex-date. `last_price` uses its last price."""
    worthless_price: float = Field(default=0.0, ge=0)
    """The exit price of a bankrupt security that has stopped trading, unless the action gives one."""

    share_changes: ShareChanges | None = None
    """Applies large changes in share counts between reviews. Left out, issues and buy-backs wait for a review."""
    minimum_count: int | None = Field(default=None, ge=1)
    """If an exit leaves fewer constituents than this, a replacement joins from the last review's reserve list. Left
    out, nothing is replaced between reviews."""
    replacement: Replacement = Replacement()
    """How such a replacement is chosen and sized."""
    exit_when: dict[str, bool] = Field(default={})
    """Flag attributes that force an exit between reviews, each with the value that does: `bankrupt: true`.
    The security leaves at the close of the first calculation day on which that value is known.
    `exit_announced: true` stands for a merger, delisting or bankruptcy whose `announced_on` has come."""
    worthless_when: tuple[str, ...] = ()
    """Flags of `exit_when` under which a security that has stopped trading leaves at `worthless_price`."""
    exit_unless: dict[Literal["exchange", "segment", "security_type", "country", "sector"], Allowed] = Field(default={})
    """Columns of `securities`, each with the values that a constituent must keep, or leave as under `exit_when`."""
    follow_exits: Annotated[str, Field(pattern=r"^[A-Z][A-Z0-9_]*$")] | None = None
    """The code of a parent index named in `member_of`. A security that leaves it leaves this index on the same day."""
    addition: Literal["given_weight", "replace_leavers", "float_shares", "one_share"] = "given_weight"
    """How an `add` decision with no `weight` is sized between reviews. `given_weight` refuses it, `replace_leavers`
    shares out the value of that day's deletions, `float_shares` holds the company's floating shares and `one_share`
    holds one share."""

    rounding: Rounding = Rounding()
    """Decimal places. By default nothing is rounded."""
    live: LiveRules = LiveRules()
    """Indicative levels during the day."""

    @field_validator("series", mode="before")
    @classmethod
    def _allow_bare_series(cls, given: Any) -> Any:
        if isinstance(given, list | tuple) and all(isinstance(name, str) for name in given):
            return {name: {} for name in given}
        if isinstance(given, dict):
            return {name: {} if rules is None else rules for name, rules in given.items()}
        return given

    @field_validator("days")
    @classmethod
    def _name_a_calendar(cls, days: str | tuple[str, ...]) -> str | tuple[str, ...]:
        if not days:
            raise ValueError("name at least one calendar, such as XNYS or `weekdays`")
        return days

    @model_validator(mode="after")
    def _keys_have_an_effect(self) -> Self:
        if stray := sorted(set(self.worthless_when) - self.exit_when.keys()):
            raise ValueError(f"`worthless_when` names `{stray[0]}`; list it under `exit_when` too")
        if self.replacement != Replacement() and self.minimum_count is None:
            raise ValueError("`replacement` has no effect without `minimum_count`; give both")
        if self.dividend_fx == "ex_date" and self.dividend_method == "divisor":
            raise ValueError("a `divisor` takes dividends before the ex-date's rates exist; leave out `dividend_fx`")
        return self

    @model_validator(mode="after")
    def _derived_series_have_their_parts(self) -> Self:
        for name, series in self.derived.items():
            if name in get_args(SeriesName):
                raise ValueError(f"`derived.{name}` has the name of a calculated series; call it something else")
            known = [*self.series, *self.derived]
            if unknown := [part for part in series.parts if "." not in part and part not in known]:
                raise ValueError(f"`derived.{name}.of` names `{unknown[0]}`; use one of {', '.join(known)}")
        try:
            order = self.derived_in_order
        except CycleError as cycle:
            raise ValueError(f"in `derived`, `{'` follows `'.join(cycle.args[1][::-1])}`; break the circle") from None
        for name in order:
            series = self.derived[name]
            if series.kind == "hedged" and series.of in self.derived and self.derived[series.of].kind != "currency":
                raise ValueError(
                    f"`derived.{name}` hedges the holdings, so `of` must be one of `series` or a `currency`"
                )
        return self

    @property
    def published(self) -> dict[str, SeriesRules]:
        """Every series, calculated or derived."""
        return {name: rules for section in (self.series, self.derived) for name, rules in section.items()}

    def gearing_of(self, series: str) -> float:
        """The largest multiple of the holdings' moves by which a series can move."""
        if (rules := self.derived.get(series)) is None:
            return 1.0
        own = abs(rules.factor) if rules.kind == "leverage" else rules.max if rules.kind == "volatility_target" else 1
        return max(own, 1.0) * max(map(self.gearing_of, rules.parts))

    @property
    def derived_in_order(self) -> list[str]:
        """The derived series' names, each after the series that it follows."""
        graph = {name: series.parts for name, series in self.derived.items()}
        return [name for name in TopologicalSorter(graph).static_order() if name in graph]

    def currency_of(self, series: str) -> str | None:
        """A series' currency, or None for the index currency."""
        rules = self.derived.get(series)
        if rules is None or rules.kind == "blend":
            return None
        return rules.currency if rules.kind == "currency" else self.currency_of(rules.of)

    def identity_of(self, derived: str) -> tuple[object, ...]:
        """What a derived series' stored state depends on. Its rates, factors, targets and weights may change."""
        rules = self.derived[derived]
        return rules.kind, set(rules.parts), self.currency_of(derived), getattr(rules, "closes_needed", 0)

    @property
    def affecting_closes(self) -> dict[str, Any]:
        """These rules without the series' identifiers and the intraday settings."""
        labels = {"__all__": set(SERIES_LABELS)}
        return self.model_dump(exclude={"live": True, "series": labels, "derived": labels})

    def starting_from(self, day: date, levels: Mapping[str, float]) -> Self:
        """These rules, with each of those series based on its level of that day."""

        def based(section: Mapping[Any, SeriesRules]) -> dict[Any, SeriesRules]:
            return {
                name: rules.model_copy(update={"base_date": day, "base_value": levels[name]} if name in levels else {})
                for name, rules in section.items()
            }

        return self.model_copy(update={"series": based(self.series), "derived": based(self.derived)})

    @property
    def borrowed_series(self) -> list[tuple[str, str]]:
        """The code and name of each series of another index that is blended."""
        parts = {part for series in self.derived.values() for part in series.parts if "." in part}
        return [(code, name) for code, _, name in (part.partition(".") for part in sorted(parts))]

    @property
    def other_indexes(self) -> list[str]:
        """The codes of the indexes whose closes this index's calculation needs."""
        return sorted({*(code for code, _ in self.borrowed_series), *filter(None, [self.follow_exits])})

    def with_price_weighted_defaults(self) -> Self:
        """These rules, with the keys that were left out set to keep one share of each constituent."""
        unset = {key: value for key, value in _PRICE_WEIGHTED.items() if key not in self.model_fields_set}
        return self.model_copy(update=unset)

    def rates_in(self, dataset: str) -> str:
        """Where these rules' rates are loaded, in words."""
        name = {"fx": self.fx_fixing, "withholding_tax": self.withholding_table}.get(dataset)
        return f"`{dataset}`" + (f" with the `{RATE_SETS[dataset]}` {name}" if name else "")

    @property
    def calendars(self) -> tuple[str, ...]:
        return (self.days,) if isinstance(self.days, str) else self.days

    @property
    def attribute_names(self) -> frozenset[str]:
        """The attributes that the calculation reads."""
        return frozenset(self.exit_when)
