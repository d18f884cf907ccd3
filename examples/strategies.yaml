extends: top100.yaml
code: STRATEGIES
name: US Top 100 Strategies
description: TOP100's basket with a currency, hedged, decrement, leveraged, inverse, volatility target and blended series.
base_date: 2024-03-15

calculation:
  derived:
    euro: {kind: currency, of: gross, currency: EUR}
    hedged: {kind: hedged, of: euro}
    less_five: {kind: decrement, of: gross, rate: 0.05}
    double: {kind: leverage, of: gross, factor: 2, interest: USD_OVERNIGHT}
    inverse: {kind: leverage, of: gross, factor: -1, interest: USD_OVERNIGHT}
    calm: {kind: volatility_target, of: gross, target: 0.1, sessions: [20, 60], interest: USD_OVERNIGHT}
    mix: {kind: blend, of: {gross: 0.6, calm: 0.4}, reset: monthly}  # or another index's, as KSX.gross
