"""The stages of a review, from the snapshot to the implementation."""
