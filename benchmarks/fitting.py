"""How well `fit` estimates, how seldom it warns without cause, and how long it takes.

python benchmarks/fitting.py [coverage] [volatility] [ageing] [alarms] [scaling] [command]
    [--logs 100]
"""

import argparse
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Iterator
from pathlib import Path

import forecasts
import numpy as np
import pandas as pd

import degrade_env as de
from degrade_env.model.laws import LAWS

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
from aged_parts import aged_log

RATES = np.array([2.0, 1.5, 1.0, 0.5])
# Each true model's power of ageing, and its other arguments of `aged_log`.
AGEING_MODELS = {
    "speeds up": (1.6, {}),
    "slows down, gamma": (0.6, {"law": "gamma"}),
    "speeds up, reading error": (2.0, {"error": 0.02}),
    "speeds up, first seen worn": (1.6, {"worn": 0.5}),
    "steady": (1.0, {}),
    "steady, very skewed gamma": (1.0, {"law": "gamma", "dispersion": 0.2}),
}
PART_VARIATION = 0.2


def simulate(
    law: str, seed: int, deviations: np.ndarray, error: float, parts: int, steps: int
) -> pd.DataFrame:
    """Four slots of `parts` vehicles, each read `steps` times after new at uneven intervals."""
    rng = np.random.default_rng(seed)
    gaps = rng.uniform(0.5, 1.5, (parts, steps, 1))
    gains = LAWS[law].increment(RATES * gaps, deviations * gaps**0.5).rvs((parts, steps, 4), rng)
    readings = gains.cumsum(axis=1) + rng.normal(0, error, gains.shape)
    # As [vehicle, visit, column]. The first visit is all zeros: the time and wear of new parts.
    rows = np.concatenate([gaps.cumsum(axis=1), readings], axis=2)
    rows = np.pad(rows, [(0, 0), (1, 0), (0, 0)])
    log = pd.DataFrame(rows.reshape(-1, 5), columns=["time", "a", "b", "c", "d"])
    return log.assign(vehicle=np.repeat(np.arange(parts), steps + 1))


def share_covered(estimates: pd.DataFrame, name: str, truth: np.ndarray | float) -> float:
    return ((estimates[f"{name}_low"] <= truth) & (truth <= estimates[f"{name}_high"])).mean()


def coverage(logs: int) -> Iterator[dict[str, object]]:
    """The 95% intervals' coverage at 30 increments a slot. The last slot's gamma shape is 0.7."""
    deviations = np.array([0.6, 0.6, 0.6, 0.6])
    for law in LAWS:
        for error in (0.0, 0.6):
            truths = {"rate": RATES, "volatility": deviations, "reading_error": error}
            shares = []
            for seed in range(logs):
                log = simulate(law, seed, deviations, error, parts=3, steps=10)
                estimates = de.fit(log, law=law).estimates
                shares.append(
                    {name: share_covered(estimates, name, truth) for name, truth in truths.items()}
                )
            yield {"law": law, "error": error, **pd.DataFrame(shares).mean().to_dict()}


def volatility(logs: int) -> Iterator[dict[str, object]]:
    """The volatility's relative error, with 300 increments a slot and as large a reading error."""
    truth = 0.3
    for law in LAWS:
        estimates = []
        for seed in range(max(1, logs // 8)):
            log = simulate(law, seed, np.full(4, truth), error=truth, parts=10, steps=30)
            estimates.append(de.fit(log, law=law).estimates["volatility"])
        errors = np.abs(np.concatenate(estimates) / truth - 1)
        yield {
            "law": law,
            "slots": len(errors),
            "median off": np.median(errors),
            "worst": errors.max(),
            "within 25%": (errors < 0.25).mean(),
        }


def ageing(logs: int) -> Iterator[dict[str, object]]:
    """What is found in logs of 24 parts that differ, and how often its 95% intervals hold."""
    for name, (power, settings) in AGEING_MODELS.items():
        verdicts = pd.DataFrame(ageing_verdict(seed, power, settings) for seed in range(logs))
        yield {"true model": name, **verdicts.astype(float).mean().to_dict()}


def ageing_verdict(seed: int, power: float, settings: dict[str, object]) -> dict[str, object]:
    log = aged_log(seed, lambda age: age**power, PART_VARIATION, rates=(1.0, 0.7), **settings)
    fit = de.fit(log, new=0)
    # A free curve has no power, so it counts as a miss.
    is_power = np.isscalar(fit.ageing)
    least_power, most_power = fit.ageing_interval
    least_variation, most_variation = fit.part_variation_interval
    return {
        "said to age": not is_power or fit.ageing != 1,
        "free curve": not is_power,
        "power held": is_power and least_power <= power <= most_power,
        "variation held": least_variation <= PART_VARIATION <= most_variation,
    }


def alarms(logs: int) -> Iterator[dict[str, object]]:
    """The share of clean logs with a reading error, a row left out, or a warning."""
    for parts, steps in ((1, 12), (5, 20)):
        clean = [simulate("wiener", seed, RATES / 5, 0, parts, steps) for seed in range(logs)]
        fits = [de.fit(log.round(3)) for log in clean]
        yield {
            "increments a slot": parts * steps,
            "error": np.mean([fit.reading_error != 0 for fit in fits]),
            "left out": np.mean([bool(fit.skipped) for fit in fits]),
            "warned": np.mean([bool(fit.warnings) for fit in fits]),
        }


def scaling(_: int) -> Iterator[dict[str, object]]:
    """CPU seconds for a long CSV file with a reading error, side by side."""
    # A first fit loads the compiled code, which is not to be timed.
    de.fit(simulate("wiener", 0, RATES / 5, 0.1, 2, 24))
    for ids in (True, False):
        seconds = []
        for rows in (100_000, 1_000_000):
            log = simulate("wiener", 0, RATES / 5, 0.1, rows // 100, 24).round(3)
            log = log.melt(["vehicle", "time"], var_name="slot", value_name="wear")
            if ids:
                log["serial"] = log["slot"] + log["vehicle"].astype(str)
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / "log.csv"
                log.to_csv(path, index=False)
                started = time.process_time()
                de.fit(path)
                seconds.append(time.process_time() - started)
        short, long = seconds
        yield {"ids": ids, "100,000 rows": short, "a million": long, "ratio": long / short}


def command(_: int) -> Iterator[dict[str, object]]:
    """`degrade fit` on parts that age and differ, over `degrade evaluate tire`. Best of three."""

    def seconds(*words: object) -> float:
        run = [sys.executable, "-m", "degrade_env", *map(str, words)]
        return min(timeit.repeat(lambda: subprocess.check_output(run), number=1, repeat=3))

    unit = seconds("evaluate", "tire", "--L", 5.72, "--M", 11.77)
    for law in ("wiener", "gamma"):
        for parts in (200, 2_000):
            with tempfile.TemporaryDirectory() as folder:
                model = forecasts.TrueModel(1.6, 0.2, law, error=0.05, parts=parts, readings=49)
                log = forecasts.simulated(0, model)
                path = Path(folder) / "log.csv"
                log.assign(slot=log["part"].str[-1]).to_csv(path, index=False)
                yield {"true law": law, "readings": len(log), "ratio": seconds("fit", path) / unit}


def main() -> None:
    measures = {
        measure.__name__: measure
        for measure in (coverage, volatility, ageing, alarms, scaling, command)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measures", nargs="*", default=list(measures))
    parser.add_argument("--logs", type=int, default=100)
    arguments = parser.parse_args()
    for name in arguments.measures:
        table = pd.DataFrame(measures[name](arguments.logs))
        print(f"{name}: {measures[name].__doc__}")
        print(table.round(3).to_string(index=False), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
