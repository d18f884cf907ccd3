code: MOMENTUM
name: US Momentum 100
description: US stocks with the best return for their risk, in the style of the S&P 500 Momentum.
currency: USD
base_date: 2024-03-15
base_value: 1000

schedule:
  calendar: XNYS
  months: [3, 9]
  reference: {month: -1, day: last}
  implementation: {day: third friday}

measures:
  gain: {kind: return, months: 12, skip_months: 1, whole_window: true}
  risk: {kind: volatility, months: 12, skip_months: 1, whole_window: true}
  ratio: {kind: formula, is: gain / risk}
  z: {kind: z_score, of: [ratio], clip: 3}
  tilted: {kind: formula, is: "float_market_cap * if(z > 0, 1 + z, 1 / (1 - z))"}
  ceiling: {kind: formula, is: "min(0.09, 3 * float_market_cap / sum(float_market_cap))"}

eligibility:
  screens:
    common_stock: {field: security_type, one_of: [common]}
    us_listing: {field: listing_country, one_of: [US]}
    size: {field: float_market_cap, at_least: 1_000_000_000, if_missing: fail}
    traded_for_a_year: {field: risk, above: 0, if_missing: fail}

selection: {method: top, count: 100, rank_by: z, enter_rank: 80, keep_rank: 120}

weighting:
  method: attribute
  attribute: tilted
  limits:
    - {cap: ceiling}

calculation:
  days: XNYS
  series: [price, gross]
