"""Fitting one model: its best parameters, their uncertainty, and how well it predicts."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from degrade_env.fitting.life.forms import CURVE
from degrade_env.fitting.life.lives import Lives
from degrade_env.fitting.life.model import Model, losses
from degrade_env.support.arrays import Floats

_STEP = 1e-5
_FOLDS = 8
# A search has ended when the next step would gain less log-likelihood than this.
_CLOSE_ENOUGH = 0.01


@dataclass(frozen=True, eq=False)
class Fitted:
    """A model at one point.

    Attributes:
        redundancy: how many times over the readings repeat the same evidence. The likelihood is
            divided by it.
    """

    model: Model
    lives: Lives
    point: Floats
    redundancy: float = 1.0

    @functools.cached_property
    def _slopes(self) -> tuple[Floats, Floats, Floats]:
        """By counted reading: its score, and how its surprise and its log variance move."""
        nudged = self.point + _STEP * np.eye(len(self.point) + 1, len(self.point), -1)
        found = self.model.filtered(self.lives, nudged)
        counted = self.model.counted(self.lives)
        surprises, variances = (array.compress(counted, axis=1) for array in found[:2])
        deviations = np.sqrt(variances[0])
        moves = (
            (surprises[1:] - surprises[0]) / (deviations * _STEP),
            (variances[1:] - variances[0]) / (variances[0] * _STEP),
        )
        return surprises[0] / deviations, *moves

    @functools.cached_property
    def loss(self) -> float:
        """Minus the log posterior density, but for a constant."""
        return float(self.losses_at(self.point[None])[0])

    def losses_at(self, points: Floats) -> Floats:
        of_readings = losses(self.model.filtered(self.lives, points)) @ self.model.counted(
            self.lives
        )
        total = of_readings / self.redundancy + ((points / self.model.deviations) ** 2).sum(1) / 2
        return np.asarray(np.nan_to_num(total, nan=np.inf))

    @functools.cached_property
    def derivatives(self) -> tuple[Floats, Floats]:
        return self._derivatives_from(slice(None))

    def _derivatives_from(self, rows: np.ndarray | slice) -> tuple[Floats, Floats]:
        """The gradient of the loss, and Fisher's information, from these counted readings."""
        scores, means, logs = (array[..., rows] for array in self._slopes)
        gradient = means @ scores + logs @ (1 - scores**2) / 2
        information = means @ means.T + logs @ logs.T / 2
        prior = self.model.deviations**-2
        return (
            gradient / self.redundancy + prior * self.point,
            information / self.redundancy + np.diag(prior),
        )

    @functools.cached_property
    def root(self) -> Floats:
        """Of the posterior's covariance, by Laplace's approximation. A row for each axis."""
        sizes, axes = np.linalg.eigh(self.derivatives[1])
        return np.asarray((axes / np.sqrt(sizes.clip(self.model.deviations.max() ** -2))).T)

    @property
    def evidence(self) -> float:
        """The log of the marginal likelihood, but for a constant."""
        volume = np.linalg.slogdet(self.root)[1] - np.log(self.model.deviations).sum()
        return float(volume - self.loss)

    @property
    def seen_redundancy(self) -> float:
        """The design effect of visits: readings taken together share their load and gauge."""
        scores = self._slopes[0]
        visits = self.lives.table["visit"].to_numpy()[self.model.counted(self.lives)]
        return max(1.0, float((np.bincount(visits, scores) ** 2).sum() / (scores @ scores + 1e-9)))

    @property
    def heavy_tails(self) -> float:
        """How many times more the squared surprises vary than normal ones would, or 1."""
        squares = self._slopes[0] ** 2
        return max(1.0, float(squares.var() / (2 * squares.mean() ** 2 + 1e-9)))

    @functools.cached_property
    def held_out_score(self) -> float:
        """The log-likelihood of each visit's readings, under parameters fitted without them.

        Each fold's fit is one Newton step from the fit to all.
        """
        counted = self.model.counted(self.lives)
        folds = np.unique(self.lives["visit"][counted], return_inverse=True)[1] % _FOLDS
        points = [
            self.point - _newton_step(*self._derivatives_from(folds != k)) for k in range(_FOLDS)
        ]
        each = losses(self.model.filtered(self.lives, np.array(points)))[:, counted]
        return -float(each[folds, np.arange(len(folds))].sum())

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        return self.point + rng.standard_normal((count, len(self.point))) @ self.root


def fit_model(
    model: Model, lives: Lives, near: Fitted | None = None, redundancy: float = 1.0
) -> Fitted:
    """The posterior's mode. `near` says where to start."""
    known = near.model.split(near.point) if near else {}
    guesses = [known]
    if near and near.model.form != model.form:
        del known["shape"]
        # A free curve has other modes, in which it serves one slot and takes another for noise.
        guesses += [{}] * (model.form == CURVE and len(model.scale.speeds) > 1)
    groups = model.split(np.zeros(len(model.deviations))).items()
    starts = (
        np.concatenate([g[n] if 0 < len(own) == len(g.get(n, ())) else own for n, own in groups])
        for g in guesses
    )
    found = (_descend(Fitted(model, lives, start, redundancy)) for start in starts)
    return min(found, key=lambda fitted: fitted.loss)


def _descend(start: Fitted) -> Fitted:
    """Fisher scoring in a trust region."""

    @functools.lru_cache(maxsize=2)
    def at(point: bytes) -> Fitted:
        return dataclasses.replace(start, point=np.frombuffer(point))

    def stop_if_close(point: Floats) -> None:
        gradient, information = at(point.tobytes()).derivatives
        if gradient @ _newton_step(gradient, information) < 2 * _CLOSE_ENOUGH:
            raise StopIteration

    found = optimize.minimize(  # type: ignore[call-overload]
        lambda point: at(point.tobytes()).loss,
        start.point,
        method="trust-exact",
        jac=lambda point: at(point.tobytes()).derivatives[0],
        hess=lambda point: at(point.tobytes()).derivatives[1],
        callback=stop_if_close,
        options={"maxiter": 60, "max_trust_radius": 3.0},
    )
    return at(found.x.tobytes())


def _newton_step(gradient: Floats, information: Floats) -> Floats:
    return np.asarray(linalg.lstsq(information, gradient, lapack_driver="gelsy")[0])
