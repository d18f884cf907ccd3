code: FIVE
name: Four of Five
base_date: 2023-12-15
base_value: 1000
schedule:
  calendar: XNYS
  months: [3, 6, 9, 12]
  reference: {month: -1, day: last}
  implementation: {day: third friday}
selection: {method: top, count: 4}
weighting: {method: market_cap}
calculation: {days: XNYS, series: [price, gross], exit_when: {barred_now: true}}
