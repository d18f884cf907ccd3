# Free services. Each has terms of its own, and Yahoo's data is for personal use only.
# To fetch under Airflow too, give each `schedule: "0 18 * * 1-5"` and `zone: America/New_York`.

listings:
  service: nasdaq_trader

prices:
  service: yahoo
  since: <since>
  largest: 200  # enough for a top 100, once foreign companies and second share classes are left out
  # The companies in suggested_attributes.csv
  symbols: [<suggested>]

counts:
  service: sec
  contact: '<contact>'
  allow_gaps: true

# The SEC's data leaves out most companies that have several share classes.
other_counts:
  service: yahoo
  dataset: shares
