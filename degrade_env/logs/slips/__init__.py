"""Slips of typing and of units that spoil a whole visit, and their mends."""
