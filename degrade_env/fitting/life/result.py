"""A fitted model of ageing and variation, in the log's units and in a system's terms."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from degrade_env.fitting.life.estimation import Fitted
from degrade_env.fitting.life.forms import AGES, CURVE, KNOTS, LINE, POWER, SEEN, power_of
from degrade_env.fitting.life.selection import Selection
from degrade_env.model.ageing import MOST_VARIATION, Ageing, continued
from degrade_env.support.arrays import Floats

Interval = tuple[float, float]

ERRORS = ["reading_error", "reading_error_low", "reading_error_high"]
_DRAWS = 1_000
_ENDS = (0.025, 0.975)
# A system file gets a curve's points at its knots, and halfway between.
_POINTS = np.interp(np.arange(1, 2 * len(KNOTS) - 1) / 2, np.arange(len(KNOTS)), KNOTS)


class Terms(NamedTuple):
    """A system's `ageing` with its interval, and the estimates by slot that go with it."""

    ageing: Ageing
    interval: tuple[Ageing, Ageing]
    by_slot: pd.DataFrame


@dataclass(frozen=True, eq=False)
class LifeModel:
    """Each array has the estimate in its first row, and then draws of it.

    Attributes:
        form: "none", "power" or "curve".
        slots: their names.
        curves: an average part's wear at the first of the forms' `AGES`.
        speeds, dispersions: by slot, as in `Parameters`.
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
        return self.form == LINE.name and self.variation == 0

    def terms(self, level: float, worn_before: float = 0.0) -> "Terms":
        """For parts that fail at this wear.

        `worn_before` is wear that came before the log's best reading, at about the first pace seen.
        """
        ages = AGES[:SEEN]
        tenth, whole = (np.array([np.interp(a, ages, c) for c in self.curves]) for a in (0.1, 1))
        ageing: Ageing = 1.0
        interval: tuple[Ageing, Ageing] = self.power_interval
        if self.form == LINE.name:
            lives = level / whole
        elif self.form == POWER.name and not worn_before:
            ageing = float(f"{self.power:.4g}")
            lives = (level / whole) ** (1 / np.log10(whole / tenth))
        else:
            wear = np.array([np.interp(_POINTS, ages, curve) for curve in self.curves])
            ages = np.pad(0.1 * worn_before / tenth[:, None] + _POINTS, [(0, 0), (1, 0)])
            wear = np.pad(worn_before + wear, [(0, 0), (1, 0)])
            lives = np.array([continued(level, *row) for row in zip(wear, ages, strict=True)])
            ages = ages / lives[:, None]
            wear = wear / level
            draws = [continued(ages[0], *row) for row in zip(ages, wear, strict=True)]
            ageing, low, high = (
                tuple(zip(ages[0, 1:].tolist(), own[1:].tolist(), strict=True))
                for own in (wear[0], *np.quantile(draws, _ENDS, axis=0))
            )
            interval = low, high
        rates = level * self.speeds / lives[:, None]
        columns = {"rate_stderr": _stderr(rates)}
        for name, values in ("rate", rates), ("volatility", np.sqrt(self.dispersions * rates)):
            low, high = np.quantile(values[1:], _ENDS, axis=0)
            columns |= {name: values[0], f"{name}_low": low, f"{name}_high": high}
        errors = self.error, *self.error_interval
        columns |= dict(zip(ERRORS, np.tile(errors, (len(self.slots), 1)).T, strict=True))
        return Terms(ageing, interval, pd.DataFrame(columns, index=self.slots))

    def slopes(self) -> tuple[Floats, Floats]:
        """The wear at the start of each stretch of life, and the pace in it over the mean pace."""
        wear = np.interp(KNOTS, AGES[:SEEN], self.curves[0])
        return wear[:-1], np.diff(wear) / np.diff(KNOTS) / wear[-1]


def life_model(selection: Selection, found: Fitted) -> LifeModel:
    model = found.model
    lives = found.lives
    unit = found.model.scale.unit
    parameters = model.parameters(points := _with_draws(found))
    general = selection.general.model.split(_with_draws(selection.general))["shape"]
    powers = power_of(model.split(points)["shape"] if model.form == POWER else general)
    variations = parameters.variations
    if not model.varies:
        variations = selection.general.model.parameters(_with_draws(selection.general)).variations
    errors = model.parameters(points, lives.gauge_step).errors * unit * (model.error != 0)
    errors = errors if model.error is None else np.full(len(points), model.error)
    # A head start means that the first readings were of parts that had worn for that long.
    ahead = (parameters.speeds[0, lives.slot] * lives["head_start"])[lives.starts]
    new = lives.new - unit * float(np.median(np.interp(ahead, AGES[:SEEN], parameters.curves[0])))
    return LifeModel(
        form=model.form.name,
        slots=lives.slots,
        power=float(powers[0]) if model.form != CURVE else np.nan,
        power_interval=_interval(powers),
        variation=min(float(variations[0]), MOST_VARIATION) * model.varies,
        variation_interval=_interval(variations)
        if model.varies
        else (0.0, _interval(variations)[1] or np.inf),
        error=float(errors[0]),
        error_interval=_interval(errors),
        curves=parameters.curves * unit,
        speeds=parameters.speeds,
        dispersions=parameters.dispersions * unit,
        new=new,
        seen=float(lives["level"].max() - new),
    )


def _with_draws(found: Fitted) -> Floats:
    return np.vstack([found.point, found.draws(_DRAWS, np.random.default_rng(0))])


def _interval(values: Floats) -> Interval:
    low, high = np.quantile(values[1:], _ENDS).tolist()
    return low, high


def _stderr(values: Floats) -> Floats:
    """From the quartiles, which a few wild extrapolations do not move."""
    return np.asarray(np.diff(np.quantile(values[1:], [0.25, 0.75], axis=0), axis=0)[0] / 1.349)
