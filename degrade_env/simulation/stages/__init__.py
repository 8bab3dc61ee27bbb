"""The stages of a step. Each does one thing to a whole block."""
