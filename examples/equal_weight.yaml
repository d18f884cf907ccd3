code: EQUAL100
name: US Top 100 Equal Weight
description: The companies of TOP100 at equal weights, in the style of the S&P 500 Equal Weight.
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
    parent: {member_of: TOP100}

weighting:
  method: groups
  groups: {by: issuer_id, within: float_market_cap}  # companies weigh the same; share classes by size

calculation:
  days: XNYS
  series: [price, gross]
  spin_off: keep_weight
  follow_exits: TOP100
