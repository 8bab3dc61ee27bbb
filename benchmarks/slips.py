"""How often a clean log is taken for one with a slip, and how often a slip is mended.

python benchmarks/slips.py --logs 500
"""

import argparse

import numpy as np
import pandas as pd

from degrade_env import InputError
from degrade_env.logs.hints import Hints
from degrade_env.logs.reading.opening import open_log
from degrade_env.logs.tracking.increments import follow

SLOTS, RATES = ["FL", "FR", "RL", "RR"], np.array([1.6e-4, 1.5e-4, 6e-5, 7e-5])
# What a kind of log changes of a car that is read every 2,000 to 4,500 km, to 0.1 mm.
KINDS: dict[str, dict] = {
    "usual": {},
    "uneven visits": {"gaps": 0.8},
    "a poor gauge": {"error": 0.3},
    "whole 32nds": {"unit": 32 / 25.4, "digits": 0},
    "rotated and renewed": {"rotates": 0.25, "visits": (15, 40)},
    "hard and easy trips": {"trips": 0.4, "gaps": 0.5},
    "running in": {"power": 0.6, "gaps": 0.5},
    "a knee": {"power": 2.0, "gaps": 0.5},
    "one part": {"slots": 1, "gaps": 0.5},
}


def simulate(rng: np.random.Generator, kind: dict) -> pd.DataFrame:
    km, age, rows = int(rng.integers(10_000, 60_000)), np.zeros(4), []
    for _ in range(rng.integers(*kind.get("visits", (7, 13)))):
        wear = 6.4 * (age.clip(0) / 6.4) ** kind.get("power", 1)
        tread = (8 - wear + rng.normal(0, kind.get("error", 0.06), 4)) * kind.get("unit", 1)
        rows.append([km, *tread.round(kind.get("digits", 1))])
        age = np.roll(age, 2 * (rng.random() < kind.get("rotates", 0))) * (wear.max() < 6)
        gap = int(3000 * rng.lognormal(0, kind.get("gaps", 0.2)))
        pace = RATES * rng.lognormal(0, kind.get("trips", 0.05))
        km, age = km + gap, age + rng.normal(pace * gap, 6e-4 * gap**0.5)
    return pd.DataFrame(rows, columns=["odometer", *SLOTS]).iloc[:, : 1 + kind.get("slots", 4)]


def outcome(log: pd.DataFrame) -> str:
    try:
        opened = open_log(log, Hints(decreasing=True))
        if opened.warnings:
            return "mended"
        warnings = follow(opened.readings, True, None, None).warnings
    except InputError as error:
        return "asked" if "--as-typed" in str(error) else "passed"
    return "mended" if any("running in" in warning for warning in warnings) else "passed"


def with_slips(rng: np.random.Generator, log: pd.DataFrame) -> dict[str, pd.DataFrame]:
    row, logs = int(rng.integers(1, len(log))), {}
    for name, rows, columns, ratio in (
        ("a digit too many", [row], [0], 10),
        ("miles, then km", range(row), [0], 1 / 1.609344),
        ("mm, then 32nds", range(row, len(log)), range(1, log.shape[1]), 32 / 25.4),
    ):
        logs[name] = typed = log.astype(float)
        typed.iloc[rows, columns] = (ratio * typed.iloc[rows, columns]).round()
    return logs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=500)
    count, rng = parser.parse_args().logs, np.random.default_rng(0)
    for name, kind in KINDS.items():
        logs = [simulate(rng, kind) for _ in range(count)]
        alarms = np.mean([outcome(log) != "passed" for log in logs])
        slipped = [with_slips(rng, log) for log in logs[: count // 5]]
        found = pd.DataFrame([{k: outcome(v) for k, v in each.items()} for each in slipped])
        shares = (
            f"{k}: {(v == 'mended').mean():.0%} + {(v == 'asked').mean():.0%}"
            for k, v in found.items()
        )
        print(f"{name}: false alarms {alarms:.1%}; mended + asked: {'; '.join(shares)}", flush=True)


if __name__ == "__main__":
    main()
