"""The long-run cost of a policy, simulated or exact."""
