"""Maintenance policies, and the adapter that runs any of them on a batch."""
