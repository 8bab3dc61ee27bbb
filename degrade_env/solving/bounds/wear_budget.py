"""A loose lower bound for any system: the slots use up parts, and each part has a price.

Say that n of the N slots must work. A step then adds at least Σμδ to the parts' ages, with the sum
over the n least drifts. A part gains a mean age of at most A before it is renewed, whatever a
policy does with it. With c_p the price of replacing all the parts, one costs at least c_p / N with
its share of a visit. So a step costs at least c_p Σμδ / (N A).

Let Λ(a) be the mean wear at the age a, and κ the largest σ²/μ. A part with the factor f then has
wear with the mean fΛ(a), and a variance of at most f²κΛ(a). Once fΛ(a) > D, it is still working
with a chance of at most

    exp(−(fΛ(a) − D)² / (2 f² κ Λ(a))).

That is Chernoff's bound, and it holds under the three built-in laws. For any other that only grows,
it holds with the largest mean increment added to κ: the lower tail of a sum of positive terms is
bounded through their mean squares, each of which is a variance plus a squared mean.

A is the integral of that chance over a, averaged over f. The largest drift is added, for the step
in which the part fails.
"""

import numpy as np

from degrade_env.evaluation.estimates import mean_with_interval
from degrade_env.model.ageing import factor_at
from degrade_env.model.system import System
from degrade_env.model.wear.belief import draw_drifts, make_learner
from degrade_env.solving.bounds.lower_bound import Bound
from degrade_env.support.arrays import Floats

# These are chosen by judgement: finer grids and more draws are more precise, and slower.
# The draws of hidden rates.
_RATE_DRAWS = 2_000
# The ages among which the largest mean increment is sought.
_AGES_TRIED = 200
# The normal scores over which a part's lognormal factor is averaged.
_FACTOR_SCORES = np.linspace(-7, 7, 57)
# The integral over ages has a node for each of these z, where Chernoff's bound is exp(−z² / 2).
_SURVIVAL_SCORES = np.linspace(0, 9, 181)


def wear_budget(system: System, seed: np.random.SeedSequence) -> Bound:
    """The bound on a system's long-run cost per unit of time.

    With hidden rates it is the mean over draws from their prior, with that mean's standard error
    and 95% interval. Each draw is taken as known, since knowing the rates can only lower the cost.
    """
    # There is a learner, which holds the prior, only where the rates are hidden.
    learner = make_learner(system)
    if learner is None:
        cost = _least_cost(system, system.drift)
        return Bound(cost, stderr=0.0, interval=(cost, cost))
    drifts = draw_drifts(np.random.default_rng(seed), learner, _RATE_DRAWS)
    costs = np.array([_least_cost(system, drift) for drift in drifts])
    return Bound(*mean_with_interval(costs))


def _least_cost(system: System, drift: Floats) -> float:
    """The bound per unit of time, for these drifts."""
    if (system.spread[drift <= 0] > 0).any():
        # A slot with noise and no drift can undo wear without using up any age.
        return 0.0
    needed = system.size - system.tolerated
    least_age_per_step = np.sort(drift)[:needed].sum()
    # If a failure is the cheaper way to get new parts, its price takes the place of c_p.
    part_price = min(system.costs.preventive, system.costs.corrective) / system.size
    return float(part_price * least_age_per_step / _most_mean_age(system, drift) / system.interval)


def _most_mean_age(system: System, drift: Floats) -> float:
    """A: the most age that a part can gain on average."""
    # A row for each factor f, with D / f: the Λ at which such a part's mean wear reaches D.
    levels = system.failure_level / factor_at(_FACTOR_SCORES[:, None], system.part_variation)
    dispersion = _dispersion(system, drift, levels.max())
    # Chernoff's bound is exp(−z² / 2) where Λ − D / f = z √(κΛ), which is a quadratic in √Λ.
    # `roots` is that √Λ, as [factor, z].
    half_slopes = _SURVIVAL_SCORES * dispersion**0.5 / 2
    roots = half_slopes + np.sqrt(half_slopes**2 + levels)
    ages = system.curve.age_at(roots**2)
    # Up to the first age the bound is 1. After that it falls, so a sum from the left errs upward.
    survival = np.exp(-(_SURVIVAL_SCORES[:-1] ** 2) / 2)
    age_by_factor = ages[:, 0] + np.diff(ages) @ survival
    factor_densities = np.exp(-(_FACTOR_SCORES**2) / 2)
    return float(np.average(age_by_factor, weights=factor_densities) + drift.max())


def _dispersion(system: System, drift: Floats, highest_level: float) -> float:
    """κ: the largest σ²/μ, and under a user's law the largest mean increment on top."""
    wears = drift > 0
    dispersion = float((system.spread[wears] ** 2 / drift[wears]).max())
    is_built_in = isinstance(system.law, str)
    if not is_built_in:
        curve = system.curve
        # The ages run until Λ is a whole D past the level at which the slowest-wearing part fails.
        ages = np.linspace(0, curve.age_at(highest_level + system.failure_level), _AGES_TRIED)
        dispersion += (curve.wear_at(ages + drift.max()) - curve.wear_at(ages)).max()
    return dispersion
