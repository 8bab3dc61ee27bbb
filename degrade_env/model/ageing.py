"""Parts that age and differ.

In each interval a part's *age* a grows by its slot's drift μδ (Nelson's cumulative exposure), and
an average part of that age has the wear Λ(a). Its increment follows the slot's law with

    the mean m = Λ(a + μδ) − Λ(a)    and    the variance m σ² / μ,

as if the interval had lasted m / μ. That is a time change (Whitmore and Schenkelberg, 1997). The
increment is multiplied by the part's own hidden *factor*, lognormal with the mean 1 (Lawless and
Crowder, 2004).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError

# A system's field `ageing` gives Λ. It is either the power q in Λ(a) = D (a / D)^q, where 1 is no
# ageing, or the pairs [age, wear] of a broken line, both in units of the failure level D.
Ageing = float | Sequence[Sequence[float]]

# The limits on the power q of Λ. Beyond them, nearly all the wear comes in one interval.
LEAST_POWER = 0.1
MOST_POWER = 10.0
# Round limits, chosen by judgement, on the factors' coefficient of variation and on the points of
# a curve.
MOST_VARIATION = 3.0
_MOST_PAIRS = 1_000


def checked_ageing(value: Any) -> float | tuple[tuple[float, ...], ...]:
    """The field `ageing` as a power or as pairs. Pairs on the diagonal become the power 1."""
    if not checks.is_array(value):
        return checks.number("ageing", value, minimum=LEAST_POWER, maximum=MOST_POWER)
    rows = checks.listed("ageing", value)
    if not 0 < len(rows) <= _MOST_PAIRS or not all(np.ndim(row) for row in rows):
        raise InputError(
            f"ageing must be a power, such as 2, or a list of up to {_MOST_PAIRS:,} pairs "
            "[age, wear] in units of the failure level, such as [[0.8, 0.5], [1, 1]]"
        )
    pairs = [checks.numbers(f"ageing[{index}]", row, 2) for index, row in enumerate(rows)]
    points = pairs if pairs[0] == (0, 0) else [(0.0, 0.0), *pairs]
    if len(points) < 2 or (np.diff(points, axis=0) <= 0).any():
        raise InputError("ageing must rise from [0, 0]: each pair's age and wear above the last's")
    return 1.0 if all(age == wear for age, wear in pairs) else tuple(pairs)


@dataclass(frozen=True)
class AgeingCurve:
    """Λ and its inverse, for arrays. `level` is the failure level D, the unit of `ageing`."""

    ageing: Ageing
    level: float

    @property
    def power(self) -> float:
        """q in Λ(a) = D (a / D)^q, or 0 for a curve through points."""
        return self.ageing if isinstance(self.ageing, float) else 0.0

    @property
    def points(self) -> Floats:
        """A row of ages and one of wear, from 0. Empty for a power."""
        if self.power:
            return np.empty((2, 0))
        # The user's pairs may have the origin already, and `unique` drops the second one.
        pairs = np.unique([(0, 0), *np.array(self.ageing)], axis=0)
        return np.ascontiguousarray(self.level * pairs.T)

    def wear_at(self, age: Any) -> Floats:
        """Λ(age), the wear of an average part."""
        ages, wears = self.points
        return self._along(age, self.power, ages, wears)

    def age_at(self, wear: Any) -> Floats:
        """The age at which an average part has this wear."""
        ages, wears = self.points
        inverse_power = 1 / self.power if self.power else 0.0
        return self._along(wear, inverse_power, wears, ages)

    def _along(self, x: Any, power: float, xs: Floats, ys: Floats) -> Floats:
        """The power curve at x, or if `power` is 0 the broken line through `xs` and `ys`."""
        x = np.maximum(x, 0.0)
        if power:
            return np.asarray(x if power == 1 else self.level * (x / self.level) ** power)
        return continued(x, xs, ys)


def continued(x: Any, xs: Floats, ys: Floats) -> Floats:
    """The broken line through the points, continued at its last slope."""
    slope = (ys[-1] - ys[-2]) / (xs[-1] - xs[-2])
    return np.asarray(np.interp(x, xs, ys) + slope * np.maximum(x - xs[-1], 0))


def factor_at(score: Any, variation: Any) -> Any:
    """The lognormal with the mean 1 and this coefficient of variation, at a normal score."""
    log_deviation = log_spread(variation)
    return np.exp(log_deviation * score - log_deviation**2 / 2)


def log_spread(variation: Any) -> Any:
    """The standard deviation of a factor's logarithm."""
    return np.sqrt(np.log1p(np.square(variation)))
