"""What if: the cost of a system as one of its numbers varies."""
