"""Whether stored settings are today's, although another machine may have rounded them."""

import math
from typing import Any

from degrade_env.support.fingerprint import differ

# Processors and their libraries agree to about 1e-15 in one operation. A long sum loses more.
_RELATIVE_TOLERANCE = 1e-9
# A number that should be 0 may be off by this many units in the last place of its list's largest.
# Both tolerances are by judgement.
_ROUNDING_ULPS = 4


def same(one: Any, other: Any, scale: float = 0.0) -> bool:
    """Whether two pieces of plain data agree but for rounding. A key "code" holds a fingerprint.

    The numbers in a list are compared at the `scale` of its largest, since one that should be 0
    may be all rounding error.
    """
    if isinstance(one, dict) and isinstance(other, dict):
        if one.keys() != other.keys():
            return False
        return all(_same_entry(key, one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        if len(one) != len(other):
            return False
        largest = max((abs(entry) for entry in one if isinstance(entry, float)), default=0.0)
        return all(same(a, b, largest) for a, b in zip(one, other, strict=True))
    if isinstance(one, float) and isinstance(other, float):
        rounding = _ROUNDING_ULPS * math.ulp(scale)
        return math.isclose(one, other, rel_tol=_RELATIVE_TOLERANCE, abs_tol=rounding)
    return bool(one == other)


def _same_entry(key: str, one: Any, other: Any) -> bool:
    if key == "code":
        # Fingerprints from two versions of Python cannot be compared, and pass as the same.
        return not differ(one, other)
    return same(one, other)
