"""Rulebooks and the review rules they compose. Frames in, frames out."""
