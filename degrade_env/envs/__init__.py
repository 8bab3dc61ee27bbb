"""Gymnasium environments over the dynamics."""
