code: QUALITY
name: US Quality Tilt
description: US stocks by size, tilted towards a high return on capital and low debt.
currency: USD
base_date: 2024-06-21
base_value: 1000

schedule:
  calendar: XNYS
  months: [6, 12]
  reference: {month: -1, day: last}
  implementation: {day: third friday}

attributes: {return_on_capital: number, leverage: number}
measures:
  low_debt: {kind: formula, is: -leverage}
  quality: {kind: z_score, of: [return_on_capital, low_debt], clip: 3}
  tilted: {kind: formula, is: "float_market_cap * if(quality > 0, 1 + quality, 1 / (1 - quality))"}

eligibility:
  screens:
    common_stock: {field: security_type, one_of: [common]}
    us_listing: {field: listing_country, one_of: [US]}
    size: {field: float_market_cap, at_least: 1_000_000_000, if_missing: fail}
    scored: {field: quality, at_least: -3, if_missing: fail}

weighting: {method: attribute, attribute: tilted, issuer_cap: 0.05}

calculation:
  days: XNYS
  series: [price, gross]
