"""Near-optimal policies for any number of slots, by fitted value iteration.

`fitted_values.py` fits a network to whole cycles, for like parts that are replaced together.
`by_part` fits another, for the systems that have no such cycles or whose wear is not all known.
"""
