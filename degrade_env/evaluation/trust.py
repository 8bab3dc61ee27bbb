"""When a simulated interval cannot be trusted, because the runs met too little risk.

The conditional estimator prices S, the sum of every step's chance of failure. That sum can be
trusted if it has a large enough effective sample size (Kish's S² / Q), and if extrapolating the
upper tail of the runs' risks adds little. Plain simulation counts failures, and needs enough.

The fields of `Runs` that are used here are:

    time           by run, how long it lasted
    failures       by run, the sum of its steps' chances of failure, or else its count of failures
    squared_risk   Q, the sum of all those chances' squares; None if failures were counted
    breakdowns     the count of failures in all the runs, even where `failures` sums chances
    cycles         how many ended, in all the runs
    failure_price  what a failure costs beyond a planned replacement

A bias of under `UNSEEN_ERRORS`, half a standard error, hardly harms an interval, and is let pass.
"""

import numpy as np

from degrade_env.evaluation.length import UNSEEN_ERRORS
from degrade_env.simulation.runs import Runs
from degrade_env.support.quantiles import normal_cdf, normal_quantile

# Terms that add up to S, and whose squares add up to Q, carry as much as S² / Q equal ones.
# Under this many, their sum is too skewed for Student's interval. A counted failure is a term of 1.
_ENOUGH_STEPS = 30
# A cost from a handful of steps can be this many times too low, and then must still not matter.
# It is a margin chosen by judgement.
_UNDERSTATEMENT = 30
# The two runs, ranked from 0 for the riskiest, between which the tail's steepness is measured. The
# first is past the noisiest few, and the second is still in the tail of a default sample.
_TAIL_RANKS = np.array([8, 48])


def about_failures(runs: Runs, cost: float, stderr: float) -> tuple[str, ...]:
    """A warning, if the cost of failures rests on too little and could matter.

    `cost` is the estimate of the whole cost in a unit of time, and `stderr` is its standard error.
    """
    failures = float(runs.failures.sum())
    # What one more failure in all the runs would add to the cost.
    price = abs(runs.failure_price) / float(runs.time.sum())
    if runs.squared_risk is None:
        # The rule of three: counting can miss three failures altogether, one time in twenty.
        # If half of the cycles or more end in failure, failures are not rare, and a few will do.
        if failures < min(_ENOUGH_STEPS, runs.cycles / 2) and 3 * price > stderr:
            return (
                f"the runs met {failures:.0f} failures, too few for the interval to be trusted. "
                'The default method, "simulate", does not need to meet any.',
            )
        return ()
    # There is no warning if even a far higher cost of failures would be lost in the standard error
    # or in rounding (1e-12), or if no step had any risk.
    if _UNDERSTATEMENT * failures * price <= max(stderr, 1e-12 * cost) or not runs.squared_risk:
        return ()
    effective_steps = failures**2 / runs.squared_risk
    if (
        effective_steps >= _ENOUGH_STEPS
        and _unseen_failures(runs) * price <= UNSEEN_ERRORS * stderr
    ):
        return ()
    basis = "steps" if effective_steps < _ENOUGH_STEPS else "runs"
    return (
        f"the cost of failures rests on a handful of {basis}, so the interval cannot be trusted "
        "and the true cost may be higher. Use at least a hundred times the replications or, "
        "for two slots with known rates, an exact cost.",
    )


def failure_rate_interval(
    runs: Runs, usual: tuple[float, float], stderr: float
) -> tuple[float, float]:
    """The 95% interval of the failures in a unit of time, a rate with the standard error `stderr`.

    It is Student's `usual` one where that holds. With too few effective steps, it is widened to
    cover the Poisson interval of the breakdowns. Otherwise an unseen tail may raise its upper end.
    """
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
    if unseen > UNSEEN_ERRORS * stderr:
        high += unseen
    return low, high


def _poisson_interval(count: float) -> tuple[float, float]:
    """The 95% interval for the mean of a Poisson count, by Byar's approximation."""

    def end(events: float, z: float) -> float:
        """Wilson and Hilferty's cube for the quantile z of a gamma with the shape `events`."""
        return float(events * (1 - 1 / (9 * events) + z / (3 * events**0.5)) ** 3)

    z = float(normal_quantile(0.975))
    return end(count, -z) if count >= 1 else 0.0, end(max(count, 0) + 1, z)


def _unseen_failures(runs: Runs) -> float:
    """The failures that runs riskier than any seen would add.

    A hidden rate that is rarely drawn can hold most of the risk, and a sample that lacks it looks
    even. The rates are normal, and a margin is about linear in them. So the normal score of a run's
    chance of failure is about linear in that of its rank, as on a normal probability plot. The line
    through two of the riskiest runs is carried on into the tail.
    """
    count = len(runs.failures)
    cycles_a_run = max(1.0, runs.cycles / len(runs.failures))
    # Each run's chance of failure in a cycle, from the riskiest run down. The cap of ½ keeps their
    # normal quantiles finite.
    chances = np.sort(runs.failures / cycles_a_run).clip(max=0.5)[::-1]
    # A small sample uses ranks nearer the top: an eighth and a half of the way down.
    ranks = np.minimum(_TAIL_RANKS, [count // 8, count // 2])
    if count < _TAIL_RANKS[0] or chances[ranks[1]] <= 0:
        return 0.0
    rank_scores = -normal_quantile((ranks + 0.5) / count)
    chance_scores = normal_quantile(chances[ranks])
    # The midpoint rule integrates from the riskier of the two runs to six standard deviations
    # further out, where the normal density is negligible.
    edges = rank_scores[0] + np.linspace(0, 6, 121)
    beyond = (edges[1:] + edges[:-1]) / 2 - rank_scores[0]
    foreseen = normal_cdf(chance_scores[0] + beyond * np.diff(chance_scores) / np.diff(rank_scores))
    # Only the risk beyond that of the riskiest run seen is missing from the sample.
    excess = (foreseen - chances[0]).clip(0)
    cell_weights = -np.diff(normal_cdf(-edges))
    return count * cycles_a_run * float(cell_weights @ excess)
