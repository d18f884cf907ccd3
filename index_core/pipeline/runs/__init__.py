"""Takes stored indexes through long stretches of history."""
