"""Each result is stored with the revision of the code's rules that made it, and is verified under that revision.

A correction that would change a stored result keeps the old behaviour for earlier revisions, behind a comparison
with one of these names. New results, and restatements, use `CURRENT`.
"""

FIRST = 1
# Decisions, exit flags and corporate actions hold where they meet a review.
EVENTS_MEET_REVIEWS = 2
# No rule lapses unseen: a cap outlives a change of method, an `add` stops a phased exit, a buyer needs no screen
# to replace its target, and an exit flag counts from its first row, however old.
RULES_DO_NOT_LAPSE = 3

CURRENT = RULES_DO_NOT_LAPSE
