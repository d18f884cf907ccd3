"""What happens to securities: corporate actions, exit flags and decisions, arranged by day."""
