"""The RL benchmark: tasks, reference scores, and the scoring of a policy against them."""
