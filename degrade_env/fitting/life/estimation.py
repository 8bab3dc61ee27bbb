"""Fitting one model: the posterior's mode by Fisher scoring, and Laplace's approximation about it.

A `Model` says how the parts of one log wear, such as which `form` their ageing curve has. The loss
is minus its log posterior density. The Kalman filter gives each reading an innovation ν with the
variance S, which adds (log S + ν² / S) / 2 to the loss if the reading is `counted`. All are but a
life's first, and those in slots without wear, such as a spare's. With z = ν / √S, and the
derivatives a = ∂ν / √S and b = ∂log S by the parameters, the readings give the loss

    the gradient  Σ a z + b (1 − z²) / 2,  and Fisher's information  Σ a aᵀ + b bᵀ / 2.

Both are divided by the design effect, and the prior's terms are added. The posterior is taken to be
normal, with the inverse of that information as its covariance. A point is a vector of parameters,
whose priors are normal about 0 with the standard deviations `prior_deviations`.
"""

import dataclasses
import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from degrade_env.fitting.life.forms import CURVE
from degrade_env.fitting.life.lives import Lives
from degrade_env.fitting.life.model import Model, reading_losses
from degrade_env.support.arrays import Flags, Floats

# The step of the forward differences. The parameters are of the order of 1.
_DIFFERENCE_STEP = 1e-5
# The folds of the cross-validation, by judgement. Each costs one run of the filter.
_FOLDS = 8
# A search has ended when the next step would gain less log-likelihood than this. That is a seventh
# of a standard error from the mode.
_LEAST_GAIN = 0.01
# Round limits on a search's time, and on one step's length. Most parameters are logarithms.
_MOST_ITERATIONS = 60
_LONGEST_STEP = 3.0
# Added to a sum of squares, so that innovations that are all 0 do not divide by 0.
_TINY = 1e-9


class _Sensitivities(NamedTuple):
    """z for each counted reading, and a and b as [parameter, counted reading]."""

    standardised: Floats
    innovation: Floats
    log_variance: Floats


class _Derivatives(NamedTuple):
    """The loss's gradient, and the information that stands for its Hessian."""

    gradient: Floats
    information: Floats

    def newton_step(self) -> Floats:
        """The step to subtract from the point."""
        return np.asarray(linalg.lstsq(self.information, self.gradient, lapack_driver="gelsy")[0])


@dataclass(frozen=True, eq=False)
class Fitted:
    """A model of some lives, at one point of its parameters.

    Attributes:
        design_effect: how many times over the readings repeat the same evidence. The log-likelihood
            is divided by it. Callers take it from an earlier fit's `design_effect_of_visits`.
    """

    model: Model
    lives: Lives
    point: Floats
    design_effect: float = 1.0

    @functools.cached_property
    def loss(self) -> float:
        """Minus the log posterior density, but for a constant."""
        return float(self.losses_at(self.point[None])[0])

    def losses_at(self, points: Floats) -> Floats:
        """The loss at each row of `points`. The filter's results are [point, reading]."""
        filtered = self.model.filtered(self.lives, points)
        from_readings = reading_losses(filtered) @ self.model.counted(self.lives)
        from_prior = ((points / self.model.prior_deviations) ** 2).sum(axis=1) / 2
        losses = from_readings / self.design_effect + from_prior
        return np.asarray(np.nan_to_num(losses, nan=np.inf))

    @functools.cached_property
    def derivatives(self) -> _Derivatives:
        return self._derivatives_from(slice(None))

    @functools.cached_property
    def covariance_root(self) -> Floats:
        """A matrix R for which RᵀR is the posterior's covariance. A row is a principal axis."""
        precisions, axes = np.linalg.eigh(self.derivatives.information)
        # No direction is less certain than the widest prior, except by rounding.
        least_precision = self.model.prior_deviations.max() ** -2
        return np.asarray((axes / np.sqrt(precisions.clip(least_precision))).T)

    @property
    def log_evidence(self) -> float:
        """The log of the marginal likelihood, but for a constant."""
        log_posterior_volume = np.linalg.slogdet(self.covariance_root)[1]
        log_prior_volume = np.log(self.model.prior_deviations).sum()
        return float(log_posterior_volume - log_prior_volume - self.loss)

    @property
    def design_effect_of_visits(self) -> float:
        """The design effect of readings at one visit, which share their load and their gauge.

        It is the variance of the sums of z by visit, over what independent readings would give.
        """
        standardised = self._sensitivities.standardised
        visits = self.lives.table["visit"].to_numpy()[self.model.counted(self.lives)]
        squares_by_visit = (np.bincount(visits, standardised) ** 2).sum()
        return max(1.0, float(squares_by_visit / (standardised @ standardised + _TINY)))

    @property
    def tail_inflation(self) -> float:
        """How many times more the squared innovations vary than normal ones would, or 1.

        Heavy tails make a gain in likelihood noisier, so a richer model must gain that much more.
        """
        squares = self._sensitivities.standardised**2
        # The square of a normal variable has a variance of twice its squared mean.
        return max(1.0, float(squares.var() / (2 * squares.mean() ** 2 + _TINY)))

    @functools.cached_property
    def held_out_score(self) -> float:
        """The log-likelihood of each visit's readings, under parameters fitted without them.

        The visits are dealt out to the folds in turn. The fit without a fold is one Newton step
        from the fit to all. The sum over the readings is not divided by the design effect.
        """
        counted = self.model.counted(self.lives)
        visits = np.unique(self.lives["visit"][counted], return_inverse=True)[1]
        folds = visits % _FOLDS
        points = [
            self.point - self._derivatives_from(folds != fold).newton_step()
            for fold in range(_FOLDS)
        ]
        losses = reading_losses(self.model.filtered(self.lives, np.array(points)))[:, counted]
        return -float(losses[folds, np.arange(len(folds))].sum())

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        """Points from Laplace's approximation."""
        return self.point + rng.standard_normal((count, len(self.point))) @ self.covariance_root

    @functools.cached_property
    def _sensitivities(self) -> _Sensitivities:
        # The first row is the point itself, and each of the others has one parameter moved.
        size = len(self.point)
        points = self.point + _DIFFERENCE_STEP * np.eye(size + 1, size, -1)
        filtered = self.model.filtered(self.lives, points)
        counted = self.model.counted(self.lives)
        innovations = filtered.innovations.compress(counted, axis=1)
        variances = filtered.variances.compress(counted, axis=1)
        deviations = np.sqrt(variances[0])
        return _Sensitivities(
            standardised=innovations[0] / deviations,
            innovation=(innovations[1:] - innovations[0]) / (deviations * _DIFFERENCE_STEP),
            log_variance=(variances[1:] - variances[0]) / (variances[0] * _DIFFERENCE_STEP),
        )

    def _derivatives_from(self, readings: Flags | slice) -> _Derivatives:
        """The derivatives, from the prior and the counted readings that `readings` selects."""
        z, a, b = (array[..., readings] for array in self._sensitivities)
        gradient = a @ z + b @ (1 - z**2) / 2
        information = a @ a.T + b @ b.T / 2
        prior_precision = self.model.prior_deviations**-2
        return _Derivatives(
            gradient / self.design_effect + prior_precision * self.point,
            information / self.design_effect + np.diag(prior_precision),
        )


def fit_model(
    model: Model, lives: Lives, near: Fitted | None = None, design_effect: float = 1.0
) -> Fitted:
    """The posterior's mode. `near` is the fit of a similar model, from which the search starts."""
    starts = _starting_points(model, near)
    modes = [_descend(Fitted(model, lives, start, design_effect)) for start in starts]
    return min(modes, key=lambda mode: mode.loss)


def _starting_points(model: Model, near: Fitted | None) -> list[Floats]:
    """The prior's mean, but with `near`'s values for the groups of parameters that both have.

    A group is the parameters of one kind, such as the slots' rates. The group "shape" is the ageing
    curve's, and means something else under another form.
    """
    prior_mean = np.zeros(len(model.prior_deviations))
    if near is None:
        return [prior_mean]
    has_new_form = near.model.form != model.form
    known = near.model.split(near.point)
    groups = model.split(prior_mean)
    for name, group in groups.items():
        if len(known[name]) == len(group) and not (name == "shape" and has_new_form):
            groups[name] = known[name]
    start = np.concatenate(list(groups.values()))
    # CURVE is the free form, whose log slope is a broken line. Its posterior has local modes, in
    # which it follows one slot and takes another's misfit for noise. So it gets a second start.
    wearing_slots = len(model.scale.speeds)
    if has_new_form and model.form == CURVE and wearing_slots > 1:
        return [start, prior_mean]
    return [start]


def _descend(start: Fitted) -> Fitted:
    """Fisher scoring in a trust region."""

    # SciPy asks for the loss and each derivative separately. The cache lets them share their work.
    @functools.lru_cache(maxsize=2)
    def from_bytes(point: bytes) -> Fitted:
        return dataclasses.replace(start, point=np.frombuffer(point))

    def at(point: Floats) -> Fitted:
        return from_bytes(point.tobytes())

    def stop_if_close(point: Floats) -> None:
        derivatives = at(point).derivatives
        expected_gain = derivatives.gradient @ derivatives.newton_step() / 2
        if expected_gain < _LEAST_GAIN:
            raise StopIteration

    result = optimize.minimize(  # type: ignore[call-overload]
        lambda point: at(point).loss,
        start.point,
        method="trust-exact",
        jac=lambda point: at(point).derivatives.gradient,
        hess=lambda point: at(point).derivatives.information,
        callback=stop_if_close,
        options={"maxiter": _MOST_ITERATIONS, "max_trust_radius": _LONGEST_STEP},
    )
    return at(result.x)
