"""Learning hidden rates: the conjugate normal posterior, exact for correlated increments.

The drift μδ has a normal prior with mean m and covariance P, and each increment is the drift
plus noise of covariance S, where Sᵢⱼ = ρᵢⱼ σᵢ σⱼ δ for slots with the correlation ρᵢⱼ. There is a
basis of *modes* in which P is diag(a) and S is diag(1 − a). After n increments whose residuals
(increment − m) add up to e in that basis, a mode's posterior has

    mean − m = a e / (1 + (n − 1) a),    variance = a (1 − a) / (1 + (n − 1) a).

Either matrix may be singular. This module finds the basis and the variances, and the engine updates
the mean at each step. A *root* of a covariance C is a matrix R with R Rᵀ = C.

The update is exact for Wiener's law, and an approximation under any other. It also ignores that the
true drifts are drawn only from the positive part of the prior. It needs each increment to be seen
exactly: where readings err, parts age or differ, or failed ones stand idle, the engine's
`rate_filter.py` learns the rates instead.
"""

from dataclasses import dataclass

import numpy as np

from degrade_env.model.system import System, set_frozen_fields
from degrade_env.model.wear.noise import lower_root
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.native.compiling import compiled
from degrade_env.support.native.structs import Matrix, Struct, Vector

# A drift that is still not positive after this many draws is taken to be 0.
_MAX_REDRAWS = 1_000
# An eigenvalue this small, of a matrix with 1 on its diagonal, is rounding error.
_ROUNDING = 1e-12
# A given covariance may miss being symmetric and semi-definite by this share of its largest entry.
_COVARIANCE_SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class Belief:
    """A normal distribution over the rates μ: a prior or a posterior.

    Attributes:
        mean: a rate for each slot.
        covariance: a matrix, which may be singular.
    """

    mean: Floats
    covariance: Floats

    def __post_init__(self) -> None:
        # The limits are vast (`LARGEST` is 1e30), and let the entries have either sign.
        mean = np.array(checks.numbers("mean", self.mean, minimum=-checks.LARGEST))
        rows = checks.listed("covariance", self.covariance, len(mean))
        limits = {"minimum": -(checks.LARGEST**2), "maximum": checks.LARGEST**2}
        covariance = np.array([checks.numbers("covariance", r, len(mean), **limits) for r in rows])
        slack = _COVARIANCE_SLACK * np.abs(covariance).max()
        asymmetry = np.abs(covariance - covariance.T).max()
        if asymmetry > slack or np.linalg.eigvalsh(covariance)[0] < -slack:
            raise InputError("covariance must be symmetric and positive semi-definite")
        set_frozen_fields(self, mean=mean, covariance=covariance)


@dataclass(frozen=True, eq=False)
class Learner(Struct):
    """What compiled code needs to draw a drift from a belief and then to learn it.

    Attributes:
        prior_drift: m.
        prior_root: a lower-triangular root of P.
        to_modes, from_modes: the change of basis, as [mode, slot], and back, as [slot, mode].
        prior_share: a, the share of each mode's variance that comes from the prior.
    """

    prior_drift: Vector
    prior_root: Matrix
    to_modes: Matrix
    from_modes: Matrix
    prior_share: Vector


def make_learner(system: System, belief: Belief | None = None) -> Learner | None:
    """The learner that starts from `belief` or the system's prior; None for known rates."""
    if belief is None:
        if system.rate_uncertainty is None:
            return None
        # `rate_uncertainty` is the prior's standard deviation for each slot's rate.
        belief = Belief(np.array(system.rates), np.diag(np.square(system.rate_uncertainty)))
    # This refuses a belief about another number of slots.
    checks.listed("belief.mean", belief.mean, system.size)
    # `prior` is P, and `total` is P + S.
    prior = belief.covariance * system.interval**2
    total = prior + system.step_covariance
    # The diagonal is scaled to 1 first, or a slot with tiny numbers would be cut as rounding error.
    scale = np.sqrt(np.where(total.diagonal() > 0, total.diagonal(), 1.0))
    eigenvalues, eigenvectors = np.linalg.eigh(total / np.outer(scale, scale))
    kept = eigenvalues > _ROUNDING
    # `whiten` turns P + S into the identity, and a rotation then makes P diagonal, and so S too.
    whiten = eigenvectors[:, kept] / np.sqrt(eigenvalues[kept]) / scale[:, None]
    share, rotation = np.linalg.eigh(whiten.T @ prior @ whiten)
    modes = whiten @ rotation
    return Learner(
        prior_drift=belief.mean * system.interval,
        prior_root=np.ascontiguousarray(lower_root(prior)),
        to_modes=np.ascontiguousarray(modes.T),
        # modesᵀ (P + S) modes is the identity, so this undoes `to_modes`.
        from_modes=np.ascontiguousarray(total @ modes),
        prior_share=share.clip(0, 1),
    )


def posterior_root(learner: Learner, steps: int) -> Floats:
    """A root of the drift's posterior covariance, which depends on the count of steps alone."""
    if steps == 0:
        return learner.prior_root
    share = learner.prior_share
    mode_variances = share * (1 - share) / (1 + (steps - 1) * share)
    return np.asarray(learner.from_modes * np.sqrt(mode_variances))


def conjugate_belief(system: System, learner: Learner, rates: Floats, steps: int) -> Belief:
    """The posterior over the rates that has the mean `rates` after so many steps."""
    root = posterior_root(learner, steps) / system.interval
    return Belief(rates, root @ root.T)


def draw_drifts(rng: np.random.Generator, learner: Learner, count: int) -> Floats:
    """A true drift in each row. The first rows do not depend on how many follow."""
    drifts = np.empty((count, len(learner.prior_drift)))
    _draw_drifts(rng, learner, np.empty(drifts.shape[1]), drifts)
    return drifts


@compiled
def _draw_drifts(
    rng: np.random.Generator, learner: Learner, normals: Floats, drifts: Floats
) -> None:
    """Fill `drifts` slot by slot, given the earlier slots, drawing again until one is positive."""
    for row in range(len(drifts)):
        for slot in range(len(normals)):
            centre = learner.prior_drift[slot]
            for earlier in range(slot):
                centre += learner.prior_root[slot, earlier] * normals[earlier]
            drifts[row, slot] = 0.0
            for _ in range(_MAX_REDRAWS):
                normals[slot] = rng.standard_normal()
                drift = centre + learner.prior_root[slot, slot] * normals[slot]
                if drift > 0:
                    drifts[row, slot] = drift
                    break
