"""How often a clean log is taken for one with a slip, and how often a slip is caught.

python benchmarks/slips.py --logs 500
"""

import argparse

import numpy as np
import pandas as pd

from degrade_env import InputError
from degrade_env.logs.hints import Hints
from degrade_env.logs.prepare import prepare

SLOTS = ["FL", "FR", "RL", "RR"]
RATES = np.array([1.6e-4, 1.5e-4, 6e-5, 7e-5])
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
    km = int(rng.integers(10_000, 60_000))
    age = np.zeros(4)
    rows = []
    for _ in range(rng.integers(*kind.get("visits", (7, 13)))):
        wear = 6.4 * (age.clip(0) / 6.4) ** kind.get("power", 1)
        tread = (8 - wear + rng.normal(0, kind.get("error", 0.06), 4)) * kind.get("unit", 1)
        rows.append([km, *tread.round(kind.get("digits", 1))])
        age = np.roll(age, 2 * (rng.random() < kind.get("rotates", 0))) * (wear.max() < 6)
        gap = int(3000 * rng.lognormal(0, kind.get("gaps", 0.2)))
        pace = RATES * rng.lognormal(0, kind.get("trips", 0.05))
        km = km + gap
        age = age + rng.normal(pace * gap, 6e-4 * gap**0.5)
    return pd.DataFrame(rows, columns=["odometer", *SLOTS]).iloc[:, : 1 + kind.get("slots", 4)]


def fleet(rng: np.random.Generator, kind: dict) -> pd.DataFrame:
    """Thirty trucks of six wheels, each with its own pace, idle spells, new tires and rotations."""
    rows = []
    serial = 0
    wheels = ["LF", "RF", "LRO", "LRI", "RRI", "RRO"]
    rates = np.array([1.3, 1.4, 0.8, 0.7, 0.7, 0.8]) * 1e-4
    for truck in range(30):
        day = rng.integers(30)
        km = rng.integers(10**4, 10**5)
        daily = 250 * rng.lognormal(0, 0.4)
        tread = rng.uniform(6, 16, 6)
        ids = serial + np.arange(6)
        serial += 6
        for _ in range(rng.integers(8, 20)):
            read = (tread + rng.normal(0, 0.15, 6)).round(kind.get("digits", 1))
            date = np.datetime64("2024-01-01") + day
            is_read = rng.random(6) > 0.02
            visit = zip(wheels, ids, read, is_read, strict=True)
            rows += [(date, f"truck {truck}", km, *tire[:3]) for tire in visit if tire[3]]
            for wheel in np.flatnonzero(tread < 3.5):
                tread[wheel] = 16
                ids[wheel] = serial
                serial += 1
            order = rng.permutation(6) if rng.random() < 0.1 else np.arange(6)
            days = 1 + int(30 * rng.lognormal(0, 0.3))
            driven = int(days * daily * rng.lognormal(0, 0.35))
            wear = rates * driven * rng.lognormal(0, 0.1, 6)
            tread = np.maximum(tread[order] - wear, 0.5)
            ids = ids[order]
            day += days + (rng.random() < 0.03) * rng.integers(60, 300)
            km += driven
    columns = ["date", "vehicle", "odometer", "position", "tire", kind.get("value", "tread")]
    return pd.DataFrame(rows, columns=columns).drop(columns=kind["without"])


def specimens(rng: np.random.Generator, kind: dict) -> pd.DataFrame:
    """Parts that are read together, whose wear pauses or follows the seasons."""
    count = rng.choice([1, 4, 12])
    visits = rng.integers(8, 30)
    in_use = np.full(visits, 30) if rng.random() < 0.5 else rng.integers(15, 45, visits)
    waits = np.zeros(visits, int)
    waits[rng.integers(1, visits, kind.get("pauses", 0))] = rng.integers(60, 700)
    time = rng.integers(0, 300) + (in_use + waits).cumsum()
    season = 1 + kind.get("season", 0) * np.sin(2 * np.pi * time / 365)
    pace = 0.01 * rng.lognormal(0, 0.2, count) * rng.lognormal(0, 0.15, (visits, count))
    health = 100 - (pace * (in_use * season)[:, None]).cumsum(axis=0)
    health += rng.normal(0, 0.05, health.shape)
    log = pd.DataFrame(health.round(2), columns=[f"P{part}" for part in range(count)])
    is_dated = kind["clock"] == "date"
    log.insert(0, kind["clock"], np.datetime64("2020-01-01") + time if is_dated else 100 * time)
    return log


CLEAN = {
    "30 trucks, by date": (fleet, {"without": ["odometer"]}),
    "by date, in stated whole mm": (
        fleet,
        {"without": ["odometer"], "digits": 0, "value": "tread (mm)"},
    ),
    "by date, without ids": (fleet, {"without": ["odometer", "tire"]}),
    "by odometer": (fleet, {"without": ["date"]}),
    "pauses, by date": (specimens, {"clock": "date", "pauses": 2}),
    "pauses, by the hour": (specimens, {"clock": "hours", "pauses": 1}),
    "a set stored, by odometer": (specimens, {"clock": "odometer", "pauses": 1}),
    "seasons": (specimens, {"clock": "date", "season": 0.9}),
    "seasons and a pause": (specimens, {"clock": "day", "season": 0.9, "pauses": 1}),
}


def outcome(log: pd.DataFrame, row: int | None = None) -> str:
    """What the reader did, where a slip was put into this row or nowhere."""
    try:
        prepared = prepare(log, Hints(decreasing=True))
    except InputError:
        return "asked"
    if any("--as-typed" in warning for warning in prepared.warnings):
        return "corrected"
    if row is None:
        is_left_out = any("left out" in warning for warning in prepared.warnings)
    else:
        is_left_out = not (prepared.increments["row"] == row).any()
    return "left out" if is_left_out else "passed"


def with_slips(rng: np.random.Generator, log: pd.DataFrame) -> dict[str, str]:
    """The outcome of each kind of slip, from one visit on."""
    visit = int(rng.integers(1, len(log)))
    outcomes = {}
    for name, rows, columns, ratio in (
        ("a digit too many", [visit], [0], 10),
        ("miles, then km", range(visit), [0], 1 / 1.609344),
        ("mm, then 32nds", range(visit, len(log)), range(1, log.shape[1]), 32 / 25.4),
    ):
        typed = log.astype(float)
        typed.iloc[rows, columns] = (ratio * typed.iloc[rows, columns]).round()
        outcomes[name] = outcome(typed, visit + 1)
    return outcomes


def false_alarms(logs: list[pd.DataFrame]) -> str:
    found = pd.Series([outcome(log) for log in logs])
    harmed = found.isin(["asked", "corrected"]).mean()
    return f"altered or refused {harmed:.1%}, warned of {(found == 'left out').mean():.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=["slips", "clean"])
    arguments = parser.parse_args()
    count = arguments.logs
    rng = np.random.default_rng(arguments.seed)
    print("Slips are corrected + asked about + left out.")
    for name, kind in KINDS.items() if arguments.only != "clean" else ():
        logs = [simulate(rng, kind) for _ in range(count)]
        found = pd.DataFrame([with_slips(rng, log) for log in logs[: count // 5]])
        shares = (
            f"{slip}: "
            + " + ".join(f"{(own == way).mean():.0%}" for way in ("corrected", "asked", "left out"))
            for slip, own in found.items()
        )
        print(f"{name}: {false_alarms(logs)}; {'; '.join(shares)}", flush=True)
    for name, (simulator, kind) in CLEAN.items() if arguments.only != "slips" else ():
        print(f"{name}: {false_alarms([simulator(rng, kind) for _ in range(count)])}", flush=True)


if __name__ == "__main__":
    main()
