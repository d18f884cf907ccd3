code: CALM50
name: US Low Volatility 50
description: The 50 calmest US stocks, the calmest weighing most, in the style of the S&P 500 Low Volatility.
currency: USD
base_date: 2024-02-16
base_value: 1000

schedule:
  calendar: XNYS
  months: [2, 5, 8, 11]
  reference: {month: -1, day: last}
  implementation: {day: third friday}

measures:
  risk: {kind: volatility, months: 12, whole_window: true}
  calm: {kind: formula, is: 1 / risk}

eligibility:
  screens:
    common_stock: {field: security_type, one_of: [common]}
    us_listing: {field: listing_country, one_of: [US]}
    size: {field: float_market_cap, at_least: 1_000_000_000, if_missing: fail}
    traded_for_a_year: {field: risk, above: 0, if_missing: fail}

selection: {method: top, count: 50, rank_by: risk, order: lowest_first}

weighting: {method: attribute, attribute: calm}

calculation:
  days: XNYS
  series: [price, gross]
