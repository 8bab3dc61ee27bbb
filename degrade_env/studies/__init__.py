"""Comparing optimizers by their true regret, over systems and repeats."""
