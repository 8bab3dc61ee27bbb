"""Cutting a family of policies into a piece for each combination of its whole-number parameters.

The best values of the other parameters differ between combinations, so one search would settle on
the combination that it happened to tune first.

A plateau and a piece are themselves families: the whole one, with narrower or fixed `bounds`. Those
give each parameter's lowest and highest value, and equal ones fix it. A family's `space` has an
axis for each parameter, in the same order, and `space.integers` lists the whole-number axes.
"""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence

# This import stops with a clear error if a user's own file hides the package `optimizers`.
import degrade_env.support.own_optimizers  # noqa: F401
from degrade_env.support.arrays import Floats
from degrade_env.tuning.families import PolicyFamily
from optimizers.protocol import SettingError

# By judgement: more combinations than this are a scale to search along, and would leave too little
# of the budget for each.
_MOST_COMBINATIONS = 6


def by_whole_numbers(plateaus: Sequence[PolicyFamily]) -> list[PolicyFamily]:
    """The pieces of all these plateaus. A plateau that is not worth cutting is one piece."""
    return [piece for plateau in plateaus for piece in _pieces_of(plateau)]


def _pieces_of(family: PolicyFamily) -> list[PolicyFamily]:
    """A piece for each combination of the whole numbers, or else just the family.

    It is cut only if the combinations are few, and each leaves a continuous parameter to search.
    """
    space = family.space
    names = list(family.bounds)
    ranges = {
        names[axis]: range(int(space.lower[axis]), int(space.upper[axis]) + 1)
        for axis in space.integers
    }
    has_continuous = any(
        low < high for name, (low, high) in family.bounds.items() if name not in ranges
    )
    # `len` would overflow on a very wide range.
    combinations = math.prod(values.stop - values.start for values in ranges.values())
    if not (has_continuous and 1 < combinations <= _MOST_COMBINATIONS):
        return [family]
    pieces = [
        _with_fixed(family, dict(zip(ranges, combination, strict=True)))
        for combination in itertools.product(*ranges.values())
    ]
    return pieces if all(map(_has_room, pieces)) else [family]


def _has_room(piece: PolicyFamily) -> bool:
    """Whether anything is left to search.

    A family may require a ≤ b of two parameters, so fixing one can leave no room for the other.
    Making the piece's `space` then raises a `SettingError`.
    """
    try:
        return piece.space.dimension > 0
    except SettingError:
        return False


def region_of(point: Floats, family: PolicyFamily) -> PolicyFamily:
    """The family in which to refine `point`, the answer of a short search on one piece.

    The point's whole numbers are fixed, if the family is cut by them. So is any value outside the
    family's bounds, where a plateau may lie: one that never reallocates can have its L beyond them.
    """
    is_cut = len(_pieces_of(family)) > 1
    fixed = {}
    for axis, (name, (low, high)) in enumerate(family.bounds.items()):
        is_outside = not low <= point[axis] <= high
        if is_outside or (is_cut and axis in family.space.integers):
            fixed[name] = float(point[axis])
    return _with_fixed(family, fixed)


def _with_fixed(family: PolicyFamily, values: Mapping[str, float]) -> PolicyFamily:
    equal_bounds = {name: (value, value) for name, value in values.items()}
    return dataclasses.replace(family, bounds={**family.bounds, **equal_bounds})
