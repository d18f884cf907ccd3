"""Where indexes stand, and what operators record by hand."""
