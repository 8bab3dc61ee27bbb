"""One model of a log's lives: its parameters, their priors, and the likelihood.

The likelihood is that of the Kalman filter's surprises, taken as normal. It rests on means and
variances alone, so its estimates are consistent under every law. All parameters are logarithms,
each counted from a rough first guess.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from degrade_env.fitting.life.filtering import Filtered, Parameters, Readings, filtered
from degrade_env.fitting.life.forms import AGES, SEEN, Form, curves
from degrade_env.fitting.life.lives import Lives
from degrade_env.support.arrays import Flags, Floats

# The prior deviations of a slot's rate, the dispersion, a slot's own share in that, and the error.
_RATE = 1.5
_DISPERSION = 2.5
_SLOT_DISPERSION = 1.0
_ERROR = 1.5
# The prior medians and deviations of the part variation, and of how a factor wanders.
_VARIATION = (0.15, 1.0)
_WANDER = (0.02, 1.2)
# With more slots than this, they share one dispersion.
_FEW_SLOTS = 8
# In a log too short to show its scatter, an increment is taken to vary by this share, and
# the priors of noise are narrowed, or they would let every reading be noise alone.
_USUAL_SCATTER = 0.2
_SHOWS_SCATTER = 4
_NARROWED = 0.4
# In units of all the wear seen. It keeps a log with no noise at all from dividing by 0.
_LEAST_ERROR = 1e-5
_HALF = int(np.searchsorted(AGES, 0.5))


@dataclass(frozen=True, eq=False)
class Scale:
    """First guesses and units, which every model of one log shares.

    Attributes:
        wears: by slot, whether it does.
        unit: about the most wear in a life.
        speeds, shares: by slot that wears, its rate in that unit, and its share of the wear.
        step, scatter: the mean and the deviation of an increment, in that unit.
        is_thin: the log is too short to show its scatter.
    """

    wears: Flags
    unit: float
    speeds: Floats
    shares: Floats
    step: float
    scatter: float
    is_thin: bool
    has_moves: bool


def scale_of(lives: Lives, wears: Flags) -> Scale:
    rates = np.where(wears, lives.rates, 0.0)[lives.slot]
    before = (lives["wear"] + rates * lives["head_start"]) * lives.starts
    unit = float(np.bincount(lives.life, before + rates * lives.duration).max())
    steps = (rates * lives.duration)[rates * lives.duration > 0]
    scatter = max(lives.scatter, 1e-3 * steps.mean())
    if is_thin := bool(len(steps) - wears.sum() < _SHOWS_SCATTER):
        scatter = max(scatter, _USUAL_SCATTER * steps.mean())
    worn = np.bincount(lives.slot, rates * lives.duration, len(wears))[wears]
    speeds = lives.rates[wears] / unit
    return Scale(
        wears,
        unit,
        speeds,
        worn / worn.sum(),
        steps.mean() / unit,
        scatter / unit,
        is_thin,
        lives.has_moves,
    )


@dataclass(frozen=True, eq=False)
class Model:
    """
    Attributes:
        varies: parts have factors.
        error: the reading error, if it is not to be estimated.
        wanders: a part's factor changes by a random walk.
        hastens: a factor speeds up a part's clock, and does not multiply its wear.
    """

    scale: Scale
    form: Form
    varies: bool
    error: float | None = None
    wanders: bool = False
    hastens: bool = False

    @functools.cached_property
    def priors(self) -> dict[str, tuple[float, ...]]:
        """The deviations of the parameters, group by group."""
        slots = len(self.scale.speeds)
        width = _NARROWED if self.scale.is_thin else 1
        return {
            "rates": (_RATE,) * slots,
            "dispersion": (width * _DISPERSION,),
            "by slot": (width * _SLOT_DISPERSION,) * slots * (1 < slots <= _FEW_SLOTS),
            "error": (width * _ERROR,) * (self.error is None),
            "variation": _VARIATION[1:] * self.varies,
            "wander": _WANDER[1:] * self.wanders,
            "shape": self.form.deviations,
        }

    @functools.cached_property
    def deviations(self) -> Floats:
        return np.concatenate(list(self.priors.values()))

    def split(self, points: Floats) -> dict[str, Floats]:
        ends = np.cumsum([len(group) for group in self.priors.values()])
        return dict(zip(self.priors, np.split(points, ends[:-1], axis=-1), strict=True))

    def parameters(
        self, points: Floats, gauge_step: float = 0.0, cells: int = SEEN - 1
    ) -> Parameters:
        """For a point in each row."""
        scale = self.scale
        found = self.split(points.clip(-25, 25))
        # The rates' mean sets the curve's height, which leaves the ages on one scale.
        height = found["rates"] @ scale.shares[:, None]
        speeds, dispersions = np.zeros((2, len(points), len(scale.wears)))
        shapes = curves(self.form, found["shape"], cells)
        fastest = scale.speeds.max()
        shares = scale.speeds / fastest * np.exp(found["rates"] - height)
        if not scale.has_moves:
            # Such a log shows each slot's wear, so the prior is on that. One on the speeds would
            # favour a curve that flattens, once for each slot.
            shares **= 1 / (np.log(shapes[:, _HALF, None]) / np.log(AGES[_HALF])).clip(0.25, 4)
        speeds[:, scale.wears] = fastest * shares
        by_slot = found["dispersion"] + (found["by slot"] if self.priors["by slot"] else 0)
        dispersions[:, scale.wears] = scale.scatter**2 / scale.step / 2 * np.exp(by_slot)
        errors = (
            scale.scatter / 3 * np.exp(found["error"]).sum(axis=1) + (self.error or 0) / scale.unit
        )
        rounding = np.hypot(gauge_step / scale.unit / 12**0.5, _LEAST_ERROR)
        return Parameters(
            curves=np.exp(height) * shapes,
            speeds=speeds,
            dispersions=dispersions,
            errors=np.hypot(errors, rounding),
            variations=_VARIATION[0] * np.exp(found["variation"]).sum(axis=1),
            wanders=_WANDER[0] * np.exp(found["wander"]).sum(axis=1),
        )

    def filtered(self, lives: Lives, points: Floats) -> Filtered:
        parameters = self.parameters(points, lives.gauge_step)
        return filtered(_readings(lives, self.scale.unit), parameters, self.hastens)

    def counted(self, lives: Lives) -> Flags:
        """The readings in the likelihood. One in a slot at rest is often copied, and not taken."""
        return np.asarray(~lives.starts & self.scale.wears[lives.slot])


def losses(found: Filtered) -> Floats:
    """Minus the log-likelihood of each reading, given those before it, but for a constant."""
    return (np.log(found.variances) + found.surprises**2 / found.variances) / 2


@functools.lru_cache(maxsize=4)
def _readings(lives: Lives, unit: float) -> Readings:
    columns = lives["level"] / unit, lives["wear"] / unit, lives["head_start"]
    flags = (lives[name] > 0 for name in ("is_exact", "has_changed"))
    arrays: tuple[Any, ...] = lives.starts, lives.slot, lives.duration, *columns, *flags
    return Readings(*(array.copy() for array in arrays))
