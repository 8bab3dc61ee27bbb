"""The system, its files and its dynamics."""
