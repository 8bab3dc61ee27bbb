"""When a simulated interval cannot be trusted, because the runs met too little risk."""

import numpy as np

from degrade_env.evaluation.length import UNSEEN_ERRORS
from degrade_env.simulation.runs import Runs
from degrade_env.support.quantiles import normal_cdf, normal_quantile

# Terms that add up to S, and whose squares add up to Q, carry as much as S² / Q equal ones.
# Under this many, their sum is too skewed for Student's interval.
_ENOUGH_STEPS = 30
# A cost from a handful of steps can be this many times too low, and then must still not matter.
_UNDERSTATEMENT = 30
# The runs, counted from the riskiest, between which the tail's steepness is measured.
_TAIL_RANKS = np.array([8, 48])


def about_failures(runs: Runs, cost: float, stderr: float) -> tuple[str, ...]:
    failures = float(runs.failures.sum())
    price = abs(runs.failure_price) / float(runs.time.sum())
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
    if steps >= _ENOUGH_STEPS and _unseen_failures(runs) * price <= UNSEEN_ERRORS * stderr:
        return ()
    basis = "steps" if steps < _ENOUGH_STEPS else "runs"
    return (
        f"the cost of failures rests on a handful of {basis}, so the interval cannot be trusted "
        "and the true cost may be higher. Use at least a hundred times the replications or, "
        "for two slots with known rates, an exact cost.",
    )


def failure_rate_interval(
    runs: Runs, usual: tuple[float, float], stderr: float
) -> tuple[float, float]:
    """Student's `usual` interval where it holds. Else the count of breakdowns sets the limits."""
    time = float(runs.time.sum())
    failures = float(runs.failures.sum())
    low, high = max(0.0, usual[0]), usual[1]
    if runs.squared_risk is None:
        has_enough = failures >= _ENOUGH_STEPS
    else:
        has_enough = failures**2 > _ENOUGH_STEPS * runs.squared_risk > 0
    if not has_enough:
        fewest, most = _poisson_interval(runs.breakdowns)
        return min(low, fewest / time), max(high, most / time)
    unseen = 0.0 if runs.squared_risk is None else _unseen_failures(runs) / time
    return low, high + unseen if unseen > UNSEEN_ERRORS * stderr else high


def _poisson_interval(count: float) -> tuple[float, float]:
    """95%, by Byar's approximation."""

    def end(events: float, z: float) -> float:
        return float(events * (1 - 1 / (9 * events) + z / (3 * events**0.5)) ** 3)

    z = float(normal_quantile(0.975))
    return end(count, -z) if count >= 1 else 0.0, end(max(count, 0) + 1, z)


def _unseen_failures(runs: Runs) -> float:
    """The failures that runs riskier than any seen would add.

    A hidden rate that is rarely drawn can hold most of the risk, and a sample that lacks it looks
    even. Margins are about linear in the rates, so the tail is carried on along a line between the
    normal quantiles of a run's rank and of its share of failures.
    """
    count = len(runs.failures)
    cycles = max(1.0, runs.cycles / len(runs.failures))
    shares = np.sort(runs.failures / cycles).clip(max=0.5)[::-1]
    ranks = np.minimum(_TAIL_RANKS, [count // 8, count // 2])
    if count < _TAIL_RANKS[0] or shares[ranks[1]] <= 0:
        return 0.0
    places = -normal_quantile((ranks + 0.5) / count)
    margins = normal_quantile(shares[ranks])
    edges = places[0] + np.linspace(0, 6, 121)
    further = (edges[1:] + edges[:-1]) / 2 - places[0]
    foreseen = normal_cdf(margins[0] + further * np.diff(margins) / np.diff(places))
    return count * cycles * float(-np.diff(normal_cdf(-edges)) @ (foreseen - shares[0]).clip(0))
