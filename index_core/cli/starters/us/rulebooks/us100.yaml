code: US100
name: US Top 100
description: The 100 largest US companies, on free data. It holds only survivors, and free floats are missing.
currency: USD
base_date: <launch>
base_value: 1000
assumptions:
  - The candidates are today's largest listings, so the history holds only survivors and overstates returns.
  - Free floats are missing, so weights follow full market capitalisation.
  - One share class stands for each company, and a company with no share count is left out.
  - Special dividends count as ordinary ones, and a spin-off counts as a payment of its value.

schedule:
  calendar: XNYS
  months: [3, 6, 9, 12]
  reference: {month: -1, day: last}
  implementation: {day: third friday}

attributes:
  foreign_filer: flag

eligibility:
  screens:
    common_stock: {field: security_type, one_of: [common]}
    size: {field: market_cap, at_least: 1_000_000_000, if_missing: fail}
    domestic: {description: Reports to the SEC as a US company, field: foreign_filer, must_be: false, if_missing: pass}

selection:
  method: top
  count: 100
  rank_by: market_cap
  enter_rank: 90
  keep_rank: 110

weighting:
  method: market_cap

calculation:
  days: XNYS
  series: [price, gross]
