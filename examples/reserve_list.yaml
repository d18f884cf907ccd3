code: RESERVE100
name: Euro Top 100
description: The 100 largest stocks in euros, kept at 100 from a reserve list, in the style of the FTSE 100.
currency: EUR
base_date: 2024-03-15
base_value: 1000

schedule:
  calendar: XETR
  months: [3, 6, 9, 12]
  reference: {month: -1, day: last}
  implementation: {day: third friday}

eligibility:
  screens:
    common_stock: {field: security_type, one_of: [common]}
    in_euros: {field: currency, one_of: [EUR]}
    size: {field: float_market_cap, at_least: 500_000_000, if_missing: fail}

selection: {method: top, count: 100, rank_by: market_cap, enter_rank: 90, keep_rank: 110}

weighting: {method: float_market_cap}

calculation:
  days: XETR
  series: [price, gross]
  minimum_count: 100
  replacement: {size: own, ranked_on: latest_close, reserves: 6}
