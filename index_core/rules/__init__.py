"""Rulebooks, and the review rules that they combine. The rules take and return frames, and store nothing."""
