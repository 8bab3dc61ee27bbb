"""From an inspection log to increments of wear."""
