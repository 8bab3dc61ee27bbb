"""From an inspection log to a system."""
