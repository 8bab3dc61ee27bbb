"""A lower bound on the cost of every policy, from perfect foresight.

Tell a planner all the increments of the coming cycle, and let it reallocate in any order. Let
n₀ be the most inspections that it can pass with no reallocation, and n₁ the most with one.
Reallocation conserves the total wear, so with any number it passes at most n₂, the last
inspection before the mean wear reaches D. A cycle with k reallocations thus costs at least
k·c_a + c_p and lasts at most n_k steps, or costs at least k·c_a + c_c and lasts at most n_k + 1.

Let g make the mean of min(cost − g × steps) over those six endings zero. A real policy cannot
see ahead, so each of its cycles meets fresh increments, and its mean of cost − g × steps is at
least zero: it costs at least g a step. Hidden rates are revealed too, and g is averaged over them.
"""

import math

import numpy as np

from degrade_env.evaluation.estimates import mean_with_interval
from degrade_env.model.noise import lower_root
from degrade_env.model.system import Costs, System
from degrade_env.simulation.lanes import Lanes
from degrade_env.support.arrays import Floats

_CYCLES_PER_GROUP = 250


def foresight_bound(
    system: System, groups: int, seed: int
) -> tuple[float, float, tuple[float, float]]:
    """The bound per unit of time, its standard error and its 95% interval.

    Each group of cycles has one draw of any hidden rates and gives its own g. Choosing the
    endings after seeing the group can only lower that g, which is the safe side.
    """
    rng = np.random.default_rng(seed)
    lanes = Lanes(system, groups)
    lanes.reset(slice(None), rng)
    root = lower_root(system.step_covariance)
    rates = []
    for drift in lanes.state.drift:
        paths = _paths(drift, root, system.failure_level, rng)
        rates.append(_least_rate(_longest_lives(paths, system.failure_level), system.costs))
    return mean_with_interval(np.array(rates) / system.interval)


def _paths(drift: Floats, root: Floats, level: float, rng: np.random.Generator) -> Floats:
    """The wear that each slot has added, by step and cycle, until every mean has reached D."""
    paths = np.zeros((1, _CYCLES_PER_GROUP, len(drift)))
    while paths.mean(axis=2).max(axis=0).min() < level:
        shape = (math.ceil(level / drift.mean() / 8), *paths.shape[1:])
        increments = drift + rng.standard_normal(shape) @ root.T
        paths = np.concatenate([paths, paths[-1] + increments.cumsum(axis=0)])
    return paths[1:]


def _longest_lives(paths: Floats, level: float) -> Floats:
    """n₀, n₁ and n₂ as rows, with a column for each cycle."""

    def passed(worst: Floats) -> Floats:
        return np.asarray((np.maximum.accumulate(worst) < level).sum(axis=0))

    with_none = with_one = passed(paths.max(axis=2))
    for step in range(1, int(with_none.max()) + 1):
        # To last to a given inspection, it is best to pair the least wear with the most to come.
        to_come = np.maximum.accumulate(paths[step:] - paths[step - 1])
        paired = np.sort(paths[step - 1], axis=1) + np.sort(to_come, axis=2)[..., ::-1]
        with_one = np.maximum(with_one, (step <= with_none) * (step + passed(paired.max(axis=2))))
    return np.array([with_none, with_one, passed(paths.mean(axis=2))])


def _least_rate(lives: Floats, costs: Costs) -> float:
    """Dinkelbach's iteration: choose the endings for g, then set g to their cost rate."""
    steps = np.vstack([lives, lives + 1])
    prices = np.add.outer(
        [costs.preventive, costs.corrective], costs.reallocate * np.arange(3)
    ).ravel()
    rate = costs.corrective / float(steps[3].mean())
    while True:
        endings = (prices[:, None] - rate * steps).argmin(axis=0)
        length = np.take_along_axis(steps, endings[None], axis=0).sum()
        if length == 0 or (lower := float(prices[endings].sum() / length)) >= rate:
            return rate
        rate = lower
