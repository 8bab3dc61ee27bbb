"""When a simulated interval cannot be trusted: its failures rest on too little."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from degrade_env.simulation.runs import Runs

# Terms that add up to S, and whose squares add up to Q, carry as much as S² / Q equal ones.
# Under this many, their sum is too skewed for Student's interval.
_ENOUGH_STEPS, _ENOUGH_RUNS = 30, 10
# A cost from a handful of steps can be this many times too low, and then must still not matter.
_UNDERSTATEMENT = 30
# The runs, counted from the riskiest, between which the tail's steepness is measured.
_TAIL_RANKS = np.array([8, 48])
# Real tails are lighter than that projection, so it may come to this many standard errors.
_UNSEEN_ERRORS = 3


def doubts(runs: Runs, cost: float, stderr: float) -> tuple[str, ...]:
    failures, price = float(runs.failures.sum()), abs(runs.failure_price) / float(runs.time.sum())
    if runs.squared_risk is None:
        # Counting can miss three failures altogether.
        if failures < min(_ENOUGH_STEPS, runs.cycles / 2) and 3 * price > stderr:
            return (
                f"the runs met {failures:.0f} failures, too few for the interval to be trusted. "
                'The default method, "simulate", does not need to meet any.',
            )
        return ()
    if _UNDERSTATEMENT * failures * price <= max(stderr, 1e-12 * cost) or not runs.squared_risk:
        return ()
    steps = failures**2 / runs.squared_risk
    carriers = failures**2 / float(np.square(runs.failures).sum())
    is_spread = steps >= _ENOUGH_STEPS and carriers >= min(_ENOUGH_RUNS, len(runs.time) / 10)
    if is_spread and _unseen_failures(runs) * price <= _UNSEEN_ERRORS * stderr:
        return ()
    basis = "steps" if steps < _ENOUGH_STEPS else "runs"
    return (
        f"the cost of failures rests on a handful of {basis}, so the interval cannot be trusted and the "
        "true cost may be higher. Use at least a hundred times the replications or, for two slots "
        "with known rates, an exact cost.",
    )


def _unseen_failures(runs: Runs) -> float:
    """The failures that runs riskier than any seen would add, were the risk's tail lognormal.

    A hidden rate that is rarely drawn can hold most of the risk, and a sample that lacks it
    looks even.
    """
    risks, count = np.sort(runs.failures)[::-1], len(runs.failures)
    ranks = np.minimum(_TAIL_RANKS, [count // 8, count // 2])
    if count < _TAIL_RANKS[0] or risks[ranks[1]] <= 0:
        return 0.0
    places = -ndtri((ranks + 0.5) / count)
    steepness = np.diff(np.log(risks[ranks]))[0] / np.diff(places)[0]
    edges = places[0] + np.linspace(0, 6, 121)
    logs = math.log(risks[ranks[0]]) + steepness * ((edges[1:] + edges[:-1]) / 2 - places[0])
    # At worst, every cycle of a run fails.
    foreseen = np.exp(np.minimum(logs, math.log(max(1.0, runs.cycles / count))))
    return count * float(-np.diff(ndtr(-edges)) @ (foreseen - risks[0]).clip(0))
