"""When a simulated interval cannot be trusted: its failures rest on too little."""

import numpy as np

from degrade_env.simulation.runs import Runs

# Terms that add up to S, and whose squares add up to Q, carry as much as S² / Q equal ones.
# Under this many, their sum is too skewed for Student's interval.
_ENOUGH_STEPS, _ENOUGH_RUNS = 30, 10
# A cost from a handful of steps can be this many times too low, and then must still not matter.
_UNDERSTATEMENT = 30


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
    if steps >= _ENOUGH_STEPS and carriers >= min(_ENOUGH_RUNS, len(runs.time) / 2):
        return ()
    basis = f"{steps:.0f} steps" if steps < _ENOUGH_STEPS else f"{carriers:.0f} runs"
    return (
        f"the cost of failures rests on about {basis}, so the interval cannot be trusted and the "
        "true cost may be higher. Use at least a hundred times the replications, or for two slots "
        "an exact cost.",
    )
