"""How far above a family's best the default `optimize` ends, and whether it warns when it is far.

python benchmarks/family_regret.py [--seeds 10] [--only pumps]

The best is the cheapest of these answers and of a search with five times the budget, all simulated
on the same random numbers. The constants of `zoom` were set on the cases marked as seen.
"""

import argparse
import re

import joblib
import numpy as np

import degrade_env as de
from degrade_env.studies.standard import by_slot
from degrade_env.tuning.tuner import PAPER_BUDGET

BATTERY = de.load_system("battery")
SYSTEMS = {
    "cheap moves": de.System(
        rates=[1, 0.15], volatilities=[0.12, 0.04], failure_level=25, costs=de.Costs(0.1, 10, 200)
    ),
    # Unlike the presets: skewed wear, dear failures, and other units.
    "brushes": de.System(
        rates=[0.031, 0.024, 0.02, 0.011, 0.007],
        volatilities=[0.012, 0.011, 0.008, 0.006, 0.004],
        law="gamma",
        failure_level=0.8,
        costs=de.Costs(15, 400, 60_000),
    ),
    "ageing cells": BATTERY.replace(ageing=1.4, part_variation=0.1, reading_error=0.3),
    "axle": de.System(
        rates=[1.3, 1.1, 0.6, 0.5],
        volatilities=[0.4, 0.35, 0.25, 0.2],
        correlation=0.3,
        failure_level=20,
        renewal="parts",
        costs=de.Costs(1.5, 24, 500, setup=6),
    ),
}
BY_SLOT = "a limit for each slot"
# The cases that were in view when the constants of `zoom` were set.
SEEN = [
    ("tire", "threshold"),
    ("cheap moves", "threshold"),
    ("battery", BY_SLOT),
    ("ageing cells", BY_SLOT),
    ("pumps", "opportunistic"),
    ("pumps", "renewing"),
]
CASES = [
    *SEEN,
    ("brushes", BY_SLOT),
    ("brushes", "threshold"),
    ("brushes", "slot-aware"),
    ("ageing cells", "system-replacement"),
    ("ageing cells", "filtered"),
    ("tire-noisy", "filtered"),
    ("battery", "component-replacement"),
    ("pair", "opportunistic"),
    ("axle", "opportunistic"),
    ("axle", "renewing"),
    ("pumps", "idling"),
]
# Every answer is scored on the same runs, whose seed no search uses.
SCORING = {"replications": 2_000, "horizon": 5_000, "common_random_numbers": True, "seed": 2**20}
# In percent: an answer this far up should come with a warning.
FAR = 1.0
# The long search that stands in for the best.
REFERENCE_SEED = 1_000
REFERENCE_BUDGET = 5 * PAPER_BUDGET


def tuned(name: str, family: str, seed: int, budget: int) -> tuple[float, bool]:
    """The answer's cost, and whether it came with a warning that the search was unfinished."""
    system = SYSTEMS[name] if name in SYSTEMS else de.load_system(name)
    if family == BY_SLOT:
        bounds = dict.fromkeys(by_slot.parameters, (0.0, system.failure_level))
        family = de.PolicyFamily(by_slot, bounds)
    tuning = de.optimize(system, family, budget=budget, seed=seed, threads=1)
    cost = de.evaluate(system, tuning.policy, threads=1, **SCORING).cost
    return cost, any("improving" in warning for warning in tuning.warnings)


def report(parallel: joblib.Parallel, name: str, family: str, seeds: range) -> None:
    """Print one case's row."""
    searches = [(REFERENCE_SEED, REFERENCE_BUDGET), *((seed, PAPER_BUDGET) for seed in seeds)]
    (reference_cost, _), *answers = parallel(
        joblib.delayed(tuned)(name, family, seed, budget) for seed, budget in searches
    )
    costs = np.array([cost for cost, _ in answers])
    warned = np.array([is_warned for _, is_warned in answers])
    best = min(reference_cost, costs.min())
    regret = 100 * (costs / best - 1)
    far_without_warning = np.sum((regret > FAR) & ~warned)
    label = f"{name}, {family}"
    if (name, family) in SEEN:
        label += " (seen)"
    figures = f"{best:.5g}, {np.median(regret):.2g}, {regret.max():.2g}"
    print(f"{label}, {figures}, {warned.sum()}, {far_without_warning}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", default="", help="a pattern for the system and the family")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()

    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    print("system, family, best cost, median %, worst %, warned, far without a warning")
    with joblib.Parallel(arguments.jobs) as parallel:
        for name, family in CASES:
            if re.search(arguments.only, f"{name}, {family}"):
                report(parallel, name, family, seeds)


if __name__ == "__main__":
    main()
