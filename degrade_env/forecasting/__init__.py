"""The remaining life of each part in a log."""
