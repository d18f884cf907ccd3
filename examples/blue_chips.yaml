code: BLUE40
name: Euro Blue Chips 40
description: Forty stocks in euros, with a narrower buffer in March and September, in the style of the DAX.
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

selection: {method: top, count: 40, rank_by: float_market_cap, enter_rank: 33, keep_rank: 60}
by_month:
  - {months: [3, 9], selection: {keep_rank: 47}}

weighting: {method: float_market_cap, cap: 0.15}

calculation:
  days: XETR
  series: [price, gross]
  minimum_count: 40
  replacement: {size: own}
