"""What corrected inputs do to published results."""
