code: PARENT
name: Four of Six
base_date: 2023-12-15
base_value: 1000
schedule:
  calendar: XNYS
  months: [3, 6, 12]
  reference: {month: -1, day: last}
  implementation: {day: third friday}
  phase_sessions: 5
selection: {method: top, count: 4}
weighting: {method: market_cap, cap: 0.35}
calculation: {days: XNYS, series: [price], exit_when: {watched: true}, stock_merger: follow_terms}
versions:
  - {effective_from: 2024-03-01, weighting: {method: float_market_cap}}
