code: GROWERS
name: US Dividend Growers
description: US stocks with 25 years of rising dividends, in the style of the S&P 500 Dividend Aristocrats.
currency: USD
base_date: 2024-01-31
base_value: 1000

schedule:
  calendar: XNYS
  months: [1, 4, 7, 10]
  selection_months: [1]
  reference: {month: -1, day: last}
  implementation: {day: last}

measures:
  streak: {kind: dividend_growth_years, label: years of rising dividends}
  payout: {kind: dividend_yield, months: 12, label: dividend yield}

eligibility:
  screens:
    common_stock: {field: security_type, one_of: [common]}
    us_listing: {field: listing_country, one_of: [US]}
    size: {field: float_market_cap, at_least: 1_000_000_000, if_missing: fail}

selection:
  method: all
  when: {field: streak, at_least: 25}
  top_up:
    take_from: [{field: streak, above: 20}, {field: payout, above: 0}]
    rank_by: payout
    min_count: 40
    max_share: {sector: 0.3}

weighting: {method: equal}

calculation:
  days: XNYS
  series: [price, gross]
