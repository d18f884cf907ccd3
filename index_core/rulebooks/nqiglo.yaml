# Our reading of the published methodology. This project is not affiliated with the index's provider.
code: NQIGLO
name: Nasdaq Inovestor Global
description: 25 US stocks and 25 ADRs with the best quality and value scores, seated by sector and equally weighted.
currency: USD
base_date: 2017-12-28
base_value: 1000
unofficial: true
assumptions:
  - The universe, sectors, Economic Profit and scores are licensed inputs and must be supplied.
  - Sector seats follow the number of names that each sector has in the top 100 by Economic Profit.
  - The five-point buffer is measured against the best name of the same sector and sleeve.
  - Index shares are fixed at the last close of the month before the review.
  - Levels have not been reconciled with the official ones.

schedule:
  calendar: XNYS
  months: [3, 6, 9, 12]
  reference: {month: -1, day: last}
  weighting: {relative_to: reference}  # or {relative_to: implementation}, to fix shares at that close
  announcement: {relative_to: effective, sessions: -6}
  implementation: {day: third friday}

attributes:
  in_stockpointer: flag
  economic_profit_usd: number
  sp_score: number  # 0 to 100, or 0 to 1
  pending_deal: flag
  bankrupt: flag
  # These only break ties, and are optional.
  return_on_capital: number
  cost_of_capital: number
  free_cash_flow_to_capital: number
  economic_profit_growth: number
  dividend_growth: number
  revenue_growth: number
  nopat_growth: number
  leverage: number
  business_variability: number
  payout: number
  price_to_intrinsic_value: number
  relative_price_to_intrinsic_value: number
  future_growth_value: number
  relative_future_growth_value: number
  dividend_yield: number
  buyback_yield: number

measures:
  traded_value_3m: {kind: average_traded_value, months: 3, label: three-month daily traded value}

eligibility:
  screens:
    universe:
      {description: In the score provider's universe, field: in_stockpointer, must_be: true, if_missing: fail}
    security_type:
      {description: Common stock or an ADR, field: security_type, one_of: &types [common, adr]}
    exchange:
      description: Listed on Nasdaq, NYSE, NYSE American or Cboe
      field: exchange
      one_of: &exchanges [XNYS, XASE, XNAS, XNGS, XNMS, XNCM, BATS, XCBO]
    seasoning:
      {description: Months since listing, field: months_listed, at_least: 24}
    size:
      {description: The company's market capitalisation, field: issuer_market_cap, at_least: 1_000_000_000}
    no_pending_deal:
      description: No signed deal or announced exit
      all_of: [{field: pending_deal, must_be: false}, {field: exit_announced, must_be: false}]
      if_missing: pass
    not_bankrupt:
      {description: Not in bankruptcy, field: bankrupt, must_be: false, if_missing: pass}
  one_per_issuer: {by: traded_value_3m}

selection:
  method: sector_seats
  count: 50
  leaders: 100
  leaders_by: economic_profit_usd
  sector_weight: count  # or economic_profit_usd, or issuer_market_cap
  sleeves:
    name: ADR
    when: {field: security_type, one_of: [adr]}
    others: US
    apportion: together  # or each
  score: sp_score
  buffer_points: 5
  buffer_against: sector_and_sleeve  # or sector
  tie_break:
    return_on_capital: higher
    cost_of_capital: lower
    free_cash_flow_to_capital: higher
    economic_profit_usd: higher
    economic_profit_growth: higher
    dividend_growth: higher
    revenue_growth: higher
    nopat_growth: higher
    leverage: lower
    business_variability: lower
    payout: lower
    price_to_intrinsic_value: lower
    relative_price_to_intrinsic_value: lower
    future_growth_value: lower
    relative_future_growth_value: lower
    dividend_yield: higher
    buyback_yield: higher

weighting:
  method: equal

calculation:
  days: XNYS
  live:
    hours: {start: "09:30:01", end: "17:16", zone: America/New_York}
  series:
    price: {ticker: NQIGLO}
    gross: {ticker: NQIGLOT}
    net: {ticker: NQIGLON}
  special_dividend: keep_weight
  rights: keep_weight
  spin_off: keep_weight
  distribution: keep_weight
  bankruptcy: last_price
  exit_when: {bankrupt: true, pending_deal: true, exit_announced: true, in_stockpointer: false}
  exit_unless: {exchange: {one_of: *exchanges}, security_type: {one_of: *types}}

quality:
  warn_turnover: 0.6
  max_turnover: 1
