# Our reading of the published methodology. This project is not affiliated with the index's provider.
code: MVAALT
name: MarketVector Alternative Asset Managers
description: Managers of private equity and other alternative assets, by capped float capitalisation, mostly North American.
currency: USD
base_date: 2020-03-31
base_value: 1000
live_from: 2025-04-29
unofficial: true
assumptions:
  - The shares of revenue and assets from alternatives, and free floats, are judged inputs and must be supplied.
  - Business days are Frankfurt's.
  - Monthly share volume is the mean of six months, not a test of each month.
  - The provider's back-test had a liquidity overlay that is not published, so earlier levels will differ.
  - Levels have not been reconciled with the official ones.

schedule:
  calendar: XETR  # XNYS reads business days as US ones
  months: [3, 6, 9, 12]
  selection_months: [3, 9]
  reference: {month: -1, day: last}
  weighting: {day: second friday, days: -2}
  announcement: {day: second friday}
  implementation: {day: third friday}
  effective: {relative_to: implementation, sessions: 1, calendars: [XETR, XNYS, XTSE, XLON]}

attributes:
  alternatives_revenue_share: number  # fractions: 0.75 is 75%
  alternatives_asset_share: number
  spac_merged_on: date  # optional
  share_class: text  # optional

measures:
  alternatives_share:
    kind: highest
    of: [alternatives_revenue_share, alternatives_asset_share]
    label: share of revenue or assets from alternatives
  traded_value:
    {kind: average_traded_value, months: 3, readings: 3, whole_window: true, label: three-month daily traded value}
  monthly_shares:  # `monthly: lowest` tests every month
    {kind: monthly_volume, months: 6, monthly: mean, readings: 3, whole_window: true, label: shares traded a month}
  recent_traded_value: {kind: average_traded_value, months: 3, label: recent daily traded value}
  recent_monthly_shares: {kind: average_volume, months: 6, times: 22, label: shares traded in 22 sessions}

eligibility:
  relisted_on: spac_merged_on
  fast_track: {lead_months: 2, window_months: 6}
  screens:
    entrant_theme:
      description: Share of revenue or operating assets from alternative assets
      applies_to: entrants
      membership: issuer
      field: alternatives_share
      at_least: 0.75
      if_missing: fail
    incumbent_theme:
      description: Share of revenue or operating assets from alternative assets
      applies_to: incumbents
      membership: issuer
      field: alternatives_share
      at_least: 0.50
      if_missing: fail
    domicile:
      description: Incorporated or headquartered in an eligible country
      any_of:
        - {field: country, one_of: &countries [AT, CA, CH, DE, DK, ES, FI, FR, GB, IE, IT, SE, US]}
        - {field: hq_country, one_of: *countries}
    listing:
      {description: Listed in an eligible country, field: listing_country, one_of: *countries}
    security_type:
      {description: Common stock or a receipt for it, field: security_type, one_of: [common, adr, gdr]}
    venue:
      description: Not on a barred exchange or off-exchange venue
      field: exchange
      none_of: [XHAM, HAMA, HAMB, XBER, BERA, BERB, MERK, AIMX, OTCM, OTCQ, OTCB, OOTC, PINX]
    segment:
      description: Not in a barred segment
      any_of:
        - {field: exchange, none_of: [XLON, XPAR]}
        - field: segment
          none_of: [AIM, AIMI, ASQ1, ASQ2, ASX1, ASXN, SFM2, SFM3, SSQ3, SSX3, SSX4, EQS, AUCTION]
      if_missing: pass
    entrant_float:
      {description: Free float, applies_to: entrants, field: free_float, at_least: 0.10}
    entrant_size:
      {description: Full market capitalisation, applies_to: entrants, field: issuer_market_cap, above: 150_000_000}
    entrant_traded_value:
      description: Daily traded value, now and in the two quarters before
      applies_to: seasoned_entrants
      field: traded_value
      at_least: 1_000_000
    entrant_shares_traded:
      description: Shares traded a month, now and in the two quarters before
      applies_to: seasoned_entrants
      field: monthly_shares
      at_least: 250_000
    fast_track_traded_value:
      {description: Daily traded value of a new listing, applies_to: new_listings, field: recent_traded_value, at_least: 1_000_000}
    fast_track_shares_traded:
      {description: Shares traded in 22 sessions by a new listing, applies_to: new_listings, field: recent_monthly_shares, at_least: 250_000}
    incumbent_float:
      {description: Free float, applies_to: incumbents, field: free_float, at_least: 0.05}
    incumbent_size:
      {description: Full market capitalisation, applies_to: incumbents, field: issuer_market_cap, above: 75_000_000}
    incumbent_traded_value:
      description: Daily traded value in two of the last three quarters
      applies_to: seasoned_incumbents
      field: traded_value
      at_least: 200_000
      in_readings: 2
    incumbent_activity:
      description: Higher traded value, or shares traded a month, in any of the last three quarters
      applies_to: seasoned_incumbents
      any_of:
        - {field: traded_value, at_least: 600_000, in_readings: 1}
        - {field: monthly_shares, at_least: 200_000, in_readings: 1}
  one_per_issuer:
    by: float_market_cap
    switch_margin: 0.25
    listings:
      prefer:
        - {field: listing_country, one_of: [US]}
        - all_of: [{field: exchange, one_of: [XLON]}, {field: segment, one_of: [IOB, IOBE, IOBU]}]
        - {field: home_listing, must_be: true}
      then_by: recent_traded_value
      class_attribute: share_class
  between_reviews:
    [entrant_theme, domicile, listing, security_type, venue, segment, entrant_float, entrant_size,
     fast_track_traded_value, fast_track_shares_traded]

selection:
  method: coverage
  rank_by: float_market_cap
  take: 0.85
  keep: 0.98
  target: 0.90
  min_count: 20
  group_minimums:
    - name: North America
      count: 12
      when: &north_america
        any_of: [{field: country, one_of: [US, CA]}, {field: hq_country, one_of: [US, CA]}]

weighting:
  method: float_market_cap
  cap: 0.045
  tier:
    name: North America
    when: *north_america
    ranked_caps: [0.12, 0.12, 0.10, 0.08, 0.07]
    min_weight: 0.80
    scale_first: true
  index_shares: cap_factors

calculation:
  days: weekdays
  series:
    price: {ticker: MVAALT}
    net: {ticker: MVAALTR}
  dividend_method: divisor
  late_dividend: ignore
  true_up_countries: [JP, KR]
  special_dividend_tax: price_and_net_series
  treasury_stock_dividend: as_cash_dividend
  rights: take_up
  rights_must_be_transferable: false
  spin_off: add_at_zero
  distribution: add_at_zero
  child_trading_days: 2
  stock_merger: follow_terms
  one_line_per_issuer: true
  share_changes: {threshold: 0.10, notice_days: 3}
  minimum_count: 20
  replacement: {size: leavers_weight}
  addition: float_shares
  rounding: {level: 3, divisor: 6, price: 4, fx: 12, free_float: 2, cap_factor: 16}
  live:
    interval_seconds: 15
    prices: mid
    only_when_open: [XNYS]
    hours: {start: "01:00", end: "22:40", zone: Europe/Berlin}

approval:
  notice_days: 30  # section 5.5
