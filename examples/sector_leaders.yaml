code: LEADERS50
name: Euro Sector Leaders 50
description: The 50 largest of each sector's leaders in euros, in the style of the EURO STOXX 50.
currency: EUR
base_date: 2024-03-15
base_value: 1000

schedule:
  calendar: XETR
  months: [3, 6, 9, 12]
  selection_months: [9]
  reference: {month: -1, day: last}
  implementation: {day: third friday}

eligibility:
  screens:
    common_stock: {field: security_type, one_of: [common]}
    in_euros: {field: currency, one_of: [EUR]}
    size: {field: float_market_cap, at_least: 500_000_000, if_missing: fail}
    leaders:  # constituents stay eligible whatever their rank in their sector
      {field: float_market_cap, coverage: 0.6, within: sector, among: [common_stock, in_euros, size], applies_to: entrants}

selection: {method: top, count: 50, rank_by: float_market_cap, enter_rank: 40, keep_rank: 60}

weighting: {method: float_market_cap, cap: 0.10}

calculation:
  days: XETR
  series: [price, gross]
  minimum_count: 50
  replacement: {size: own}
