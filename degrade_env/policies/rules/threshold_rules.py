"""The threshold rule (L, M) for one system at a time, with each measure of imbalance.

Replace when any wear reaches M. Otherwise reallocate when the mean or the largest gap exceeds L.

`gap_limit` is L, `replace_at` is M, and `slots` tells which slots are the faster. `@rule` compiles
a function into a family of policies. With `wear_only`, the function is passed just the wear of each
slot, and not the rest of the observation.
"""

from degrade_env.model.dynamics import NOTHING, REALLOCATE, REPLACE
from degrade_env.policies.compiler.frames import Slots
from degrade_env.policies.compiler.rule import rule
from degrade_env.policies.rules.gaps import largest_gap, mean_gap_exceeds, worst_wear
from degrade_env.support.arrays import Floats


@rule(wear_only=True)
def mean_gap(wear: Floats, gap_limit: float, replace_at: float, *, slots: Slots) -> int:
    if worst_wear(wear) >= replace_at:
        return REPLACE
    return REALLOCATE if mean_gap_exceeds(wear, slots, gap_limit) else NOTHING


@rule(wear_only=True)
def max_gap(wear: Floats, gap_limit: float, replace_at: float, *, slots: Slots) -> int:
    if worst_wear(wear) >= replace_at:
        return REPLACE
    return REALLOCATE if largest_gap(wear, slots) > gap_limit else NOTHING
