"""A fitted model of ageing and variation, in the log's units and in a system's terms.

Every interval is the middle 95% of draws from Laplace's approximation to the posterior: a normal
distribution about the mode. A `Fitted` has a `model`, the `lives` that it was fitted to, and that
mode as its `point`. A point is a vector of the model's parameters, on the scale of the fit.

The ageing curve has one of three forms. `LINE`, which is named "none", has no ageing. `POWER` is
Λ = c·t^p at the age t. `CURVE` is free: its log slope is a broken line, with corners at the
`KNOTS`, which are ages from 0 to 1.

In a fit, the age 1 is about the oldest in the log. In a system, it is the age at which an average
part fails. The system's `ageing` is 1 for none, a power, or the (age, wear) points of a curve.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from degrade_env.fitting.estimates import ERROR_COLUMNS
from degrade_env.fitting.life.estimation import Fitted
from degrade_env.fitting.life.forms import CURVE, KNOTS, LINE, POWER, fitted_wear_at, power_of
from degrade_env.model.ageing import MOST_VARIATION, Ageing, continued
from degrade_env.support.arrays import Floats

Interval = tuple[float, float]

# With so many draws, an interval's end is right to about a tenth of a standard error.
_DRAWS = 1_000
_INTERVAL_ENDS = (0.025, 0.975)
# The distance between a normal distribution's quartiles, in standard deviations.
_INTERQUARTILE_RANGE = 1.349
# A curve's first pace is its mean pace up to this age. It is a choice, since the slope
# of a power at the age 0 itself is either 0 or infinite.
_EARLY_AGE = 0.1
# A system file gets a curve's points at the knots after 0, and halfway between each two knots.
_POINT_AGES = np.interp(np.arange(1, 2 * len(KNOTS) - 1) / 2, np.arange(len(KNOTS)), KNOTS)


class Terms(NamedTuple):
    """A system's `ageing` with its 95% `interval`, and the rates and volatilities `by_slot`.

    Unless `ageing` is a curve, the interval is that of a power. For a curve it is a lower and an
    upper curve, which bound the wear at each age separately.
    """

    ageing: Ageing
    interval: tuple[Ageing, Ageing]
    by_slot: pd.DataFrame


@dataclass(frozen=True, eq=False)
class LifeModel:
    """How a log's parts age and differ. An array has the estimate in its first row, then draws.

    Attributes:
        form: "none", "power" or "curve".
        slots: their names.
        power, variation, error: the power of the ageing curve, the variation of parts' factors and
            the reading error. Where the model has no power or no variation, the interval says how
            much of one could be there unnoticed. The form "curve" has the power NaN.
        curves: an average part's wear, tabulated on the grid of ages that `fitted_wear_at` reads.
        speeds: by slot, the age that a part gains in a unit of time.
        dispersions: by slot, the variance that a unit of wear brings.
        new: the level from which the curves count wear.
        seen: the most wear of any part.
    """

    form: str
    slots: list[str]
    power: float
    power_interval: Interval
    variation: float
    variation_interval: Interval
    error: float
    error_interval: Interval
    curves: Floats
    speeds: Floats
    dispersions: Floats
    new: float
    seen: float

    @property
    def is_plain(self) -> bool:
        """Whether parts are alike and do not age."""
        return self.form == LINE.name and self.variation == 0

    def terms(self, level: float, worn_before: float = 0.0) -> Terms:
        """The terms of a system whose failure level D is `level`, which is wear and not a reading.

        `worn_before` is the wear that parts already had when they read `new`, if the log never
        shows them truly new. It is taken to have come at the curve's first pace.
        """
        if self.form == LINE.name:
            failure_ages = level / self._wear_at(1)
            return Terms(1.0, self.power_interval, self._by_slot(level, failure_ages))
        if self.form == POWER.name and not worn_before:
            # If Λ = c·t^p, then Λ(1) / Λ(0.1) = 10^p. This recovers each draw's power.
            powers = np.log10(self._wear_at(1) / self._wear_at(0.1))
            failure_ages = (level / self._wear_at(1)) ** (1 / powers)
            power = float(f"{self.power:.4g}")
            return Terms(power, self.power_interval, self._by_slot(level, failure_ages))
        return self._terms_of_a_curve(level, worn_before)

    def relative_paces(self) -> Floats:
        """The pace of wear between each two of the `KNOTS`, over the mean pace."""
        wear = fitted_wear_at(KNOTS, self.curves[0])
        return np.asarray(np.diff(wear) / np.diff(KNOTS) / wear[-1])

    def _wear_at(self, ages: Floats | float) -> Floats:
        """The wear on each of the curves."""
        return np.array([fitted_wear_at(ages, curve) for curve in self.curves])

    def _terms_of_a_curve(self, level: float, worn_before: float) -> Terms:
        # Each curve's points, from (0, 0). `continued(x, xs, ys)` is the value at x of the broken
        # line through such points, which goes on at its last slope.
        age_before = _EARLY_AGE * worn_before / self._wear_at(_EARLY_AGE)[:, None]
        ages = _from_zero(age_before + _POINT_AGES)
        wear = _from_zero(worn_before + self._wear_at(_POINT_AGES))
        failure_ages = np.array([continued(level, *row) for row in zip(wear, ages, strict=True)])
        # A system's curve counts both age and wear in shares of those at failure.
        ages = ages / failure_ages[:, None]
        wear = wear / level
        # Each draw then has its own ages, so all are read at those of the estimate.
        at_same_ages = [continued(ages[0], *row) for row in zip(ages, wear, strict=True)]
        low, high = np.quantile(at_same_ages, _INTERVAL_ENDS, axis=0)

        def as_points(curve: Floats) -> Ageing:
            return tuple(zip(ages[0, 1:].tolist(), curve[1:].tolist(), strict=True))

        interval = as_points(low), as_points(high)
        return Terms(as_points(wear[0]), interval, self._by_slot(level, failure_ages))

    def _by_slot(self, level: float, failure_ages: Floats) -> pd.DataFrame:
        """The estimates of each slot. A rate is the mean one, over a whole life in that slot."""
        rates = level * self.speeds / failure_ages[:, None]
        volatilities = np.sqrt(self.dispersions * rates)
        columns = {"rate_stderr": _robust_stderr(rates)}
        for name, values in {"rate": rates, "volatility": volatilities}.items():
            low, high = np.quantile(values[1:], _INTERVAL_ENDS, axis=0)
            columns |= {name: values[0], f"{name}_low": low, f"{name}_high": high}
        # All slots share the reading error and the two ends of its interval.
        for name, error in zip(ERROR_COLUMNS, (self.error, *self.error_interval), strict=True):
            columns[name] = np.full(len(self.slots), error)
        return pd.DataFrame(columns, index=self.slots)


def life_model(fit: Fitted, general: Fitted) -> LifeModel:
    """A fit in the log's units.

    The `general` fit has a power, and variation if the log could show any. It gives the intervals
    of whichever of those `fit` lacks.
    """
    model = fit.model
    lives = fit.lives
    # The model counts wear in a unit of its own, which is this much in the log's.
    unit = model.scale.unit
    points = _mode_and_draws(fit)
    parameters = model.parameters(points)
    general_points = _mode_and_draws(general)

    if model.form == POWER:
        powers = power_of(model.split(points)["shape"])
    else:
        powers = power_of(general.model.split(general_points)["shape"])

    if model.varies:
        variation = min(float(parameters.variations[0]), MOST_VARIATION)
        variation_interval = _interval(parameters.variations)
    else:
        variation = 0.0
        _, most_unnoticed = _interval(general.model.parameters(general_points).variations)
        # With too few parts, even the general model has no variation, and nothing bounds it.
        variation_interval = (0.0, most_unnoticed if general.model.varies else np.inf)

    # `model.error` is None if the reading error was estimated, and not given. An estimate includes
    # the error of rounding to the gauge's step.
    if model.error is None:
        errors = model.parameters(points, lives.gauge_step).errors * unit
    else:
        errors = np.full(len(points), model.error)

    # Parts with a `head_start` had run for that time before their first readings. A new part's
    # level then lies below those readings, by the wear of that time. The arrays of `lives` have an
    # entry for each reading, and `starts` flags the first of each life.
    first_ages = (parameters.speeds[0, lives.slot] * lives["head_start"])[lives.starts]
    first_wear = float(np.median(fitted_wear_at(first_ages, parameters.curves[0])))
    new = lives.new - unit * first_wear
    return LifeModel(
        form=model.form.name,
        slots=lives.slots,
        power=float(powers[0]) if model.form != CURVE else np.nan,
        power_interval=_interval(powers),
        variation=variation,
        variation_interval=variation_interval,
        error=float(errors[0]),
        error_interval=_interval(errors),
        curves=parameters.curves * unit,
        speeds=parameters.speeds,
        dispersions=parameters.dispersions * unit,
        new=new,
        seen=float(lives["level"].max() - new),
    )


def _mode_and_draws(fit: Fitted) -> Floats:
    return np.vstack([fit.point, fit.draws(_DRAWS, np.random.default_rng(0))])


def _from_zero(rows: Floats) -> Floats:
    return np.pad(rows, [(0, 0), (1, 0)])


def _interval(values: Floats) -> Interval:
    low, high = np.quantile(values[1:], _INTERVAL_ENDS).tolist()
    return low, high


def _robust_stderr(values: Floats) -> Floats:
    """The standard error from the draws' quartiles, which a few wild extrapolations do not move."""
    low, high = np.quantile(values[1:], [0.25, 0.75], axis=0)
    return np.asarray((high - low) / _INTERQUARTILE_RANGE)
