# Copy this file into the home's rulebooks/ folder, or give its path in place of an index code.
code: TOP100
name: US Top 100 Capped
description: The 100 largest US companies by common stock, none above 8%.
currency: USD
base_date: 2021-03-19
base_value: 1000

schedule:
  calendar: XNYS
  months: [3, 6, 9, 12]
  reference: {month: -1, day: last}
  implementation: {day: third friday}

eligibility:
  screens:
    common_stock: {field: security_type, one_of: [common]}
    us_company: {field: country, one_of: [US], if_missing: fail}
    us_listing: {field: listing_country, one_of: [US]}
    recently_traded: {field: days_since_price, at_most: 10}
    size: {field: market_cap, at_least: 1_000_000_000, if_missing: fail}

selection:
  method: top
  count: 100
  rank_by: market_cap
  enter_rank: 90
  keep_rank: 110

weighting:
  method: market_cap
  cap: 0.08

calculation:
  days: XNYS
  series: [price, gross]
