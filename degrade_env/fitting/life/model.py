"""One model of a log's lives: its parameters, their priors, and the likelihood.

While a part's age grows from a to a′, it gains on average f × (Λ(a′) − Λ(a)) of wear, where f is
its factor. The variance of that gain is in proportion to it, and each reading has an error.

The likelihood is the Gaussian quasi-likelihood of the Kalman filter's innovations ν, with their
variances S:

    −log L = Σ (log S + ν² / S) / 2,  but for a constant.

It rests on means and variances alone, so its estimates are consistent under every law. A point is a
vector of parameters. Each is the logarithm of a quantity over a rough first guess of it, or else a
shape parameter of Λ, and has a normal prior about 0. `points` has a row for each of many points,
which a fit tries or draws from its posterior, so that they are all filtered at once.

Wear is counted in `Scale.unit`, and an age of 1 is about the oldest in the log. A slot's speed is
the age that a part gains there in a unit of time.
"""

import functools
from dataclasses import dataclass

import numpy as np

from degrade_env.fitting.life.filtering import Filtered, Parameters, ReadingColumns, filtered
from degrade_env.fitting.life.forms import AGES, FITTED_AGES, AgeingForm, curves
from degrade_env.fitting.life.lives import Lives
from degrade_env.support.arrays import Flags, Floats

# The priors are round numbers by judgement. They are wide, so that they matter only in a short log.
# Each `_DEVIATION` is the prior standard deviation of a logarithm: 1 lets a quantity be some 2.7
# times its first guess.
_RATE_DEVIATION = 1.5
_DISPERSION_DEVIATION = 2.5
# A slot's dispersion, about the one that all the slots share.
_SLOT_DISPERSION_DEVIATION = 1.0
_ERROR_DEVIATION = 1.5
# The coefficient of variation of the parts' factors. Each `_MEDIAN` is a prior's median.
_VARIATION_MEDIAN = 0.15
_VARIATION_DEVIATION = 1.0
# The standard deviation of the random change in a part's factor, over a unit of age.
_WANDER_MEDIAN = 0.02
_WANDER_DEVIATION = 1.2

# With more slots than this, they share one dispersion. By judgement, to keep the parameters few.
_MOST_DISPERSIONS = 8
# A log with fewer degrees of freedom than this is thin: too short to show its scatter. The three
# settings for such a log are by judgement.
_FREEDOM_TO_SHOW_SCATTER = 4
# In a thin log, an increment is taken to vary by at least this share.
_SCATTER_IF_THIN = 0.2
# In any other log it varies by at least this share, so that the first guesses of noise are not 0.
_LEAST_SCATTER = 1e-3
# In a thin log the priors of noise are narrowed by this, or every reading could be noise alone.
_NARROWING_IF_THIN = 0.4
# The first guess of the reading error is an increment's standard deviation over this. It is only
# the middle of a wide prior, and gives the gauge about a fifth of an increment's variance.
_SCATTER_OVER_ERROR = 3
# Round limits on the power that turns a slot's wear into its speed, against extreme speeds.
_POWER_LIMITS = (0.25, 4)
# The least reading error, in the model's unit. It keeps a log without noise from dividing by 0.
_LEAST_ERROR = 1e-5
# A limit on each parameter, against overflow.
_LARGEST_PARAMETER = 25
# `AGES` is the grid of ages at which Λ is tabulated. A *cell* lies between two neighbouring ones.
_INDEX_OF_HALF_AGE = int(np.searchsorted(AGES, 0.5))


@dataclass(frozen=True, eq=False)
class Scale:
    """First guesses and units, which every model of one log shares.

    Attributes:
        wears: by slot, whether parts wear there. The other slots are at rest, as a spare is.
        unit: the model's unit of wear, in the log's. It is about the most wear in a life.
        speeds: by slot that wears, its rate in that unit.
        wear_shares: by slot that wears, its share of all the wear.
        mean_increment: in that unit.
        scatter: the standard deviation of an increment, in that unit.
        is_thin: the log is too short to show its scatter.
        has_moves: some part changes its slot.
    """

    wears: Flags
    unit: float
    speeds: Floats
    wear_shares: Floats
    mean_increment: float
    scatter: float
    is_thin: bool
    has_moves: bool


def scale_of(lives: Lives, wears: Flags) -> Scale:
    # The arrays of `lives` have an entry for each reading, with the `duration` since the one
    # before. Its `rates` are by slot: all the wear there over all the time.
    rates = np.where(wears, lives.rates, 0.0)[lives.slot]
    expected_gain = rates * lives.duration
    # A part that is not new when first read has either the `wear` that it had already, or a
    # `head_start`, the time that it had run. The other is 0.
    wear_at_start = np.where(lives.starts, lives["wear"] + rates * lives["head_start"], 0.0)
    unit = float(np.bincount(lives.life, wear_at_start + expected_gain).max())
    increments = expected_gain[expected_gain > 0]
    is_thin = bool(len(increments) - wears.sum() < _FREEDOM_TO_SHOW_SCATTER)
    least_relative_scatter = _SCATTER_IF_THIN if is_thin else _LEAST_SCATTER
    scatter = max(lives.scatter, least_relative_scatter * increments.mean())
    wear_by_slot = np.bincount(lives.slot, expected_gain, len(wears))[wears]
    return Scale(
        wears=wears,
        unit=unit,
        speeds=lives.rates[wears] / unit,
        wear_shares=wear_by_slot / wear_by_slot.sum(),
        mean_increment=increments.mean() / unit,
        scatter=scatter / unit,
        is_thin=is_thin,
        has_moves=lives.has_moves,
    )


@dataclass(frozen=True, eq=False)
class Model:
    """A form of ageing, which is a family of curves Λ such as the powers, and any other effects.

    Attributes:
        varies: parts have factors.
        error: the reading error, if it is not to be estimated.
        wanders: a part's factor changes by a random walk.
        hastens: a factor f speeds up a part's ageing, so that its wear is Λ(f a) and not f Λ(a).
    """

    scale: Scale
    form: AgeingForm
    varies: bool
    error: float | None = None
    wanders: bool = False
    hastens: bool = False

    @functools.cached_property
    def prior_groups(self) -> dict[str, tuple[float, ...]]:
        """The parameters' prior deviations, by group. A group that the model lacks is empty."""
        slots = len(self.scale.speeds)
        narrowing = _NARROWING_IF_THIN if self.scale.is_thin else 1
        slot_dispersions = slots if 1 < slots <= _MOST_DISPERSIONS else 0
        return {
            "rates": (_RATE_DEVIATION,) * slots,
            "dispersion": (narrowing * _DISPERSION_DEVIATION,),
            "slot dispersions": (narrowing * _SLOT_DISPERSION_DEVIATION,) * slot_dispersions,
            "error": (narrowing * _ERROR_DEVIATION,) if self.error is None else (),
            "variation": (_VARIATION_DEVIATION,) if self.varies else (),
            "wander": (_WANDER_DEVIATION,) if self.wanders else (),
            "shape": self.form.prior_deviations,
        }

    @functools.cached_property
    def prior_deviations(self) -> Floats:
        return np.concatenate(list(self.prior_groups.values()))

    def split(self, points: Floats) -> dict[str, Floats]:
        """The columns of these points, by group."""
        ends = np.cumsum([len(group) for group in self.prior_groups.values()])
        return dict(zip(self.prior_groups, np.split(points, ends[:-1], axis=-1), strict=True))

    def parameters(
        self, points: Floats, gauge_step: float = 0.0, cells: int = FITTED_AGES - 1
    ) -> Parameters:
        """The filter's parameters for each row of `points`, with curves of so many cells.

        `gauge_step` is what the readings are rounded to, or 0. The default cells cover the ages
        of a log, and a forecast asks for more.
        """
        groups = self.split(points.clip(-_LARGEST_PARAMETER, _LARGEST_PARAMETER))
        # Λ as [point, age], scaled so that Λ(1) = 1.
        unit_curves = curves(self.form, groups["shape"], cells)
        # What the slots' log rates have in common scales the curve, and only their differences
        # change the speeds. So the oldest age stays near 1, whatever the rates are.
        log_height = groups["rates"] @ self.scale.wear_shares[:, None]
        return Parameters(
            curves=np.exp(log_height) * unit_curves,
            speeds=self._speeds(groups["rates"] - log_height, unit_curves),
            dispersions=self._dispersions(groups),
            errors=self._errors(groups, gauge_step),
            variations=_VARIATION_MEDIAN * _exp_or_zero(groups["variation"]),
            wanders=_WANDER_MEDIAN * _exp_or_zero(groups["wander"]),
        )

    def filtered(self, lives: Lives, points: Floats) -> Filtered:
        parameters = self.parameters(points, lives.gauge_step)
        return filtered(_readings(lives, self.scale.unit), parameters, self.hastens)

    def counted(self, lives: Lives) -> Flags:
        """Which readings count in the likelihood.

        A life's first has no prediction. One in a slot at rest is often copied, and not measured.
        """
        return np.asarray(~lives.starts & self.scale.wears[lives.slot])

    def _speeds(self, log_rates: Floats, unit_curves: Floats) -> Floats:
        scale = self.scale
        fastest = scale.speeds.max()
        relative_speeds = scale.speeds / fastest * np.exp(log_rates)
        if not scale.has_moves:
            # Without moves, a log shows how far each slot wears, so the parameters and their priors
            # describe that. Priors on the speeds would favour a curve that flattens, once for each
            # slot. If Λ is about age^power, a slot's speed is its wear^(1 / power). Since Λ(1) = 1,
            # the curve's height at the age ½ gives that power.
            half = _INDEX_OF_HALF_AGE
            power = np.log(unit_curves[:, half, None]) / np.log(AGES[half])
            relative_speeds **= 1 / power.clip(*_POWER_LIMITS)
        return self._for_all_slots(fastest * relative_speeds)

    def _dispersions(self, groups: dict[str, Floats]) -> Floats:
        log_dispersions = groups["dispersion"]
        if self.prior_groups["slot dispersions"]:
            log_dispersions = log_dispersions + groups["slot dispersions"]
        # The first guess is that half of an increment's variance is the wear's.
        first_guess = self.scale.scatter**2 / self.scale.mean_increment / 2
        return self._for_all_slots(first_guess * np.exp(log_dispersions))

    def _errors(self, groups: dict[str, Floats], gauge_step: float) -> Floats:
        """The reading error, with the gauge's rounding added."""
        if self.error is None:
            first_guess = self.scale.scatter / _SCATTER_OVER_ERROR
            errors = first_guess * _exp_or_zero(groups["error"])
        else:
            errors = np.full(len(groups["error"]), self.error / self.scale.unit)
        # A uniform rounding error has the standard deviation step / √12.
        rounding = np.hypot(gauge_step / self.scale.unit / 12**0.5, _LEAST_ERROR)
        return np.asarray(np.hypot(errors, rounding))

    def _for_all_slots(self, of_wearing_slots: Floats) -> Floats:
        """The values as [point, slot], with 0 for the slots at rest."""
        values = np.zeros((len(of_wearing_slots), len(self.scale.wears)))
        values[:, self.scale.wears] = of_wearing_slots
        return values


def reading_losses(run: Filtered) -> Floats:
    """Minus the log-likelihood of each reading, given those before it, but for a constant."""
    return (np.log(run.variances) + run.innovations**2 / run.variances) / 2


def _exp_or_zero(group: Floats) -> Floats:
    """By point, the exponential of a group's one parameter, or 0 if the group is empty."""
    return np.asarray(np.exp(group).sum(axis=1))


@functools.lru_cache(maxsize=4)
def _readings(lives: Lives, unit: float) -> ReadingColumns:
    # pandas may hand out read-only views, for which the filter would be compiled once more.
    return ReadingColumns(
        starts=lives.starts.copy(),
        slot=lives.slot.copy(),
        duration=lives.duration.copy(),
        level=lives["level"] / unit,
        wear=lives["wear"] / unit,
        head_start=lives["head_start"].copy(),
        # At a life's start: the level is a new part's nominal one, and so has no reading error.
        is_exact=lives["is_exact"] > 0,
        # At a life's start: the part has just changed its pace, so its factor may be anything.
        has_changed=lives["has_changed"] > 0,
    )
