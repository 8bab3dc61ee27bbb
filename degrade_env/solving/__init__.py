"""Exact costs, optimal policies, and bounds on the optimum."""
