"""From readings to a decision."""
