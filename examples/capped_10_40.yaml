code: TEN_FORTY
name: US Financials 10/40
description: No issuer over 10%, and those over 5% total at most 40%, as European funds must hold.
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
  issuer_cap: 0.10  # for 25/50, write 0.25 here and 0.50 as the limit
  concentration: {threshold: 0.05, inclusive: false, limit: 0.40, cut_to: 0.05}

calculation:
  days: XNYS
  series: [price, gross]
