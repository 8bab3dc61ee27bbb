"""When runs are too short for their cost to be the long-run one, and how far off it may be.

Runs of whole cycles fall short if a last cycle never ends. Runs without cycles fall short if they
hold few visits, if some parts outlive them, or if their cost still changes after the warm-up.

A run of whole cycles goes on past its horizon to finish its cycle. A policy that renews single
parts may never renew them all at once, so its runs have no cycles, and get a warm-up instead.

The fields of `Runs` that are used here are:

    time            each run's length
    cycles          how many ended in all the runs or, in runs without cycles, the visits
    cut_off         by run, whether it gave up waiting for its last cycle to end
    dearest_ending  the most that the end of a cycle, or a visit, can cost
    outlasting      the share of the parts' time in service at ages that the runs do not reach
    cost_rates      each run's cost per unit of time, after any warm-up
    warming_up      the same in the later half of the warm-up; None for runs of whole cycles
"""

from typing import NamedTuple

from degrade_env.simulation.runs import Runs
from degrade_env.support.arrays import Floats
from degrade_env.support.quantiles import student_quantile

# A bias of up to this many standard errors is let pass. A 95% interval then still covers 92%.
UNSEEN_ERRORS = 0.5
# The quantile for a two-sided test of a change in the cost: one false alarm in a thousand calls.
_TEST_QUANTILE = 0.9995
# A change under this share of the cost is within the accuracy of the tables from which the engine
# interpolates increments and chances of failure.
NO_CHANGE = 1e-5
# A cost that is still changing may go on to change by this many times as much. It is an allowance
# chosen by judgement, and no bound.
_FURTHER_CHANGE = 4
# All the runs start new and visits can be nearly periodic, so every run could miscount them alike.
# The simulator therefore tapers the weights of the first and last steps that it counts. With fewer
# visits in a run than this, the taper is too short to remove the error.
_ENOUGH_VISITS = 8
# A possible bias under this share of the cost is not worth a warning.
_NEGLIGIBLE_SHARE = 1e-4


class Shortfall(NamedTuple):
    """The long-run cost may be this much `lower` or `higher` than the runs' own interval says."""

    warning: str
    lower: float
    higher: float


def shortfall_of(runs: Runs, cost: float, stderr: float) -> Shortfall | None:
    """The first fault found in the runs' length, if any. The caller widens the interval by it.

    `cost` is the runs' estimate of the cost per unit of time, and `stderr` is its standard error.
    """
    if runs.warming_up is None:
        return _cut_off(runs, cost, stderr)
    return (
        _few_visits(runs)
        or _outlasted(runs, cost, stderr)
        or _unsettled(runs, runs.warming_up, cost, stderr)
    )


def _cut_off(runs: Runs, cost: float, stderr: float) -> Shortfall | None:
    """An unfinished cycle may go on for ever at no price, or end at once at the dearest."""
    time = runs.time.sum()
    count = int(runs.cut_off.sum())
    lower = cost * float(runs.time[runs.cut_off].sum() / time)
    higher = count * runs.dearest_ending / float(time)
    if max(lower, higher) <= UNSEEN_ERRORS * stderr:
        return None
    warning = (
        f"{count:,} of {len(runs.time):,} runs were cut off in a cycle that would not end, so the "
        "cost leaves out the price of its ending, and the interval was widened for that. Give a "
        "longer horizon."
    )
    return Shortfall(warning, lower, higher)


def _few_visits(runs: Runs) -> Shortfall | None:
    """With so few visits, each run may have counted one too many or one too few."""
    visits = runs.cycles / len(runs.time)
    if visits >= _ENOUGH_VISITS:
        return None
    warning = (
        f"a run saw only {visits:.2g} visits, too few for a long-run cost, and the interval was "
        "widened for that. Give a longer horizon."
    )
    one_visit = runs.dearest_ending / float(runs.time.mean())
    return Shortfall(warning, one_visit, one_visit)


def _outlasted(runs: Runs, cost: float, stderr: float) -> Shortfall | None:
    """Parts may live longer than a run. That is known from the system, as no run can show it."""
    # For a part's lifetime T and a run's time t, `outlasting` is E(T − t)⁺ / E T. A renewal
    # process's rate is off its long-run one by about that share.
    possible_bias = runs.outlasting * cost
    if possible_bias <= max(UNSEEN_ERRORS * stderr, _NEGLIGIBLE_SHARE * cost):
        return None
    warning = (
        f"{100 * runs.outlasting:.2g}% of the parts' service falls in lives that outlast these "
        "runs, so their cost is not yet the long-run one, and the interval was widened for that. "
        "Give a much longer horizon."
    )
    return Shortfall(warning, possible_bias, possible_bias)


def _unsettled(runs: Runs, warming_up: Floats, cost: float, stderr: float) -> Shortfall | None:
    """A paired t test of each run's cost against that of its warm-up's later half."""
    changes = runs.cost_rates - warming_up
    quantile = student_quantile(len(changes) - 1, _TEST_QUANTILE)
    critical_change = quantile * changes.std(ddof=1) / len(changes) ** 0.5
    change = float(changes.mean())
    # A change passes if it is not significant, is under the cost's standard error, or is within the
    # engine's accuracy.
    if abs(change) <= max(critical_change, stderr, NO_CHANGE * cost):
        return None
    warning = (
        f"the cost was still changing after the warm-up, by {change / cost:.2%} from its later "
        "half to the steps that count, and the interval was widened for that. Give a longer "
        "horizon."
    )
    possible_bias = _FURTHER_CHANGE * abs(change)
    return Shortfall(warning, possible_bias, possible_bias)
