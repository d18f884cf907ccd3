code: FINANCIALS
name: US Financials Capped
description: One sector, with limits on its largest companies, in the style of the Select Sector indexes.
currency: USD
base_date: 2024-03-15
base_value: 1000

schedule:
  calendar: XNYS
  months: [3, 6, 9, 12]
  reference: {month: -1, day: last}
  implementation: {day: third friday}

eligibility:
  screens:
    common_stock: {field: security_type, one_of: [common]}
    us_listing: {field: listing_country, one_of: [US]}
    size: {field: float_market_cap, at_least: 1_000_000_000, if_missing: fail}
    financial: {field: sector, one_of: [Financials]}

weighting:
  method: float_market_cap
  limits:
    - {per: issuer_id, if_above: 0.24, cap: 0.23}
    - {per: issuer_id, over: 0.048, if_above: 0.50, total: 0.45, others_cap: 0.045}

calculation:
  days: XNYS
  series: [price, gross]
