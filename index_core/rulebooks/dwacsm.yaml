# Our reading of the published methodology. This project is not affiliated with the index's provider.
code: DWACSM
name: Dorsey Wright Country and Stock Momentum
description: The strongest stocks of ten strong countries outside the US, by point and figure relative strength.
currency: USD
base_date: 2017-12-05
base_value: 1000
unofficial: true
assumptions:
  - A stock's score is its share of buy signals against all eligible stocks, a stand-in for the proprietary score.
  - Box sizes, the reversal, the benchmark and the minimum score are not published; ours are assumptions.
  - Parent index membership and the country index series are licensed inputs and must be supplied.
  - Countries are weighted equally, and so are the stocks within each.
  - Levels have not been reconciled with the official ones.

schedule:
  calendar: XNYS
  months: [1, 4, 7, 10]
  reference: {relative_to: effective, sessions: -9}
  announcement: {relative_to: effective, sessions: -6}
  implementation: {relative_to: effective, sessions: -1, calendars: [weekdays]}
  effective: {day: first}

attributes:
  in_nqgxus: flag
  momentum_score: number  # read only with `score: supplied`
  pending_deal: flag
  bankrupt: flag

eligibility:
  screens:
    parent_index:
      {description: A member of the parent index, field: in_nqgxus, must_be: true, if_missing: fail}
    size:
      {description: Among the largest members of the parent index, field: market_cap, largest: 3000, among: [parent_index]}
    outside_us:
      {description: Domiciled outside the US, field: hq_country, none_of: [US]}
    eligible_country:
      {description: Its country has an eligible country index, field: has_country_index, must_be: true}
    no_pending_deal:
      description: No signed deal or announced exit
      all_of: [{field: pending_deal, must_be: false}, {field: exit_announced, must_be: false}]
      if_missing: pass
    not_bankrupt:
      {description: Not in bankruptcy, field: bankrupt, must_be: false, if_missing: pass}
  between_reviews: [parent_index]

# A country is ranked while `securities` holds one live security of type `index` with that `country`.
selection:
  method: country_momentum
  place_by: hq_country  # domicile; tax goes by `country`, that of incorporation
  countries: 10
  keep_rank: 20
  min_stocks: 5
  max_stocks: 10
  except_countries: [US]
  too_few_countries: stop  # or hold_fewer
  score: matrix  # or supplied, with `min_score` on that score's scale
  score_attribute: momentum_score
  min_score: 0.5
  benchmark: NQGXUS  # the `security_id` of the benchmark series
  charts: {country_box_percent: 3.25, stock_box_percent: 6.5, reversal: 3, anchor: 100, years: 5}

weighting:
  method: groups
  groups: {by: hq_country, weight: equal}
  concentration: {threshold: 0.05, inclusive: false, limit: 0.25, cut_to: 0.05}
  index_shares: 1_000_000_000_000

calculation:
  days: weekdays
  live:  # the methodology names the two time zones, and the times are our assumption
    hours: {start: "09:00", start_zone: Asia/Tokyo, end: "17:16", zone: America/New_York}
  series:
    price: {ticker: DWACSM}
    gross: {ticker: DWACSMT}
    net: {ticker: DWACSMN}
  rights: adjust_divisor
  spin_off: add_child
  distribution: adjust_divisor
  child_trading_days: 2
  worthless_price: 0.00000001
  exit_when: {bankrupt: true, in_nqgxus: false}
  worthless_when: [bankrupt]

quality:  # a momentum index replaces much of itself at every review
  warn_turnover: 0.75
  max_turnover: 1
