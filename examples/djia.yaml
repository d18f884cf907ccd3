# A price-weighted index whose constituents a committee decides. Not affiliated with the index's provider.
# Load `add` and `delete` decisions for the index DJIA; the first ones are effective on the base date.
code: DJIA
name: Dow Jones Industrial Average
description: Thirty large US companies, one share of each.
currency: USD
base_date: 2021-01-29
base_value: 29982.615168

selection:
  method: decisions

weighting:
  method: price  # splits and spin-offs then move the divisor, and a new constituent gets one share

calculation:
  days: XNYS
  series: [price]
