"""Random futures of parts, under posterior draws of a model of ageing that was fitted to a log.

A part has the wear x, the factor f and the age a at its last reading, drawn from what the filter
knows of it. While its age grows by s, an average part gains m = Λ(a + s) − Λ(a), and it reaches

    x + m + (f − 1) ∂m/∂f + f √(dispersion·m) Z.

The factor scales the whole increment, and so its noise too. The slope ∂m/∂f is just m, unless the
factor also bears on the part's age. x is on the scale of a level, and need not be 0 when new.

A path here is one such future. One standard normal Z serves every s, so a path is smooth, and has
the right variance at each time. The age 1 is about the oldest in the log, and a slot's speed is the
age gained in a unit of time.

The factor's logarithm also wanders, by a random walk whose standard deviation over a unit of age is
the parameter `wanders`. In the term (f − 1), f is moved by that walk's mean over s.
"""

from dataclasses import dataclass

import numpy as np

from degrade_env.fitting.life.filtering import AGE, FASTER_AGE, NUDGE, Parameters
from degrade_env.fitting.life.forms import AGES, CELL_WIDTHS
from degrade_env.model.wear.estimate import Estimate, draw_parts
from degrade_env.support.arrays import Flags, Floats, Integers

# The range in which bisection seeks the age that a part has left. The curves are tabulated at the
# `AGES`, whose last is thousands of times the log's oldest. Half of that counts as never.
_LEAST_AGE_LEFT = 1e-6
_MOST_AGE_LEFT = AGES[-1] / 2
# So many halvings of that range find the age to 2 parts in 100,000.
_BISECTIONS = 20
# A factor wanders for at most this much age, which keeps a far forecast finite. By judgement.
_LONGEST_WANDER = 3
# A slow part gains at least m times this power of f. It is a choice: a higher power lets the linear
# formula hold for longer, and lets a slow part come nearer to stopping.
_FLOOR_POWER = 3


@dataclass(frozen=True, eq=False)
class ModelDraws:
    """Draws of a model, and of what it makes of each life. Arrays have a row for each draw.

    Attributes:
        parameters: the model's. Its `curves` are Λ at each of the `AGES`, and its `errors` are the
            reading errors. Its speeds and dispersions are by slot.
        hastens: whether the wear is Λ(f a), and not f Λ(a). The draws may mix both models.
        ends: as [draw, life, column], what the filter knows at each life's last reading. The
            columns are the fields of an `Estimate`, and then `FASTER_AGE`: the age that the part
            would have if its factor were 1 + `NUDGE`.
        unit: the model's unit of wear, in the log's.
    """

    parameters: Parameters
    hastens: Flags
    ends: Floats
    unit: float

    @property
    def count(self) -> int:
        return len(self.hastens)


class WearPaths:
    """`count` futures of each of some lives. Answers are as [future, life], in the log's units.

    `lives` are indices into `models.ends`, and `slots` has the slot in which each of them stays.
    """

    def __init__(
        self,
        models: ModelDraws,
        lives: Integers,
        slots: Integers,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        # By future, its draw of the model. A draw may serve several.
        draw = (np.arange(count) * models.count // count)[:, None]
        self._draw = draw
        self._models = models
        ends = np.moveaxis(models.ends[draw, lives], -1, 0)
        self._age = ends[AGE]
        self._faster_age = ends[FASTER_AGE]
        self._speed = models.parameters.speeds[draw, slots]
        self._dispersion = models.parameters.dispersions[draw, slots]

        # Two normals draw the present wear and factor, and the other three are the shocks to come.
        normals = rng.standard_normal((5, *self._age.shape))
        self._wear, self._factor = draw_parts(Estimate(*ends[:FASTER_AGE]), normals[:2])
        self._wear_shock, self._wander_shock, gauge_shock = normals[2:]
        self._reading_error = models.parameters.errors[draw] * gauge_shock

    def reading_after(self, time: Floats) -> Floats:
        """The level that the gauge shows this long after the last reading."""
        wear = self._wear_after(self._speed * time)
        return np.asarray(self._models.unit * (wear + self._reading_error))

    def time_until(self, level: Floats) -> Floats:
        """The time until the true wear reaches this level, by bisection on the log of the age."""
        limit = level / self._models.unit
        low = np.full(self._age.shape, np.log(_LEAST_AGE_LEFT))
        high = np.full(self._age.shape, np.log(_MOST_AGE_LEFT))
        never = (self._wear_after(np.exp(high)) < limit) | (self._speed == 0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_over = self._wear_after(np.exp(middle)) >= limit
            low = np.where(is_over, low, middle)
            high = np.where(is_over, middle, high)
        time = np.where(never, np.inf, np.exp(high) / self._speed.clip(1e-300))
        return np.where(self._wear >= limit, 0.0, time)

    def _wear_after(self, age_gained: Floats) -> Floats:
        # ∂m/∂f is a finite difference, from a second part whose factor is 1 + `NUDGE`.
        hastens = self._models.hastens[self._draw]
        clock_factor = np.where(hastens, 1 + NUDGE, 1.0)
        wear_factor = np.where(hastens, 1.0, 1 + NUDGE)
        mean = self._mean_gain(self._age, age_gained)
        faster_mean = self._mean_gain(self._faster_age, age_gained * clock_factor) * wear_factor

        # A random walk's mean over a stretch has a third of the variance of its end.
        wander = self._models.parameters.wanders[self._draw]
        wander_deviation = wander * np.sqrt(np.minimum(age_gained, _LONGEST_WANDER) / 3)
        factor = self._factor * np.exp(wander_deviation * self._wander_shock)

        linearised = mean + (factor - 1) * (faster_mean - mean) / NUDGE
        # The linearised gain of a slow part can be 0 or less, so it gets a positive floor.
        floor = np.where(factor < 1, mean * factor**_FLOOR_POWER, 0.0)
        noise = self._wear_shock * self._factor * np.sqrt(self._dispersion * mean)
        return np.asarray(self._wear + np.maximum(linearised, floor) + noise)

    def _mean_gain(self, age: Floats, age_gained: Floats) -> Floats:
        """Λ(a + s) − Λ(a), on each future's curve."""
        curves = self._models.parameters.curves
        ages = np.array([age, age + age_gained])
        cell = (np.searchsorted(AGES, ages, "right") - 1).clip(0, len(AGES) - 2)
        low = curves[self._draw, cell]
        high = curves[self._draw, cell + 1]
        before, after = low + (high - low) * (ages - AGES[cell]) / CELL_WIDTHS[cell]
        return np.asarray((after - before).clip(0))
