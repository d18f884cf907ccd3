# Made-up rulebooks with the keys that no shipped rulebook or example uses. They are described, and never run.
code: SCREENED
name: Screened <b>&</b> Co
base_date: 2023-12-15
base_value: 1000
benchmark: WORLD
attributes: {green: {kind: flag, whole_list: true}}
measures:
  traded: {kind: average_traded_value, days: 45, label: traded value}
  turns: {kind: formula, is: traded / market_cap}
schedule:
  calendar: weekdays
  months: [6, 12]
  reference: {month: -1, day: 21, roll: next}
  implementation: {day: last friday}
eligibility:
  screens:
    green: {field: green, must_be: true}
    cheap: {field: price, above: 0.0038, below: 50}
    traded: {field: turns, at_least: 0.001}
    outside: {not_member_of: TOP100}
  one_per_issuer: {by: market_cap, before: [cheap]}
selection: {method: top, count: 30, from_rank: 11, enter_rank: 25, keep_rank: 35, max_per: {sector: 6}}
weighting:
  method: equal
  group_cap: {by: country, cap: 0.4}
  concentration: {threshold: 0.05, limit: 0.4, cut_to: 0.045, per: issuer_id, prefer_same: country}
  limits: [{ranked_caps: [0.1, 0.075], cap: 0.06}]
calculation:
  series: {gross: {name: Screened Gross, isin: DE0001234567, codes: {ric: .SCR}}}
  dividend_fx: ex_date
  derived:
    less: {kind: decrement, of: gross, points: 50, day_count: 360}
publish_by: {time: "07:00", zone: Europe/London}
corrections: {restate_above_bp: 2}
approval: {required: 2, applies_to: everything, approvers: [Private Person, Another]}
by_month:
  - {months: [12], schedule: {implementation: {day: second friday}}}
versions:
  - {effective_from: 2025-06-02, note: Fewer in a sector., reason: An internal reason, selection: {max_per: {sector: 5}}}
  - {effective_from: 2030-01-02, calculation: {rights: take_up}}
---
code: CHOSEN
name: Chosen
base_date: 2023-12-15
base_value: 1000
selection: {method: committee, refill_deletions: false, opening_count: 12, fill_in_months: [12]}
weighting: {method: equal}
---
code: GIVEN
name: Given
base_date: 2023-12-15
base_value: 1000
selection: {method: supplied}
weighting: {method: supplied, column: weight}
