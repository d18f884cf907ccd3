# `make docs` builds the manual into site/. The site loads nothing from other hosts.
site_name: Index Core
site_description: An open system for running rules-based equity indexes.
copyright: Index Core is not affiliated with any index provider, and its results are not official values.
strict: true
use_directory_urls: false
exclude_docs: /tools/
not_in_nav: /repository/
hooks: [docs/tools/site_hooks.py]
extra_css: [stylesheets/manual.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon: {logo: material/chart-line}
  features: [navigation.tabs, navigation.sections, navigation.footer, content.code.copy, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, toggle: {icon: material/weather-night, name: Dark mode}}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, toggle: {icon: material/weather-sunny, name: Light mode}}

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            members_order: source
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Start:
      - index.md
      - how-to/install.md
  - Tutorial: tutorial/index.md
  - How-to guides:
      - Build an index:
          - how-to/first-index.md
          - how-to/load-files.md
          - how-to/fetch-data.md
          - how-to/free-data.md
          - how-to/write-a-rulebook.md
          - how-to/families.md
          - how-to/supplied-portfolios.md
      - Test an index:
          - how-to/check.md
          - how-to/compare.md
          - how-to/reconcile.md
          - python.md
      - Operate an index:
          - how-to/adopt.md
          - how-to/launch-and-end.md
          - runbook.md
          - how-to/deliver.md
          - how-to/client-documents.md
          - how-to/corrections.md
          - how-to/oversight.md
          - how-to/read-results.md
          - how-to/query-in-sql.md
          - how-to/intraday-levels.md
          - how-to/calendars.md
      - Administer the system:
          - production.md
          - how-to/own-airflow.md
          - how-to/mail.md
          - how-to/two-person-control.md
          - how-to/own-checks.md
          - how-to/backup.md
          - how-to/many-indexes.md
          - cluster.md
  - Explanations:
      - explanation/overview.md
      - life-cycle.md
      - Methodology:
          - calculation.md
          - explanation/corporate-actions.md
          - explanation/events-during-a-review.md
          - explanation/derived-series.md
      - Accuracy and speed:
          - explanation/evidence.md
          - benchmarks.md
          - explanation/scaling.md
      - For developers:
          - architecture.md
          - Contributing: repository/CONTRIBUTING.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/sql-views.md
      - reference/settings.md
      - Rulebooks:
          - rulebooks/schedule.md
          - rulebooks/fields.md
          - rulebooks/eligibility.md
          - rulebooks/selection.md
          - rulebooks/weighting.md
          - reference/rulebook-keys.md
      - Data in and out:
          - reference/datasets.md
          - reference/file-formats.md
          - reference/load-checks.md
          - reference/gates.md
          - reference/published-files.md
          - reference/servers.md
  - Indexes:
      - gallery.md
      - Shipped indexes:
          - INW: indexes/inw.md
          - KSX: indexes/ksx.md
          - MVAALT: indexes/mvaalt.md
          - DWACSM: indexes/dwacsm.md
          - NQIGLO: indexes/nqiglo.md
          - indexes/shared-assumptions.md
  - Glossary: glossary.md
