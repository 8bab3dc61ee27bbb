"""The long-run cost of a policy by simulation, with its uncertainty."""
