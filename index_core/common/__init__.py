"""Small helpers that every layer needs: the clock, the home folder, files and messages."""
