"""Which review, rulebook and committee decision applies on a day, and who must agree to a change."""
