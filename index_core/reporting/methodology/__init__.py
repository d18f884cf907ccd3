"""The methodology document, written from the rulebook. Start at `document.py`.

Each other file describes one part of the rules, as generators of `blocks.Block`. A new rulebook key needs its sentence
in one of them, and a use in `tests/reporting/every_rule.yaml` or an example; a test fails until it has both.
"""
