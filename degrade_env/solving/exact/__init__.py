"""Markov chains and value iteration on a grid, for two or three slots."""
