"""The forms that an average part's wear may take against its age.

Here an age of 1 is about the oldest in the log, and each curve passes through (1, 1). A form is a
model of the logarithm of the curve's slope, with a normal prior on its parameters.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from degrade_env.support.arrays import Floats

# Curves are tabulated at these ages. The first `SEEN` lie at the squares of equal steps.
SEEN = 145
OLDEST = 2.25
AGES = np.r_[np.linspace(0, OLDEST**0.5, SEEN) ** 2, np.geomspace(OLDEST, 3_000, 81)[1:]]
MIDDLES = (AGES[1:] + AGES[:-1]) / 2
_AT_ONE = int(np.abs(AGES - 1).argmin())
# Closer at first, where parts run in.
KNOTS = np.array([0, 0.03, 0.07, 0.13, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0])
_RAMPS = ((MIDDLES - KNOTS[:-1, None]) / np.diff(KNOTS)[:, None]).clip(0, 1)
_STEEPEST = 30.0


class Form(NamedTuple):
    """`slopes` takes a row of parameters for each curve, and gives its slope in each cell."""

    name: str
    deviations: tuple[float, ...]
    slopes: Callable[[Floats], Floats]


def curves(form: Form, shapes: Floats, cells: int = len(MIDDLES)) -> Floats:
    """A row for each curve, at the first `cells` + 1 of the `AGES`."""
    wear = np.zeros((len(shapes), cells + 1))
    np.cumsum(form.slopes(shapes)[:, :cells] * np.diff(AGES)[:cells], axis=1, out=wear[:, 1:])
    return np.asarray(wear / wear[:, _AT_ONE, None])


def power_of(shapes: Floats) -> Floats:
    return np.asarray(np.exp(shapes[:, 0].clip(-2.3, 2.3)))


def _exp(logs: Floats) -> Floats:
    return np.asarray(np.exp(logs.clip(-_STEEPEST, _STEEPEST)))


def _power(shapes: Floats) -> Floats:
    return np.asarray(np.diff(AGES ** power_of(shapes)[:, None]) / np.diff(AGES))


LINE = Form("none", (), lambda shapes: np.ones((len(shapes), len(MIDDLES))))
POWER = Form("power", (0.6,), _power)
CURVE = Form("curve", (0.6,) * len(_RAMPS), lambda shapes: _exp(shapes @ _RAMPS))
# These serve forecasts alone. Cracks and knees gather pace as the first does. The second differs
# little from a power in the ages seen, and much beyond them.
EXPONENTIAL = Form("exponential", (1.0,), lambda shapes: _exp(shapes * MIDDLES))
BENT = Form("two powers", (0.6, 1.0), lambda s: _power(s) * _exp(s[:, 1:] * np.log1p(4 * MIDDLES)))
