# Our reading of the published methodology. This project is not affiliated with the index's provider.
code: INW
name: Horizon Kinetics ISE International Wealth
description: Developed-market companies run by very wealthy owners, weighted by country and equally within each.
currency: USD
base_date: 2006-12-31
base_value: 100
live_from: 2014-04-01
unofficial: true
assumptions:
  - Wealth, stake and control are judged inputs and must be supplied as they were known at the time.
  - The countries are those of developed Europe and Asia-Pacific, by domicile, without Korea or Israel.
  - A country's weight follows its whole stock market's capitalisation, which must be supplied.
  - Data and index shares are fixed at the last US close of the month before the review.
  - Levels have not been reconciled with the official ones.

schedule:
  calendar: XNYS
  months: [3, 6, 9, 12]
  reference: {month: -1, day: last}
  weighting: {relative_to: reference}  # or {relative_to: implementation}, to fix shares at that close
  announcement: {relative_to: implementation, sessions: -5}
  implementation: {day: last}
  effective: {relative_to: implementation, sessions: 1, calendars: [XNYS, XTKS, XETR]}

attributes:
  controller_in_office: flag
  controller_wealth_usd: number
  controller_stake_usd: number
  pending_deal: flag
  bankrupt: flag

measures:
  traded_value_3m: {kind: average_traded_value, months: 3, trim: 0.10, label: trimmed three-month daily traded value}
  traded_value_6m: {kind: average_traded_value, months: 6, label: six-month daily traded value}

eligibility:
  screens:
    security_type:
      description: Not a fund or a limited partnership
      field: security_type
      none_of: [closed_end_fund, etf, limited_partnership]
    developed_country:
      description: Domiciled in a developed country  # add KR or IL to admit Korea or Israel
      field: hq_country
      one_of: [AT, AU, BE, CH, DE, DK, ES, FI, FR, GB, HK, IE, IT, JP, NL, NO, NZ, PT, SE, SG]
    listed:
      description: Listed on an exchange
      field: exchange
      none_of: &over_the_counter [OTCM, OTCQ, OTCB, OOTC, PINX, XOFF, XXXX]
    control:
      {description: A wealthy person holds a senior post, field: controller_in_office, must_be: true, if_missing: fail}
    wealth:
      {description: That person's wealth in US dollars, field: controller_wealth_usd, above: 1_000_000_000}
    stake:
      {description: That person's stake in US dollars, field: controller_stake_usd, at_least: 100_000_000}
    seasoning:
      description: Two years of listing, after a public offering
      any_of: [{field: months_listed, at_least: 24}, {field: listing_origin, none_of: [offering]}]
    size:
      {description: The company's market capitalisation, field: issuer_market_cap, at_least: 200_000_000}
    entrant_liquidity:
      {description: Trimmed daily traded value, applies_to: entrants, field: traded_value_3m, above: 2_000_000}
    incumbent_liquidity:
      {description: Trimmed daily traded value, applies_to: incumbents, field: traded_value_3m, at_least: 1_000_000}
    lasting_liquidity:
      description: Trimmed daily traded value, which may fall short at three reviews in a row but not at four
      applies_to: incumbents
      field: traded_value_3m
      at_least: 2_000_000
      grace_reviews: 3
    no_pending_deal:
      description: No signed deal or announced exit
      all_of: [{field: pending_deal, must_be: false}, {field: exit_announced, must_be: false}]
      if_missing: pass
    not_bankrupt:
      {description: Not in bankruptcy, field: bankrupt, must_be: false, if_missing: pass}
  one_per_issuer: {by: traded_value_6m}

selection:
  method: all

weighting:
  method: groups
  groups: {by: hq_country, weight: country_attribute, country_attribute: market_cap_usd}  # or weight: members_market_cap
  cap: 0.24
  concentration: {threshold: 0.05, inclusive: true, limit: 0.50, cut_to: 0.045, keep_equal: hq_country}
  retest_at_implementation: cap_again

calculation:
  days: weekdays
  live:  # the methodology names the two time zones, and the times are our assumption
    hours: {start: "09:00", start_zone: Asia/Tokyo, end: "17:16", zone: America/New_York}
  series:
    price: {ticker: INW}
    gross: {ticker: INWTR}
    net: {ticker: INWNTR, base_date: 2017-02-06, base_value: 150}
  rights: adjust_divisor
  spin_off: add_child
  bankruptcy: last_price
  exit_when: {bankrupt: true}
  exit_unless: {exchange: {none_of: *over_the_counter}}
  addition: replace_leavers

quality:
  warn_turnover: 0.4
