"""How far a policy's cost and its saving may be off, where the system is fitted to a log.

This is Monte Carlo propagation of the fit's error. The policies stay as they were made for the
nominal system, and are played on draws of the true one, all on common random numbers. The 2.5% and
97.5% quantiles of the change in a figure are here called its *margins*.

A `Choice` is a policy with its cost. The advice follows the `best` one, and measures its saving
against the `baseline`, which never reallocates and may itself be the best.
"""

import math
from typing import NamedTuple

import numpy as np

from degrade_env.advice.choices import Choice, controller_factory
from degrade_env.advice.rollouts import long_run_cost
from degrade_env.advice.uncertainty import plausible_systems
from degrade_env.model.system import System
from degrade_env.support.arrays import Floats

# The draws of the true system. The extremes of n draws hold a further one with the chance
# (n − 1) / (n + 1), so a 95% interval needs at least 39.
_SYSTEMS = 40
# The runs of a policy on each draw. By judgement, for speed. benchmarks/closed_loop.py counts how
# often the intervals hold.
_RUNS = 48


class FitMargins(NamedTuple):
    """What to add to each figure for the lower and the upper end of its 95% interval.

    Attributes:
        cost: for the best policy's cost per unit of time. The first is at most 0.
        saving: for the baseline's cost less the best policy's.
    """

    cost: tuple[float, float]
    saving: tuple[float, float]


NO_MARGINS = FitMargins(cost=(0.0, 0.0), saving=(0.0, 0.0))


def fit_margins(
    fitted: System, nominal: System, best: Choice, baseline: Choice, seed: int
) -> FitMargins:
    """The margins of policies that were made for `nominal`, over systems that `fitted` allows.

    `fitted` carries the fit's errors, by which its rates and volatilities are drawn. `nominal` is
    the stand-in for it whose numbers count as known.
    """
    draws = list(plausible_systems(fitted, _SYSTEMS, seed))

    def cost_changes(choice: Choice) -> Floats:
        """The policy's cost on each drawn system, less its cost on the nominal one."""
        # This starts the policy afresh for a simulation, always with the nominal system's numbers.
        controller_from = controller_factory(choice, nominal)
        nominal_cost = long_run_cost(nominal, controller_from, _RUNS, seed)
        costs = np.array([long_run_cost(draw, controller_from, _RUNS, seed) for draw in draws])
        return np.asarray(costs - nominal_cost)

    best_changes = cost_changes(best)
    if best is baseline:
        return NO_MARGINS._replace(cost=_margins(best_changes))
    saving_changes = cost_changes(baseline) - best_changes
    return FitMargins(cost=_margins(best_changes), saving=_margins(saving_changes))


def _margins(changes: Floats) -> tuple[float, float]:
    """The ends of the changes' 95% interval, widened if need be to hold 0, the figure itself."""
    # Weibull's plotting position puts the i-th of n draws at i / (n + 1), which is the chance that
    # a further draw lies under it. So the ends hold a further draw 95 times in 100.
    low, high = np.quantile(changes, [0.025, 0.975], method="weibull").tolist()
    return min(low, 0.0), max(high, 0.0)


def interval_around(
    figure: float, half_width: float, margins: tuple[float, float]
) -> tuple[float, float]:
    """A 95% interval, in which `half_width` and the fit's margins add in quadrature.

    `half_width` is the error of simulating or solving for the figure, with the system as known.
    """
    below, above = margins
    return figure - math.hypot(half_width, below), figure + math.hypot(half_width, above)
