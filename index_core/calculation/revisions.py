"""Corrections to the calculation and review rules, each with the revision that brought it.

Every result is stored with the revision that made it, and is verified under that revision. So a correction that would
change a stored result keeps the old behaviour for earlier ones: the code asks `revision >= NAME`. New results and
restatements use `CURRENT`.
"""

FIRST = 1

# Revision 2

# The closes carry out an `add` or `delete` on a review's effective date if the review did not.
DECISIONS_ON_REVIEW_DAYS = 2
# The exit price of a constituent that a rebalance drops counts if its deletion is dated on any day up to the next open,
# not only on the effective date. Several such exits do not dilute each other.
EXIT_PRICES_AT_REBALANCES = 2
# A stock merger whose acquirer is itself acquired that day is followed to the last survivor.
CHAINED_MERGERS = 2
# A spun-off company that has yet to trade, or to be screened, stays through a rebalance.
SPIN_OFFS_OUTLAST_REBALANCES = 2
# An `add` decision overrules an exit flag that was raised while the security was a constituent.
ADD_OVERRULES_FLAG = 2
# An exit flag counts in any spelling of true or false. An announced merger, or an announced delisting or bankruptcy
# with no exit price, raises `exit_announced`.
FLAGS_READ_IN_FULL = 2
# A pro-forma or a supplied basket cannot hold a security whose listing has ended, even if its closes still arrive.
ENDED_DESPITE_CLOSES = 2
# Under `late_dividend: ignore`, a final amount with no estimate before it is ignored too.
NO_TRUE_UP_WITHOUT_ESTIMATE = 2
# A review's selection is carried through the exits, mergers and spin-offs up to its weighting date, and a committee
# replaces what drops out.
EVENTS_BEFORE_WEIGHTING = 2
# A review's share counts include the shares that mergers and rights issues have created since they were counted. A
# spun-off company with no count takes one from its parent's.
COUNTS_INCLUDE_ISSUES = 2
# A review reads a long-halted constituent's last close, counts suspensions as days without trades, and applies one
# day's actions in the calculation's order.
HISTORY_THROUGH_HALTS = 2

# Revision 3

# Caps and limits outlive a change of weighting method, and shared keys such as `count` one of selection method.
LIMITS_OUTLIVE_METHOD = 3
# An `add` decision stops a phased exit.
ADD_STOPS_PHASED_EXIT = 3
# Under `follow_terms`, any priced acquirer replaces its target if the rulebook sets no screen between reviews.
UNSCREENED_ACQUIRERS = 3
# An exit flag counts from its first row, however old.
FLAGS_FROM_FIRST_ROW = 3

CURRENT = 3
