"""A review's rules, stage by stage. Frames in, frames out; nothing dated after a stage's day is read."""

from index_core.rules.eligibility.scores import take_snapshot
from index_core.rules.eligibility.screening import qualifies_between_reviews, screen
from index_core.rules.selection import select
from index_core.rules.weights.weighting import concentration_breaches, weigh

__all__ = ["concentration_breaches", "qualifies_between_reviews", "screen", "select", "take_snapshot", "weigh"]
