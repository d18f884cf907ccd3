# Our reading of the published methodology. This project is not affiliated with the index's provider.
code: KSX
name: KBW Nasdaq Capital Markets
description: US-listed broker-dealers, asset managers and exchanges, weighted by capped market capitalisation.
currency: USD
base_date: 2004-11-17
base_value: 212.22
unofficial: true
assumptions:
  - Membership and business classes are a committee's judgement and must be supplied.
  - A vacancy that no decision fills goes to the largest eligible name at the next review.
  - The five largest names take no weight from the 4% cap unless the others cannot hold it.
  - Levels have not been reconciled with the official ones.

schedule:
  calendar: XNYS
  months: [3, 6, 9, 12]
  reference: {month: -1, day: 15}
  weighting: {month: -1, day: last}
  announcement: {relative_to: effective, sessions: -6}
  implementation: {day: third friday}

attributes:
  business: text
  options_eligible: flag
  pending_deal: flag
  bankrupt: flag
  audit_opinion_withdrawn: flag

measures:
  volume_1m: {kind: average_volume, months: 1, label: one-month average daily volume}
  close_30d: {kind: average_close, days: 30, label: 30-day average close}
  close_3m: {kind: average_close, months: 3, label: three-month average close}

eligibility:
  screens:
    exchange:
      description: Listed on Cboe, Nasdaq, NYSE or NYSE American
      field: exchange
      one_of: &exchanges [XNYS, XASE, XNAS, XNGS, XNMS, XNCM, BATS, XCBO]
    business:
      description: Classed by the committee in an eligible business
      field: business
      one_of: [broker_dealer, asset_manager, exchange, trust_custody_bank]
      if_missing: fail
    common_stock:
      {description: Common stock, applies_to: entrants, field: security_type, one_of: [common]}
    size:
      description: At least as large as the smallest member
      applies_to: entrants
      field: market_cap
      at_least: smallest_incumbent
    volume:
      {description: Average daily shares traded over a month, applies_to: entrants, field: volume_1m, at_least: 100_000}
    entrant_price:
      {description: Average close over 30 days, applies_to: entrants, field: close_30d, at_least: 2}
    free_float:
      {description: Free float, applies_to: entrants, field: free_float, at_least: 0.20}
    options:
      {description: Has or qualifies for US listed options, applies_to: entrants, field: options_eligible, must_be: true}
    no_pending_deal:
      description: No signed deal or announced exit
      applies_to: entrants
      all_of: [{field: pending_deal, must_be: false}, {field: exit_announced, must_be: false}]
      if_missing: pass
    not_bankrupt:
      {description: Not in bankruptcy, applies_to: entrants, field: bankrupt, must_be: false, if_missing: pass}
    audit_opinion:
      description: No withdrawn audit opinion
      applies_to: entrants
      field: audit_opinion_withdrawn
      must_be: false
      if_missing: pass
    seasoning:
      {description: Months since listing, applies_to: entrants, field: months_listed, at_least: 3}
    incumbent_price:
      {description: Average close over three months, applies_to: incumbents, field: close_3m, at_least: 2}
  one_per_issuer: {by: volume_1m, incumbent: stays}

selection:
  method: committee
  fill_by: market_cap

weighting:
  method: market_cap
  cap: 0.08
  largest: {count: 5, others_cap: 0.04, if_infeasible: stop}

calculation:
  days: XNYS
  live:
    hours: {start: "09:30:01", end: "17:16", zone: America/New_York}
  series:
    price: {ticker: KSX}
    gross: {ticker: KSXTR}
  rights: take_up
  spin_off: add_child
  bankruptcy: last_price
  exit_when: {bankrupt: true}
  exit_unless: {exchange: {one_of: *exchanges}}
  addition: replace_leavers

versions:
  - effective_from: 2024-12-23
    note: Trust and custody banks are no longer eligible.
    eligibility:
      screens:
        business: {one_of: [broker_dealer, asset_manager, exchange]}
