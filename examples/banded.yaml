code: BANDED100
name: US Top 100 Banded
description: The 100 largest US companies, whose members change only outside a band, in the style of the Russell 1000.
currency: USD
base_date: 2024-06-28
base_value: 1000

schedule:
  calendar: XNYS
  months: [6]
  reference: {month: -2, day: last}
  weighting: {month: -1, day: last}
  implementation: {day: fourth friday}

eligibility:
  screens:
    common_stock: {field: security_type, one_of: [common]}
    us_listing: {field: listing_country, one_of: [US]}
    size: {field: float_market_cap, at_least: 1_000_000_000, if_missing: fail}

# For the next tier down, add `from_rank: 101`, or screen with `not_member_of: BANDED100`.
selection: {method: top, count: 100, per: issuer_id, band: 0.025}

weighting: {method: float_market_cap}

calculation:
  days: XNYS
  series: [price, gross]
