"""The two estimators against exact costs: coverage, efficiency, and the figure of the manual.

python benchmarks/estimators.py --figure docs/figures/estimators.png
"""

import argparse
import dataclasses
import time

import numpy as np
from threadpoolctl import threadpool_limits

import degrade_env as de
from degrade_env.plots.style import COLOURS, panels, save

REPLICATIONS = 200
TIRE = de.load_system("tire")
TWINS = TIRE.replace(rates=[1, 0.98], volatilities=[0.4, 0.4], correlation=0.98)
PUMPS = de.System(
    rates=[1e-4, 6e-4],
    volatilities=[1.5e-3, 2.5e-3],
    correlation=-0.3,
    failure_level=0.9,
    interval=90,
    costs=de.Costs(2, 10, 100),
)


def dear(system: de.System, corrective: float) -> de.System:
    """The system with this price of a failure."""
    return system.replace(costs=dataclasses.replace(system.costs, corrective=corrective))


CASES = {
    "tire, 1e2": (TIRE, de.ThresholdPolicy(5.72, 11.77)),
    "tire, 1e4": (dear(TIRE, 1e4), de.ThresholdPolicy(5.108, 10.798)),
    "tire, 1e6": (dear(TIRE, 1e6), de.ThresholdPolicy(4.647, 10.096)),
    "tire, 1e7": (dear(TIRE, 1e7), de.ThresholdPolicy(4.457, 9.806)),
    "tire, 1e7, thresholds for 1e2": (dear(TIRE, 1e7), de.ThresholdPolicy(5.72, 11.77)),
    "tire, 1e7, slot-aware": (dear(TIRE, 1e7), de.SlotAwarePolicy(6, 5)),
    "twins, 1e4": (dear(TWINS, 1e4), de.SystemReplacement(12.6)),
    "twins, 1e7": (dear(TWINS, 1e7), de.SystemReplacement(12)),
    "pumps, 1e7": (dear(PUMPS, 1e7), de.ThresholdPolicy(0.35, 0.72)),
    "gamma tire, 1e6": (dear(TIRE, 1e6).replace(law="gamma"), de.ThresholdPolicy(3.8, 8.2)),
}


def covered_and_warned(results: list[de.Evaluation], truth: float) -> str:
    """How many of the intervals hold the true cost, and how many results carry a warning."""
    covered = np.mean([result.interval[0] <= truth <= result.interval[1] for result in results])
    warned = np.mean([bool(result.warnings) for result in results])
    return f"{covered:.1%}, {warned:.0%} warned"


def coverage(seeds: int) -> None:
    print(f"Coverage of the 95% interval: {seeds} seeds of {REPLICATIONS} replications")
    for name, (system, policy) in CASES.items():
        exact = de.evaluate_exactly(system, policy).cost
        cells = []
        for method in ("simulate", "horizon"):
            options = {"method": method, "replications": REPLICATIONS, "threads": 1}
            results = [de.evaluate(system, policy, seed=seed, **options) for seed in range(seeds)]
            cells.append(f"{method} {covered_and_warned(results, exact)}")
        print(f"  {name}: {'; '.join(cells)}", flush=True)


def coverage_without_cycles(seeds: int) -> None:
    """Coverage of the exact cost where a visit renews all, and else of all the seeds' mean."""
    print(f"The same for policies that renew single parts: {seeds} seeds of 1,000 steps")
    battery = de.load_system("battery").replace(renewal="parts", needed=4)
    tire = TIRE.replace(renewal="parts")
    renewing_all = de.OpportunisticPolicy(4.647, 10.096, 0)
    cases = {
        "tire, 1e6, O = 0": (dear(tire, 1e6), renewing_all),
        "tire, 1e2": (tire, de.OpportunisticPolicy(99, 11.77, 11.77)),
        "tire, 1e6": (dear(tire, 1e6), de.OpportunisticPolicy(99, 10, 10)),
        "tire, 1e6, renewing": (dear(tire, 1e6), de.RenewingPolicy(99, 4.8, 2)),
        "battery, 1e6, needed 4": (dear(battery, 1e6), de.OpportunisticPolicy(99, 17.5, 12)),
    }
    options = {"replications": REPLICATIONS, "horizon": 1_000, "threads": 1}
    for name, (system, policy) in cases.items():
        results = [de.evaluate(system, policy, seed=seed, **options) for seed in range(seeds)]
        if policy is renewing_all:
            thresholds = de.ThresholdPolicy(policy.reallocate_above, policy.replace_at)
            truth = de.evaluate_exactly(system, thresholds).cost
        else:
            truth = np.mean([result.cost for result in results])
        print(f"  {name}: {covered_and_warned(results, truth)}", flush=True)


# Idle BLAS threads spin on after one estimator, and their time would be charged to the other.
@threadpool_limits.wrap(limits=1)
def efficiency() -> None:
    print("Variance x seconds, the paper's estimator over the default")
    cases = {"battery": ("battery", de.ThresholdPolicy(10.5, 17.5)), **CASES}
    for name in ("tire, 1e2", "battery", "tire, 1e4"):
        system, policy = cases[name]
        variances = {"horizon": [], "simulate": []}
        seconds = {"horizon": [], "simulate": []}
        for seed in range(8):
            for method in ("horizon", "simulate"):
                options = {"method": method, "replications": 2000, "threads": 1}
                started = time.process_time()
                result = de.evaluate(system, policy, seed=seed, **options)
                seconds[method].append(time.process_time() - started)
                variances[method].append(result.stderr**2)
        variance_ratio = np.mean(variances["horizon"]) / np.mean(variances["simulate"])
        time_ratio = min(seconds["horizon"]) / min(seconds["simulate"])
        print(
            f"  {name}: {variance_ratio * time_ratio:.0f} "
            f"(variance {variance_ratio:.0f}, seconds {time_ratio:.2f})"
        )


def draw(path: str) -> None:
    policy = de.ThresholdPolicy(4.647, 10.096)
    prices = np.logspace(4, 8, 9)
    figure, (panel,) = panels(1, height=4.2)
    fine = np.logspace(4, 8, 41)
    exact = [de.evaluate_exactly(dear(TIRE, price), policy).cost for price in fine]
    panel.plot(fine, exact, color="black", linewidth=1, label="exact")
    kinds = {"simulate": "conditional (the default)", "horizon": "the paper's: count the failures"}
    for (method, label), colour in zip(kinds.items(), COLOURS, strict=False):
        results = [
            de.evaluate(dear(TIRE, price), policy, method=method, replications=REPLICATIONS, seed=s)
            for s, price in enumerate(prices)
        ]
        reach = [result.interval[1] - result.cost for result in results]
        costs = [result.cost for result in results]
        panel.errorbar(prices, costs, reach, fmt="o", color=colour, capsize=3, label=label)
    panel.set(xscale="log", xlabel="the cost of a failure", ylabel="cost per unit of time")
    panel.legend(frameon=False)
    save(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=500)
    parser.add_argument("--figure")
    arguments = parser.parse_args()
    coverage(arguments.seeds)
    coverage_without_cycles(arguments.seeds)
    efficiency()
    if arguments.figure:
        draw(arguments.figure)


if __name__ == "__main__":
    main()
