"""This project's own optimizer."""
