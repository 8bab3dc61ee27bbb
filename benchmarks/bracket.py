"""How narrow `solve --method approximate` brackets the optimum, and what that takes.

    python benchmarks/bracket.py [NAME ...] [--threads 1] [--out FOLDER]

It prints a row of the table in docs/methods/solving.md for each system, with the seed 0.
"""

import argparse
import json
import resource
import time
from pathlib import Path

import degrade_env as de

SEED = 0
TIRE = de.load_system("tire")
BATTERY = de.load_system("battery")
FLEET = de.load_system("fleet")
# Rates that fall evenly from 2 to 0.2.
FIFTY_RATES = [2 - 1.8 * slot / 49 for slot in range(50)]
SYSTEMS = {
    "battery": BATTERY,
    "fleet": FLEET,
    "battery-unknown-rates": de.load_system("battery-unknown-rates"),
    "car": de.System(
        rates=[1.6e-4, 1.7e-4, 0.7e-4, 0.75e-4],
        volatilities=[1.2e-3] * 4,
        correlation=0.5,
        failure_level=6.4,
        interval=5_000,
        costs=de.Costs(40, 600, 50_000),
    ),
    "pumps": de.System(
        rates=[0.03, 0.011, 0.024, 0.006, 0.017],
        volatilities=[0.012, 0.005, 0.008, 0.004, 0.006],
        correlation=[[0.6 ** abs(i - j) for j in range(5)] for i in range(5)],
        failure_level=1,
        interval=3,
        costs=de.Costs(900, 7_000, 120_000),
        law="inverse-gaussian",
    ),
    "truck": de.System(
        rates=[2, 0.6, 1.5, 0.5, 1, 0.7],
        volatilities=[0.5, 0.2, 0.4, 0.2, 0.3, 0.3],
        correlation=0.3,
        failure_level=25,
        costs=de.Costs(1, 12, 500),
        slots=list("abcdef"),
        groups=[["a", "b", "f"], ["c", "d"]],
        law="gamma",
    ),
    "tire": TIRE,
    "imbalanced": de.load_system("imbalanced"),
    "three": BATTERY.replace(rates=[1, 3, 2], volatilities=[0.5, 0.9, 0.7], correlation=0.3),
    "fifty": FLEET.replace(rates=FIFTY_RATES, volatilities=[rate / 4 for rate in FIFTY_RATES]),
    "dear": BATTERY.replace(costs=de.Costs(1, 10, 1e6)),
    "cheap": BATTERY.replace(costs=de.Costs(0.05, 10, 100)),
    "long": BATTERY.replace(interval=0.04),
    "erratic": de.System(
        rates=[1, 0.7, 0.3, 0],
        volatilities=[2, 1, 1, 0.5],
        correlation=-0.2,
        failure_level=15,
        costs=de.Costs(0.5, 10, 100),
    ),
}


def measure(name, threads, folder):
    start = time.process_time()
    solution = de.solve(SYSTEMS[name], method="approximate", seed=SEED, threads=threads)
    seconds = time.process_time() - start
    print(table_row(name, solution, seconds), flush=True)
    if folder is not None:
        save(name, solution, folder)


def table_row(name, solution, seconds):
    system = SYSTEMS[name]
    low, _ = solution.bounds
    peak_megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    cells = [
        name,
        str(system.size),
        f"{low:.5g}",
        f"{solution.cost:.5g}",
        f"{solution.width:.2%}",
        f"{seconds:.0f}",
        f"{peak_megabytes:.0f} MB so far",
    ]
    if system.size <= 3:
        optimum = de.solve(system, method="exact").cost
        excess = solution.cost / optimum - 1
        cells.append(f"optimum {optimum:.5g}, policy {excess:+.2%}")
    cells.append(solution.policy_name)
    return f"| {' | '.join(cells)} |"


def save(name, solution, folder):
    """Write the policy, and beside it the solution's other fields."""
    solution.policy.save(folder / f"{name}.npz")
    figures = {key: value for key, value in vars(solution).items() if key != "policy"}
    figures["seed"] = SEED
    figures["call"] = f"solve({name!r}, method='approximate', seed={SEED})"
    (folder / f"{name}.json").write_text(json.dumps(figures, indent=1))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(SYSTEMS), help=", ".join(SYSTEMS))
    parser.add_argument("--threads", type=int)
    parser.add_argument("--out", type=Path, help="a folder for each policy and its figures")
    arguments = parser.parse_args()
    for name in arguments.names:
        measure(name, arguments.threads, arguments.out)


if __name__ == "__main__":
    main()
