"""A loose lower bound for any system: the slots use up parts, and each part has a price.

In a step the working slots add at least the `needed` least drifts to their parts' ages. A part
gains a mean age of at most A before it is renewed, whatever a policy does with it, and costs at
least c_p / N with its share of a visit. So a step costs at least c_p Σμδ / (N A).

A part of age a and factor f is still working with a chance of at most exp(−(fΛ(a) − D)² / (2 f² κ
Λ(a))), once fΛ(a) > D, where κ is the largest σ²/μ. That is Chernoff's bound, and it holds under
our three laws. For any other that only grows, it holds with the largest mean increment added to κ,
as a sum of positive terms has a lower tail that their mean squares bound. A is the integral of that
chance over a, plus the largest step, averaged over f.
"""

import numpy as np

from degrade_env.evaluation.estimates import mean_with_interval
from degrade_env.model.ageing import factor_at
from degrade_env.model.system import System
from degrade_env.model.wear.belief import draw_drifts, make_learner
from degrade_env.solving.bounds.lower_bound import Bound
from degrade_env.support.arrays import Floats

_RATE_DRAWS = 2_000
_AGES = 200
# Normal scores: of the factor, and of how far the mean wear has passed D.
_FACTORS = np.linspace(-7, 7, 57)[:, None]
_PASSED = np.linspace(0, 9, 181)


def wear_budget(system: System, seed: np.random.SeedSequence) -> Bound:
    """Hidden rates are revealed, and the bound is averaged over them."""
    if (learner := make_learner(system)) is None:
        cost = _for_drift(system, system.drift)
        return Bound(cost, 0.0, (cost, cost))
    drifts = draw_drifts(np.random.default_rng(seed), learner, _RATE_DRAWS)
    return Bound(*mean_with_interval(np.array([_for_drift(system, drift) for drift in drifts])))


def _for_drift(system: System, drift: Floats) -> float:
    if (system.spread[drift <= 0] > 0).any():
        return 0.0  # Such a slot can undo wear without using up any age.
    dispersion = float((system.spread[drift > 0] ** 2 / drift[drift > 0]).max())
    level = system.failure_level / factor_at(_FACTORS, system.part_variation)
    if not isinstance(system.law, str):
        ages = np.linspace(0, system.curve.age_at(level.max() + system.failure_level), _AGES)
        dispersion += (system.curve.wear_at(ages + drift.max()) - system.curve.wear_at(ages)).max()
    half = _PASSED * dispersion**0.5 / 2
    # The age at which the chance has fallen to exp(−score² / 2). Sums from the left err upward.
    ages = system.curve.age_at((half + np.sqrt(half**2 + level)) ** 2)
    by_factor = ages[:, 0] + np.diff(ages) @ np.exp(-(_PASSED[:-1] ** 2) / 2)
    lived = np.average(by_factor, weights=np.exp(-(_FACTORS[:, 0] ** 2) / 2)) + drift.max()
    used = np.sort(drift)[: system.size - system.tolerated].sum()
    price = min(system.costs.preventive, system.costs.corrective) / system.size
    return float(price * used / lived / system.interval)
