"""From readings to a decision. `advising.py` is the way in, and lists the steps."""
