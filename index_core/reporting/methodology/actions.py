"""The treatment of each kind of corporate action, and the other changes between reviews."""

# ruff: noqa: RUF001  # formulas use the signs of mathematics

from index_core.calculation.settings import CalculationRules
from index_core.common.text import counted
from index_core.data.action_kinds import ACTIONS
from index_core.reporting.methodology import words
from index_core.reporting.methodology.blocks import Blocks, Heading, Row, Step
from index_core.reporting.methodology.words import listed, number, percent
from index_core.reporting.rendering import country_name
from index_core.rules.model.rulebook import Rulebook

# What follows once a payout has reduced the price.
_THEN = {
    "adjust_divisor": "Index shares do not change, and the divisor is adjusted.",
    "keep_weight": "Index shares rise so that the holding keeps its value, and the divisor does not change.",
    "take_up": "Index shares are multiplied by (a + b) / a, and the divisor is adjusted.",
}
_SIZES = {
    "given_weight": "Its decision must give its weight.",
    "replace_leavers": "Unless its decision gives a weight, it shares the value of that day's deletions.",
    "float_shares": "Unless its decision gives a weight, the index holds its free-float shares.",
    "one_share": "Unless its decision gives a weight, the index holds one share.",
}


def corporate_actions(book: Rulebook) -> Blocks:
    yield (
        "An action is applied before the open of its ex-date. A holder receives b new shares for every a held, and p "
        "is the previous closing price. On one ex-date, deletions come first, then dividends, spin-offs and "
        "distributions, rights, and finally splits. All terms refer to the shares held on the evening before."
    )
    treatments = _treatments(book.calculation)
    for kind in ACTIONS:
        yield Row(("Event", "Treatment"), treatments[kind])
    yield from _newcomers(book)


def _treatments(rules: CalculationRules) -> dict[str, tuple[str, str]]:
    def split(ratio: str) -> str:
        same = "Index shares are multiplied by it, and the divisor does not change."
        return f"The price is divided by the ratio {ratio}. " + (_THEN | {"adjust_shares": same})[rules.split]

    taxed = {
        "net_series": " In the net series, it is reduced by only the amount after tax." * ("net" in rules.series),
        "price_and_net_series": " In the price and net series, it is reduced by only the amount after tax.",
    }[rules.special_dividend_tax]
    ignored = "have no price or are out of the money"
    if rules.rights_must_be_transferable:
        ignored = "have no price, are out of the money or cannot be transferred"
    leaves = "The constituent is deleted at its last closing price, and the divisor is adjusted."
    at_a_price = " If the event sets a price, it is valued at that price for one more close, and then deleted."
    return {
        "cash_dividend": ("Ordinary dividend", _ordinary_dividend(rules)),
        "special_dividend": (
            "Special dividend",
            f"The price is reduced by the dividend.{taxed} {_THEN[rules.special_dividend]}",
        ),
        "split": ("Split or reverse split", split("b / a")),
        "stock_dividend": ("Stock dividend", split("(a + b) / a")),
        "treasury_stock_dividend": (
            "Stock dividend from treasury",
            {
                "as_stock_dividend": "As a stock dividend.",
                "as_cash_dividend": "As an ordinary dividend of p × b / (a + b). Index shares do not change.",
            }[rules.treasury_stock_dividend],
        ),
        "rights": (
            "Rights issue",
            "The price is reduced by (p − s) × b / (a + b), where s is the subscription price plus any dividend that "
            f"the new shares miss. {_THEN[rules.rights]} Rights that {ignored} are ignored.",
        ),
        "spin_off": ("Spin-off", _distributed(rules.spin_off, "spun-off company")),
        "distribution": ("Distribution of another security", _distributed(rules.distribution, "distributed security")),
        "merger": (
            "Merger or acquisition",
            leaves.replace("constituent", "target")
            + at_a_price
            + {
                "delete_target": " The acquirer's index shares do not change.",
                "follow_terms": " In a deal for stock, an acquirer that is a constituent gains the shares that it "
                "issues for the target. One from outside the index takes the target's place on the terms of the "
                "deal, if it qualifies.",
            }[rules.stock_merger],
        ),
        "id_change": (
            "Change of identifier",
            "The security stays under its new identifier, with its history and its standing at reviews. Index shares "
            "and the divisor do not change.",
        ),
        "delisting": ("Delisting", leaves + at_a_price),
        "bankruptcy": (
            "Bankruptcy",
            {
                "last_price": leaves,
                "worthless": "If the constituent has stopped trading, it is valued at a price of "
                f"{number(rules.worthless_price)} for one close, so the index bears the loss, and is then deleted. If "
                "it still trades, it leaves at its market price.",
            }[rules.bankruptcy]
            + at_a_price,
        ),
        "halt": (
            "Trading halt",
            "The constituent stays at its last price, adjusted for corporate actions, until it trades or is deleted.",
        ),
    }


def _ordinary_dividend(rules: CalculationRules) -> str:
    if not rules.series.keys() - {"price"}:
        return "The price return series is not adjusted."
    late = {"when_announced": "is reinvested on the day of its announcement", "ignore": "is not reinvested"}
    text = (
        "It is reinvested in the total return series, and the price return series is not adjusted. A dividend that is "
        f"announced after its ex-date {late[rules.late_dividend]}."
    )
    if (countries := rules.true_up_countries) == ():
        return f"{text} An estimated dividend is not corrected."
    whose = f" of a company incorporated in {listed(map(country_name, countries), 'or')}" if countries else ""
    return f"{text} An estimated dividend{whose} is corrected when the final amount is known, with no restatement."


def _distributed(treatment: str, what: str) -> str:
    added = f"The {what} is added with b / a of the parent's index shares"
    unpriced = "If its value is not known, it is held at zero until its first close, and then"
    not_added = f"The parent's price is reduced by the value of the {what}, which is not added."
    return {
        "add_child": f"{added}, at its when-issued value, by which the parent's price is reduced. With no such value, "
        "it is added at zero. The divisor does not change.",
        "add_at_zero": f"{added}, at a price of zero. The parent's price and the divisor do not change.",
        "adjust_divisor": f"{not_added} {_THEN['adjust_divisor']} {unpriced} deleted.",
        "keep_weight": f"{not_added} {_THEN['keep_weight']} {unpriced} reinvested in the parent.",
    }[treatment]


def _newcomers(book: Rulebook) -> Blocks:
    rules = book.calculation
    names = book.eligibility.between_reviews
    test = f"passes {words.screens(names)}" if names else ""
    if {rules.spin_off, rules.distribution} & {"add_child", "add_at_zero"}:
        stay = "stays until the next review"
        if rules.child_trading_days:
            stay = f"leaves after {counted(rules.child_trading_days, 'day')} of trading" + f", unless it {test}" * bool(
                test
            )
        yield f"A security that is added by a spin-off or a distribution {stay}."
    if rules.stock_merger == "follow_terms":
        yield f"An acquirer from outside the index qualifies if it {test or 'has a recent price'}."
    if rules.one_line_per_issuer:
        yield "Neither a spun-off company nor an acquirer qualifies if the index holds another security of its issuer."


def between_reviews(book: Rulebook) -> Blocks:
    rules = book.calculation
    yield Heading("Deletions")
    causes = [words.flag(name, value) for name, value in rules.exit_when.items()]
    for field, allowed in rules.exit_unless.items():
        causes.append(words.membership(book, field, allowed.one_of or allowed.none_of or (), is_in=not allowed.one_of))
    if causes:
        yield "A constituent is deleted at the close of the first day on which any of these is known:"
        yield from (Step(words.sentence(cause)) for cause in causes)
    elif not rules.follow_exits:
        yield "Only a corporate action or a committee decision deletes a constituent between reviews."
    for name in rules.worthless_when:
        yield (
            f"If {words.flag(name, rules.exit_when[name])} and has stopped trading, it leaves at a price of "
            f"{number(rules.worthless_price)}."
        )
    if rules.follow_exits:
        yield f"A security that leaves {rules.follow_exits} leaves this index on the same day."
    yield Heading("Replacements and additions")
    yield from _replacements(rules)
    yield f"The committee may add a security between reviews. {_SIZES[rules.addition]}"
    yield Heading("Shares outstanding")
    if changes := rules.share_changes:
        yield (
            f"A change of more than {percent(changes.threshold)} in a company's shares outstanding is applied on the "
            "first calculation day of the next month, if it is known "
            f"{counted(changes.notice_days, 'calculation day')} "
            "before, and otherwise a month later. Smaller changes wait for the next review."
        )
    else:
        yield "Share issues and buy-backs do not change index shares between reviews."


def _replacements(rules: CalculationRules) -> Blocks:
    if not rules.minimum_count:
        yield "A deleted constituent is not replaced automatically. Its weight passes to the others in proportion."
        return
    replacement = rules.replacement
    which = {
        "review": "the best-ranked reserve of the last reconstitution",
        "latest_close": (
            f"the largest, at the latest close, of the last reconstitution's {replacement.reserves} best reserves"
        ),
    }[replacement.ranked_on]
    size = {
        "leavers_weight": "It takes the deleted constituent's weight or, after a merger of two constituents, its own "
        "uncapped weight.",
        "own": "It enters at its own capitalisation, with a cap factor of 1, and the divisor is adjusted.",
    }[replacement.size]
    yield f"If a deletion leaves fewer than {rules.minimum_count:,} constituents, {which} is added. {size}"
