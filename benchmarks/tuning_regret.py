"""How far above the best thresholds the default `optimize` ends, as failures grow dear.

python benchmarks/tuning_regret.py [--seeds 20] [--only car]

All but the liner were in view when the constants of `zoom` were set.
"""

import argparse
import dataclasses
import functools
import time

import numpy as np

import degrade_env as de
from degrade_env.tuning.black_box import BlackBox
from degrade_env.tuning.catalogue import load_family
from degrade_env.tuning.tuner import DEFAULT_OPTIMIZER, PAPER_BUDGET

TIRE = de.load_system("tire")
CAR = de.System(
    rates=[1.6e-4, 1.7e-4, 0.7e-4, 0.75e-4],
    volatilities=[1.2e-3] * 4,
    correlation=0.5,
    failure_level=6.4,
    interval=5_000,
    costs=de.Costs(40, 600, 50_000),
)
# Metres and hours, with reallocation so cheap that the best policy does it several times.
SEAL = de.System(
    rates=[9e-8, 2e-8],
    volatilities=[4e-7, 1.5e-7],
    correlation=-0.2,
    failure_level=3e-4,
    interval=250,
    costs=de.Costs(0.002, 0.15, 1e9),
)
# Microns and weeks, with a valley in L for each of one, two and three reallocations.
BUSH = de.System(
    rates=[14, 4.5],
    volatilities=[4.5, 2],
    correlation=0.4,
    failure_level=420,
    interval=2,
    costs=de.Costs(900, 40_000, 1e8),
)
# A liner lasts about 200 inspections, so the best M is within 2% of D.
LINER = de.System(
    rates=[31, 9],
    volatilities=[12, 6],
    correlation=0.2,
    failure_level=4_000,
    interval=1,
    costs=de.Costs(25, 300, 1e7),
)
BUDGET = PAPER_BUDGET // 10
# The runs that score a policy where there is no exact cost.
SIMULATED_RUNS = 4_000


def failing_at(system: de.System, cost: float) -> de.System:
    """The system with this price of a failure."""
    return system.replace(costs=dataclasses.replace(system.costs, corrective=cost))


# A name, a system and a budget each.
CASES = [
    ("tire", TIRE, BUDGET),
    ("tire", TIRE, BUDGET // 10),
    *(("tire", failing_at(TIRE, cost), BUDGET) for cost in (1e4, 1e6, 1e9)),
    *(("car", failing_at(CAR, cost), BUDGET) for cost in (1e4, 1e9)),
    ("seal", SEAL, BUDGET),
    ("bush", BUSH, BUDGET),
    ("liner", LINER, BUDGET),
]


def tuned(system: de.System, budget: int, seed: int) -> de.ThresholdPolicy:
    """The policy of `de.optimize(system, budget=budget, seed=seed)`, without evaluating it."""
    box = BlackBox(system, load_family("threshold", system), threads=1)
    return de.ThresholdPolicy(*box.search(DEFAULT_OPTIMIZER, budget, seed).point)


def true_cost(system: de.System, policy: de.ThresholdPolicy) -> float:
    """The exact cost for two slots. For more, every policy is simulated on the same runs."""
    if system.size == 2:
        return de.evaluate_exactly(system, policy).cost
    evaluation = de.evaluate(
        system, policy, replications=SIMULATED_RUNS, common_random_numbers=True, seed=0, threads=1
    )
    return evaluation.cost


@functools.cache
def best_cost(system: de.System) -> float:
    """The least cost: exact for two slots, or else from two searches with ten times the budget."""
    if system.size == 2:
        return true_cost(system, de.best_thresholds(system))
    return min(true_cost(system, tuned(system, PAPER_BUDGET, seed)) for seed in (1_000, 1_001))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--only", help="one system's name")
    arguments = parser.parse_args()

    print("system, corrective cost, budget, best cost, median %, worst %, CPU seconds a search")
    for name, system, budget in CASES:
        if arguments.only not in (None, name):
            continue
        best = best_cost(system)
        started = time.process_time()
        policies = [tuned(system, budget, seed) for seed in range(arguments.seeds)]
        seconds = (time.process_time() - started) / arguments.seeds
        costs = np.array([true_cost(system, policy) for policy in policies])
        best = min(best, costs.min())
        regret = 100 * (costs / best - 1)
        figures = f"{best:.6g}, {np.median(regret):.2g}, {regret.max():.2g}, {seconds:.1f}"
        print(f"{name}, {system.costs.corrective:g}, {budget}, {figures}", flush=True)


if __name__ == "__main__":
    main()
