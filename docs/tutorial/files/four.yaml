code: FOUR
name: Made-up Top Four
currency: USD
base_date: 2024-12-20
base_value: 1000

schedule:
  calendar: XNYS
  months: [3, 6, 9, 12]
  reference: {month: -1, day: last}
  announcement: {day: second friday}
  implementation: {day: third friday}

selection: {method: top, count: 4, rank_by: market_cap}
weighting: {method: market_cap, cap: 0.35}

calculation:
  days: XNYS
  series: [price, gross]
