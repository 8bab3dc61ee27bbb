"""Adapters for other people's policies: functions, networks and trained agents."""
