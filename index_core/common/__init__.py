"""Small things that every layer needs: the clock, the home, files and words."""
