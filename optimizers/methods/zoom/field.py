"""The Gaussian field behind `Zoom`, seen through a lens that magnifies the best point.

A stationary field has one length on each axis, so it cannot fit both a wide landscape and a
valley that is a thousandth as wide. Each axis is therefore stretched around a centre c to

    u = asinh((x − c) / r) / (2 ℓ asinh(1 / 2r)),

which is linear within the focus r and logarithmic beyond it. A large r is no lens at all, and ℓ
is then the usual length. The field is Matérn 5/2 in u, plus given noise, plus a misfit for what
no smooth field follows. Its variance, the misfit, ℓ and r maximise their posterior density, so
the data decide how far to zoom in.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from optimizers.methods.kriging import condition, sensitivity
from optimizers.protocol import Floats


class _Prior(NamedTuple):
    """Log-normal. `shared` is the deviation that all axes share, and `spread` each one's own."""

    typical: float
    shared: float
    spread: float
    limits: tuple[float, float]


# Values arrive on a scale of 0 to 2.
_VARIANCE = _Prior(1.0, 2.0, 0.0, (1e-3, 1e4))
_MISFIT = _Prior(0.05**2, 3.0, 0.0, (1e-8, 4.0))
# Times √d, as distances in a cube grow so. The axes are tied, or 20 of them would overfit.
_LENGTH = _Prior(0.5, 1.5, 0.7, (1e-2, 1e2))
# Next to no lens until the data ask for one, and then as strong as floats allow.
_FOCUS = _Prior(0.3, 2.0, 1.5, (1e-10, 10.0))
# A share of the variance, added so that repeated points still factorise.
_JITTER = 1e-9
# A fit starts from the last, which one more batch barely moves, so few steps will do.
_FIRST_STEPS = 45
_LATER_STEPS = 15
# L-BFGS-B first steps by the whole gradient. Scaled by this, it stays in the bounds.
_DAMPING = 0.1


class Data(NamedTuple):
    """`noise` is a covariance matrix, and `roughness` is each point's multiple of the misfit."""

    points: Floats
    values: Floats
    noise: Floats
    roughness: Floats


class Field:
    """Points are in the unit cube."""

    def __init__(self, dimension: int) -> None:
        length = _LENGTH._replace(typical=_LENGTH.typical * dimension**0.5)
        priors = [(_VARIANCE, 1), (_MISFIT, 1), (length, dimension), (_FOCUS, dimension)]
        self._typical = np.log([p.typical for p, count in priors for _ in range(count)])
        self._limits = np.log([p.limits for p, count in priors for _ in range(count)]).tolist()
        blocks = (p.shared**2 + p.spread**2 * np.eye(count) for p, count in priors)
        self._precision = np.linalg.inv(linalg.block_diag(*blocks))
        # The logarithms of the variance, the misfit, each ℓ and each r.
        self.parameters = self._typical
        self._steps = _FIRST_STEPS
        self._centre = np.full(dimension, 0.5)

    def fit(self, data: Data, centre: Floats) -> None:
        self._centre = centre
        self.parameters = optimize.minimize(
            self.loss,
            self.parameters,
            args=(data,),
            jac=True,
            method="L-BFGS-B",
            bounds=self._limits,
            options={"maxfun": self._steps, "ftol": 1e-4},
        ).x
        self._steps = _LATER_STEPS
        self._variance, self.misfit = np.exp(self.parameters[:2])
        self._seen = self.magnified(data.points)
        own = self._prior(self._seen) + np.diag(self.misfit * data.roughness)
        self._factor, self._trend, self._weights = condition(own, data.values, data.noise)

    def magnified(self, points: Floats) -> Floats:
        _, focus, gain = _lens(self.parameters)
        return np.asarray(gain * np.arcsinh((points - self._centre) / focus))

    def moved(self, points: Floats, steps: Floats) -> Floats:
        """Points after steps under the lens, in units of ℓ or of the cube, whichever is less."""
        length, focus, gain = _lens(self.parameters)
        widest = np.arcsinh(1 / focus)
        angles = (self.magnified(points) + steps / np.maximum(length, 1)) / gain
        return np.asarray(self._centre + focus * np.sinh(angles.clip(-widest, widest)))

    def predict(self, points: Floats, caution: float = 0.0) -> Floats:
        """The posterior mean, plus `caution` posterior deviations."""
        shared = self._shared(points)
        mean = np.asarray(self._trend + self._weights @ shared)
        if caution:
            left = self._variance - (self._whitened(shared) ** 2).sum(axis=0)
            mean += caution * np.sqrt(left.clip(0))
        return mean

    def covariance(self, points: Floats) -> Floats:
        explained = self._whitened(self._shared(points))
        return self._prior(self.magnified(points)) - explained.T @ explained

    def loss(self, parameters: Floats, data: Data) -> tuple[float, Floats]:
        """The damped negative log-posterior of the parameters, and its gradient."""
        variance, misfit = np.exp(parameters[:2])
        _, focus, gain = _lens(parameters)
        ratio = (data.points - self._centre) / focus
        seen = gain * np.arcsinh(ratio)
        correlation, slope = _matern(seen, seen)
        np.fill_diagonal(correlation, 1 + _JITTER)
        own = variance * correlation + np.diag(misfit * data.roughness)
        factor, trend, weights = condition(own, data.values, data.noise)
        loss = np.log(factor.diagonal()).sum() + 0.5 * (data.values - trend) @ weights

        by_entry = sensitivity(factor, weights)
        by_pair = variance * by_entry * slope
        by_point = by_pair.sum(axis=1)[:, None] * seen - by_pair @ seen
        edge = 0.5 / focus
        shift = seen * edge / np.hypot(1, edge) / np.arcsinh(edge)
        shift -= gain * ratio / np.hypot(1, ratio)
        gradient = np.r_[
            0.5 * variance * (by_entry * correlation).sum(),
            0.5 * misfit * by_entry.diagonal() @ data.roughness,
            -(by_point * seen).sum(axis=0),
            (by_point * shift).sum(axis=0),
        ]
        pull = self._precision @ (unusual := parameters - self._typical)
        return float(_DAMPING * (loss + 0.5 * pull @ unusual)), _DAMPING * (gradient + pull)

    def _prior(self, magnified: Floats) -> Floats:
        correlation = _matern(magnified, magnified)[0]
        np.fill_diagonal(correlation, 1 + _JITTER)
        return np.asarray(self._variance * correlation)

    def _shared(self, points: Floats) -> Floats:
        return np.asarray(self._variance * _matern(self._seen, self.magnified(points))[0])

    def _whitened(self, shared: Floats) -> Floats:
        return linalg.solve_triangular(self._factor, shared, lower=True, check_finite=False)


def _lens(parameters: Floats) -> tuple[Floats, Floats, Floats]:
    """ℓ, r, and the factor before the asinh."""
    length, focus = np.exp(parameters[2:]).reshape(2, -1)
    return length, focus, 0.5 / (np.arcsinh(0.5 / focus) * length)


def _matern(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """The correlation, and its slope in the distance over that distance."""
    # The cap changes nothing that can be seen, and keeps slow subnormal numbers out of LAPACK.
    distance = np.minimum(np.sqrt(5) * cdist(left, right), 50.0)
    decay = np.exp(-distance)
    near = (1 + distance) * decay
    return near + distance**2 / 3 * decay, -5 / 3 * near
