"""What can be done at an inspection: the actions, the moves and the renewals."""
