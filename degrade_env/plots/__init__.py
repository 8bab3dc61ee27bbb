"""Figures of results. Nothing below this layer loads matplotlib."""
