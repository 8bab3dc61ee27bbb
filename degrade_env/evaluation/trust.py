"""When a simulated interval cannot be trusted: its runs are too short, or its failures too few."""

import numpy as np

from degrade_env.simulation.runs import Runs
from degrade_env.support.quantiles import normal_cdf, normal_quantile, student_quantile

# Terms that add up to S, and whose squares add up to Q, carry as much as S² / Q equal ones.
# Under this many, their sum is too skewed for Student's interval.
_ENOUGH_STEPS = 30
# A cost from a handful of steps can be this many times too low, and then must still not matter.
_UNDERSTATEMENT = 30
# The runs, counted from the riskiest, between which the tail's steepness is measured.
_TAIL_RANKS = np.array([8, 48])
# A bias of this many standard errors takes a 95% interval down to 92%.
_UNSEEN_ERRORS = 0.5
# The confidence that a change is no chance, and the share of the cost under which it is none.
_SURE, _NO_CHANGE = 0.9995, 1e-5


def warnings_for(runs: Runs, cost: float, stderr: float, rates_are_drawn: bool) -> tuple[str, ...]:
    warnings = _about_failures(runs, cost, stderr)
    if change := unsettled(runs, stderr):
        warnings += (
            f"the cost was still changing after the warm-up, by {change / cost:.2%} from its later "
            "half to the steps that count. The long-run cost may lie outside the interval. Give a "
            "longer horizon.",
        )
    # Each run's own ratio is biased by about as much as their mean differs from the pooled ratio.
    bias = abs(runs.costs.sum() / runs.time.sum() - cost) if rates_are_drawn else 0.0
    if bias > max(_UNSEEN_ERRORS * stderr, _NO_CHANGE * cost):
        warnings += (
            f"with hidden rates, runs this short bias the cost by about {bias:.2g}, which the "
            "interval leaves out. Give a longer horizon.",
        )
    return warnings


def unsettled(runs: Runs, stderr: float) -> float:
    """How much the cost changed from late in the warm-up, if that is sure and matters; else 0."""
    if runs.warming_up is None:
        return 0.0
    changes = runs.cost_rates - runs.warming_up
    error = student_quantile(len(changes) - 1, _SURE) * changes.std(ddof=1) / len(changes) ** 0.5
    change = float(changes.mean())
    return change if abs(change) > max(error, stderr, _NO_CHANGE * runs.cost_rates.mean()) else 0.0


def _about_failures(runs: Runs, cost: float, stderr: float) -> tuple[str, ...]:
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
    if steps >= _ENOUGH_STEPS and _unseen_failures(runs) * price <= _UNSEEN_ERRORS * stderr:
        return ()
    basis = "steps" if steps < _ENOUGH_STEPS else "runs"
    return (
        f"the cost of failures rests on a handful of {basis}, so the interval cannot be trusted "
        "and the true cost may be higher. Use at least a hundred times the replications or, "
        "for two slots with known rates, an exact cost.",
    )


def _unseen_failures(runs: Runs) -> float:
    """The failures that runs riskier than any seen would add.

    A hidden rate that is rarely drawn can hold most of the risk, and a sample that lacks it looks
    even. Margins are about linear in the rates, so the tail is carried on along a line between the
    normal quantiles of a run's rank and of its share of failures.
    """
    count, cycles = len(runs.failures), max(1.0, runs.cycles / len(runs.failures))
    shares = np.sort(runs.failures / cycles).clip(max=0.5)[::-1]
    ranks = np.minimum(_TAIL_RANKS, [count // 8, count // 2])
    if count < _TAIL_RANKS[0] or shares[ranks[1]] <= 0:
        return 0.0
    places, margins = -normal_quantile((ranks + 0.5) / count), normal_quantile(shares[ranks])
    edges = places[0] + np.linspace(0, 6, 121)
    further = (edges[1:] + edges[:-1]) / 2 - places[0]
    foreseen = normal_cdf(margins[0] + further * np.diff(margins) / np.diff(places))
    return count * cycles * float(-np.diff(normal_cdf(-edges)) @ (foreseen - shares[0]).clip(0))
