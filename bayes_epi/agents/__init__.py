"""Models that follow individual people."""
