"""What an index holds while it is being calculated."""
