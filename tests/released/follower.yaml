code: FOLLOWER
name: Four of Six, Equally Weighted
base_date: 2023-12-15
base_value: 1000
schedule:
  calendar: XNYS
  months: [3, 6, 12]
  reference: {month: -1, day: last}
  implementation: {day: third friday}
eligibility: {screens: {parent: {member_of: PARENT}}}
weighting: {method: equal}
calculation: {days: XNYS, series: [price], follow_exits: PARENT}
