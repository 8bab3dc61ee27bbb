"""Fitted value iteration, for any number of slots."""
