"""The stochastic response surface method of the paper."""
