"""Whether stored settings are today's, although another machine may have rounded them."""

import math
from typing import Any

from degrade_env.support.fingerprint import differ

# Processors and their libraries agree to about 1e-15 in one operation. A long sum loses more.
_ROUNDING = 1e-9


def same(one: Any, other: Any, scale: float = 0.0) -> bool:
    """Of plain data, in which a key "code" holds a fingerprint.

    The numbers in a list are compared at the `scale` of its largest, since one that should be 0
    may be all rounding error.
    """
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(
            not differ(one[key], other[key]) if key == "code" else same(one[key], other[key])
            for key in one
        )
    if isinstance(one, list) and isinstance(other, list):
        largest = max((abs(entry) for entry in one if isinstance(entry, float)), default=0.0)
        return len(one) == len(other) and all(
            same(a, b, largest) for a, b in zip(one, other, strict=True)
        )
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=_ROUNDING, abs_tol=4 * math.ulp(scale))
    return bool(one == other)
