"""The forms that an average part's wear Λ may take against its age t.

The caller scales the ages so that the oldest in the log is about 1. Each curve here is scaled to
pass through (1, 1), and the caller multiplies it by a fitted height. A form models the curve's
slope Λ′ up to a constant, with shape parameters θ whose priors are normal about 0:

    none          Λ′ = 1, so parts do not age
    power         Λ = t^p, with p = exp θ
    curve         log Λ′ is a broken line, which rises by θₖ between the knots k and k + 1
    exponential   Λ′ = exp(θt)
    two powers    Λ′ = t^(p − 1) (1 + 4t)^θ₂, with p = exp θ₁

The 4 is a choice, by which the second power sets in at about the age ¼.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from degrade_env.support.arrays import Floats

# Curves are tabulated at the `AGES`. A cell is the stretch between two of them.
# The first `FITTED_AGES` serve a fit. They are (i / 96)² for i = 0, …, 144, so the age 1 is among
# them and a square root finds an age's cell. They reach well past 1, to `OLDEST_FITTED`, since the
# oldest age in a log is only roughly 1.
# The rest serve forecasts: 80 geometric steps of 9% each, up to an age that is as good as never.
FITTED_AGES = 145
OLDEST_FITTED = 2.25
AGES = np.r_[
    np.linspace(0, OLDEST_FITTED**0.5, FITTED_AGES) ** 2,
    np.geomspace(OLDEST_FITTED, 3_000, 81)[1:],
]
CELL_MIDDLES = (AGES[1:] + AGES[:-1]) / 2
CELL_WIDTHS = np.diff(AGES)
INDEX_OF_AGE_ONE = int(np.abs(AGES - 1).argmin())
# The ages at the knots of the form "curve". They are closer at first, where parts run in.
KNOTS = np.array([0, 0.03, 0.07, 0.13, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0])
# As [knot, cell]: 0 before the knot, rising to 1 at the next, and 1 from there on. So beyond the
# last knot the slope Λ′ is constant.
_RAMPS = ((CELL_MIDDLES - KNOTS[:-1, None]) / np.diff(KNOTS)[:, None]).clip(0, 1)
# A limit on a slope's logarithm, against overflow.
_MOST_LOG_SLOPE = 30.0
# A power lies between 1/10 and 10.
_MOST_LOG_POWER = 2.3


class AgeingForm(NamedTuple):
    """A family of curves.

    Attributes:
        name: as users give it, and as results report it.
        prior_deviations: the prior standard deviation of each shape parameter.
        slopes: from a row of shape parameters for each curve, to its slope in each cell.
    """

    name: str
    prior_deviations: tuple[float, ...]
    slopes: Callable[[Floats], Floats]


def curves(form: AgeingForm, shapes: Floats, cells: int) -> Floats:
    """Λ as [curve, age], at the first `cells` + 1 of the `AGES`. They must reach the age 1.

    `shapes` has a row of θ for each curve, so that many trial values or posterior draws can be
    worked out at once.
    """
    wear = np.zeros((len(shapes), cells + 1))
    np.cumsum(form.slopes(shapes)[:, :cells] * CELL_WIDTHS[:cells], axis=1, out=wear[:, 1:])
    return np.asarray(wear / wear[:, INDEX_OF_AGE_ONE, None])


def fitted_wear_at(ages: Floats | float, curve: Floats) -> Floats:
    """The wear at these ages, on a curve that is tabulated at the ages that serve a fit."""
    return np.asarray(np.interp(ages, AGES[:FITTED_AGES], curve))


def power_of(shapes: Floats) -> Floats:
    """The power p of each row of shape parameters."""
    return np.asarray(np.exp(shapes[:, 0].clip(-_MOST_LOG_POWER, _MOST_LOG_POWER)))


def _bounded_exp(log_slopes: Floats) -> Floats:
    return np.asarray(np.exp(log_slopes.clip(-_MOST_LOG_SLOPE, _MOST_LOG_SLOPE)))


def _line_slopes(shapes: Floats) -> Floats:
    return np.ones((len(shapes), len(CELL_MIDDLES)))


def _power_slopes(shapes: Floats) -> Floats:
    # This is the mean slope in each cell, which is finite even where Λ′(0) is not.
    return np.asarray(np.diff(AGES ** power_of(shapes)[:, None]) / CELL_WIDTHS)


def _curve_slopes(shapes: Floats) -> Floats:
    return _bounded_exp(shapes @ _RAMPS)


def _exponential_slopes(shapes: Floats) -> Floats:
    return _bounded_exp(shapes * CELL_MIDDLES)


def _two_power_slopes(shapes: Floats) -> Floats:
    second_power = shapes[:, 1:]
    return _power_slopes(shapes) * _bounded_exp(second_power * np.log1p(4 * CELL_MIDDLES))


# The forms and their priors were chosen by judgement, in view of the backtests on public data in
# benchmarks/forecasts.py. A wider prior follows a sharper change of slope, and also more noise.
LINE = AgeingForm("none", (), _line_slopes)
POWER = AgeingForm("power", (0.6,), _power_slopes)
CURVE = AgeingForm("curve", (0.6,) * len(_RAMPS), _curve_slopes)
# Only forecasts use the exponential. Cracks, and batteries past their knee, gather pace like this.
EXPONENTIAL = AgeingForm("exponential", (1.0,), _exponential_slopes)
# Only forecasts use this form. It can be close to a single power over the ages in the log, and yet
# far from it at later ones.
TWO_POWERS = AgeingForm("two powers", (0.6, 1.0), _two_power_slopes)
