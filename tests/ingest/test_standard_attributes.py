"""The attributes read from the shipped rulebooks. A change here changes how users' files are loaded."""

from index_core.ingest.cleaning.attribute_book import FLAGS, NUMBERS, AttributeBook, standard_attributes
from index_core.retired import listed_name


def test_they_are_those_that_were_released():
    fractions = {"alternatives_revenue_share", "alternatives_asset_share"}
    assert set(FLAGS) == {
        "pending_deal", "bankrupt", "audit_opinion_withdrawn", "options_eligible", "controller_in_office",
        "in_nqgxus", "in_stockpointer",
    }  # fmt: skip
    assert set(NUMBERS) == fractions | {
        "controller_wealth_usd", "controller_stake_usd", "momentum_score", "economic_profit_usd", "sp_score",
        "market_cap_usd",
    }  # fmt: skip
    standard = standard_attributes()
    assert set(standard.kinds) == {*FLAGS, *NUMBERS, "business"}
    assert set(standard.fractions) == fractions
    assert standard.categories == {"business": {"broker_dealer", "asset_manager", "exchange", "trust_custody_bank"}}
    assert [listed_name("Pending Deal"), listed_name("Leverage")] == ["pending_deal", None]


def test_a_team_may_give_another_kind_only_to_an_optional_attribute():
    book = AttributeBook(lambda: {"leverage": "text", "bankrupt": "text"})
    assert [book.kind("leverage"), book.kind("bankrupt")] == ["text", "flag"]
