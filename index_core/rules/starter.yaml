code: STARTER
name: Top 50 Capped
description: The 50 largest common stocks, none above 10%.
currency: USD
base_date: 2024-03-15  # the close at which the index starts
base_value: 1000

schedule:
  calendar: XNYS  # any exchange's MIC, or `weekdays`
  months: [3, 6, 9, 12]
  reference: {month: -1, day: last}
  implementation: {day: third friday}

eligibility:
  screens:
    common_stock: {field: security_type, one_of: [common]}
    size: {field: market_cap, at_least: 500_000_000, if_missing: fail}

selection:
  method: top
  count: 50
  rank_by: market_cap
  enter_rank: 45  # securities ranked this high always join
  keep_rank: 55  # constituents ranked this high stay, if there is room

weighting:
  method: market_cap  # or equal, price, float_market_cap, attribute
  cap: 0.10

calculation:
  days: XNYS
  series: [price, gross]
