code: MODIFIED100
name: US Modified Capitalisation 100
description: The 100 largest US companies outside finance, in the style of the Nasdaq-100.
currency: USD
base_date: 2024-03-15
base_value: 1000

schedule:
  calendar: XNYS
  months: [3, 6, 9, 12]
  selection_months: [12]
  reference: {month: -1, day: last}
  implementation: {day: third friday}

eligibility:
  screens:
    common_stock: {field: security_type, one_of: [common]}
    us_listing: {field: listing_country, one_of: [US]}
    size: {field: float_market_cap, at_least: 1_000_000_000, if_missing: fail}
    not_financial: {field: sector, none_of: [Financials]}

selection: {method: top, count: 100, per: issuer_id, enter_rank: 75, keep_rank: 125, keep_once: true}

weighting:
  method: market_cap
  limits:
    - {per: issuer_id, if_above: 0.24, cap: 0.20}
    - {per: issuer_id, over: 0.045, if_above: 0.48, total: 0.40}
    - {months: [12], if_above: 0.15, cap: 0.14}
    - {months: [12], largest: 5, if_above: 0.40, total: 0.385, others_cap: 0.044}

calculation:
  days: XNYS
  series: [price, gross]
