"""Each result is stored with the revision of the code's rules that made it, and is verified under that revision.

A correction that would change a stored result keeps the old behaviour for earlier revisions. Each has a name here,
whose value is the revision that brought it: the code asks `revision >= NAME`. New results, and restatements, use
`CURRENT`.
"""

FIRST = 1

# Revision 2

# The closes carry out an `add` or `delete` on a review's effective date if the review did not.
DECISIONS_ON_REVIEW_DAYS = 2
# A deletion's exit price counts on any day from a rebalance to the next open, and several do not dilute each other.
EXIT_PRICES_AT_REBALANCES = 2
# A stock merger whose acquirer is itself acquired that day is followed to the last survivor.
CHAINED_MERGERS = 2
# A spun-off company that has yet to trade, or to be screened, stays through a rebalance.
SPIN_OFFS_OUTLAST_REBALANCES = 2
# An `add` decision overrules an exit flag that was raised while the security was a constituent.
ADD_OVERRULES_FLAG = 2
# An exit flag may be spelt in any way that a file may spell it, and an announced deal raises `exit_announced`.
FLAGS_READ_IN_FULL = 2
# A listing that has ended stays ended, even if closes go on arriving.
ENDED_DESPITE_CLOSES = 2
# Under `late_dividend: ignore`, a final amount with no estimate before it is ignored too.
NO_TRUE_UP_WITHOUT_ESTIMATE = 2
# A review's selection is carried through the exits, mergers and spin-offs up to its weighting date.
EVENTS_BEFORE_WEIGHTING = 2
# A review's share counts include the shares that deals and rights issues have created since they were taken.
COUNTS_INCLUDE_ISSUES = 2
# A review reads a long-halted constituent's last close, counts suspensions as days without trades, and applies one
# day's actions in the calculation's order.
HISTORY_THROUGH_HALTS = 2

# Revision 3

# Caps and limits outlive a change of weighting method.
LIMITS_OUTLIVE_METHOD = 3
# An `add` decision stops a phased exit.
ADD_STOPS_PHASED_EXIT = 3
# An acquirer replaces its target if the rulebook sets no screen between reviews.
UNSCREENED_ACQUIRERS = 3
# An exit flag counts from its first row, however old.
FLAGS_FROM_FIRST_ROW = 3

CURRENT = 3
