"""How well `fit` estimates, how seldom it cries wolf, and how its time grows with the log.

python benchmarks/fitting.py [coverage] [volatility] [alarms] [scaling] [--logs 100]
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

RATES = np.array([2.0, 1.5, 1.0, 0.5])


def simulate(
    law: str, seed: int, deviations: np.ndarray, error: float, parts: int, steps: int
) -> pd.DataFrame:
    """Four slots of `parts` vehicles, each read `steps` times after new at uneven intervals."""
    rng = np.random.default_rng(seed)
    gaps = rng.uniform(0.5, 1.5, (parts, steps, 1))
    gained = LAWS[law].increment(RATES * gaps, deviations * gaps**0.5).rvs((parts, steps, 4), rng)
    read = gained.cumsum(axis=1) + rng.normal(0, error, gained.shape)
    rows = np.pad(np.concatenate([gaps.cumsum(axis=1), read], axis=2), [(0, 0), (1, 0), (0, 0)])
    log = pd.DataFrame(rows.reshape(-1, 5), columns=["time", *"abcd"])
    return log.assign(vehicle=np.repeat(np.arange(parts), steps + 1))


def coverage(logs: int) -> Iterator[dict[str, object]]:
    """Of the 95% intervals, with 30 increments a slot. The last slot's gamma shape is 0.7."""
    deviations = np.array([0.6, 0.6, 0.6, 0.6])
    for law in LAWS:
        for error in (0.0, 0.6):
            hits = []
            for seed in range(logs):
                log = simulate(law, seed, deviations, error, 3, 10)
                found = de.fit(log, law=law).estimates
                truths = {"rate": RATES, "volatility": deviations, "reading_error": error}
                hits.append(
                    {
                        name: ((found[f"{name}_low"] <= t) & (t <= found[f"{name}_high"])).mean()
                        for name, t in truths.items()
                    }
                )
            yield {"law": law, "error": error, **pd.DataFrame(hits).mean().to_dict()}


def volatility(logs: int) -> Iterator[dict[str, object]]:
    """With 300 increments a slot, and an error of one increment's standard deviation."""
    for law in LAWS:
        fits = [
            de.fit(simulate(law, seed, np.full(4, 0.3), 0.3, 10, 30), law=law)
            for seed in range(max(1, logs // 8))
        ]
        off = np.abs(np.concatenate([fit.estimates["volatility"] for fit in fits]) / 0.3 - 1)
        within = (off < 0.25).mean()
        yield {
            "law": law,
            "slots": len(off),
            "median off": np.median(off),
            "worst": off.max(),
            "within 25%": within,
        }


def alarms(logs: int) -> Iterator[dict[str, object]]:
    """The share of clean logs with a reading error, a row left out, or a warning."""
    for parts, steps in ((1, 12), (5, 20)):
        clean = (simulate("wiener", s, RATES / 5, 0, parts, steps).round(3) for s in range(logs))
        fits = [de.fit(log) for log in clean]
        yield {
            "increments a slot": parts * steps,
            "error": np.mean([fit.reading_error != 0 for fit in fits]),
            "left out": np.mean([bool(fit.skipped) for fit in fits]),
            "warned": np.mean([bool(fit.warnings) for fit in fits]),
        }


def scaling(_: int) -> Iterator[dict[str, object]]:
    """CPU seconds for a long CSV file with a reading error, side by side."""
    de.fit(simulate("wiener", 0, RATES / 5, 0.1, 2, 24))
    for ids in (True, False):
        seconds = []
        for rows in (100_000, 1_000_000):
            log = simulate("wiener", 0, RATES / 5, 0.1, rows // 100, 24).round(3)
            log = log.melt(["vehicle", "time"], var_name="slot", value_name="wear")
            if ids:
                log["serial"] = log["slot"] + log["vehicle"].astype(str)
            with tempfile.TemporaryDirectory() as folder:
                log.to_csv(path := Path(folder) / "log.csv", index=False)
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
                log = forecasts.simulated(0, 1.6, 0.2, law, 0.05, parts, 49)
                log.assign(slot=log["part"].str[-1]).to_csv(
                    path := Path(folder) / "log.csv", index=False
                )
                yield {"true law": law, "readings": len(log), "ratio": seconds("fit", path) / unit}


if __name__ == "__main__":
    measures = {
        measure.__name__: measure for measure in (coverage, volatility, alarms, scaling, command)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measures", nargs="*", default=list(measures))
    parser.add_argument("--logs", type=int, default=100)
    arguments = parser.parse_args()
    for name in arguments.measures:
        table = pd.DataFrame(measures[name](arguments.logs))
        print(
            f"{name}: {measures[name].__doc__}\n{table.round(3).to_string(index=False)}\n",
            flush=True,
        )
