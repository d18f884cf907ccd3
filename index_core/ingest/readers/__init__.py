"""Opening files of each format."""
