code: FIVE55
name: US Top 40, Five Largest Capped
description: No issuer over 15%, and the five largest total at most 55%, in the style of MOEX Russia.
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

selection: {method: top, count: 40, per: issuer_id, rank_by: float_market_cap}

weighting:
  method: float_market_cap
  limits:
    - {per: issuer_id, cap: 0.15, largest: 5, total: 0.55}

calculation:
  days: XNYS
  series: [price, gross]
