"""Functions from a log's baseline to findings. `prepare` runs them, and applies their remedies."""
