"""Cutting a family by its whole numbers.

The best values of the other parameters differ between choices, so one search would settle on the
choice that it happened to tune first.
"""

import dataclasses
import itertools
import math
from collections.abc import Sequence

import degrade_env.support.own_optimizers  # noqa: F401
from degrade_env.support.arrays import Floats
from degrade_env.tuning.families import PolicyFamily
from optimizers.protocol import SettingError

# More choices than this are a scale to search along, and would leave too little for each.
_MOST_CHOICES = 6


def by_whole_numbers(plateaus: Sequence[PolicyFamily]) -> list[PolicyFamily]:
    return [piece for plateau in plateaus for piece in _choices_in(plateau)]


def _choices_in(family: PolicyFamily) -> list[PolicyFamily]:
    """The family with its whole numbers fixed in each way, if they are few and not all it has."""
    space = family.space
    names = list(family.bounds)
    values = {
        names[axis]: range(int(space.lower[axis]), int(space.upper[axis]) + 1)
        for axis in space.integers
    }
    has_others = any(low < high for n, (low, high) in family.bounds.items() if n not in values)
    count = math.prod(own.stop - own.start for own in values.values())
    if not (has_others and 1 < count <= _MOST_CHOICES):
        return [family]
    pieces = []
    for choice in itertools.product(*values.values()):
        fixed = {name: (value, value) for name, value in zip(values, choice, strict=True)}
        pieces.append(dataclasses.replace(family, bounds={**family.bounds, **fixed}))
    return pieces if all(map(_has_room, pieces)) else [family]


def _has_room(family: PolicyFamily) -> bool:
    """An order among the parameters may leave a choice no room to search in."""
    try:
        return family.space.dimension > 0
    except SettingError:
        return False


def region_of(point: Floats, family: PolicyFamily) -> PolicyFamily:
    """The family with a point's whole numbers, and with any of its values that lie outside it."""
    fixed = {}
    for axis, (name, (low, high)) in enumerate(family.bounds.items()):
        is_choice = axis in family.space.integers and len(_choices_in(family)) > 1
        if is_choice or not low <= point[axis] <= high:
            fixed[name] = (float(point[axis]), float(point[axis]))
    return dataclasses.replace(family, bounds={**family.bounds, **fixed})
