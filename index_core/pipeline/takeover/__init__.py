"""Taking an index over from a calculation agent: its files, the parallel run, and going live."""
