"""How often a clean log is taken for one with a slip, and how often a slip is caught.

This checks the thresholds of degrade_env/logs/detectors,
and gives the table in docs/methods/logs.md.

python benchmarks/slips.py --logs 500
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd

from degrade_env import InputError
from degrade_env.logs.hints import Hints
from degrade_env.logs.prepare import prepare

SLOTS = ["FL", "FR", "RL", "RR"]
RATES = np.array([1.6e-4, 1.5e-4, 6e-5, 7e-5])
NEW_TREAD = 8
USABLE_TREAD = 6.4
KM_IN_A_MILE = 1.609344
MM_TO_32NDS = 32 / 25.4


def car(
    rng: np.random.Generator,
    visits: tuple[int, int] = (7, 13),
    gap_scatter: float = 0.2,
    pace_scatter: float = 0.05,
    ageing_power: float = 1,
    rotation_chance: float = 0,
    reading_error: float = 0.06,
    units_in_a_mm: float = 1,
    digits: int = 1,
    slots: int = 4,
) -> pd.DataFrame:
    """A wide log of one car, by default read every 2,000 to 4,500 km, to 0.1 mm.

    The scatters are the standard deviations of logarithms.
    """
    km = int(rng.integers(10_000, 60_000))
    age = np.zeros(4)
    rows = []
    for _ in range(rng.integers(*visits)):
        wear = USABLE_TREAD * (age.clip(0) / USABLE_TREAD) ** ageing_power
        tread = (NEW_TREAD - wear + rng.normal(0, reading_error, 4)) * units_in_a_mm
        rows.append([km, *tread.round(digits)])
        if rng.random() < rotation_chance:
            age = np.roll(age, 2)
        if wear.max() >= 6:
            age = np.zeros(4)
        gap = int(3000 * rng.lognormal(0, gap_scatter))
        pace = RATES * rng.lognormal(0, pace_scatter)
        km += gap
        age = age + rng.normal(pace * gap, 6e-4 * gap**0.5)
    return pd.DataFrame(rows, columns=["odometer", *SLOTS])[["odometer", *SLOTS[:slots]]]


def fleet(
    rng: np.random.Generator, without: list[str], digits: int = 1, header: str = "tread"
) -> pd.DataFrame:
    """Thirty trucks of six wheels, each with its own pace, idle spells, new tires and rotations.

    The log is `without` these columns, and its readings are under this `header`.
    """
    rows = []
    serial = 0
    wheels = ["LF", "RF", "LRO", "LRI", "RRI", "RRO"]
    rates = np.array([1.3, 1.4, 0.8, 0.7, 0.7, 0.8]) * 1e-4
    for truck in range(30):
        day = rng.integers(30)
        km = rng.integers(10**4, 10**5)
        daily_km = 250 * rng.lognormal(0, 0.4)
        tread = rng.uniform(6, 16, 6)
        ids = serial + np.arange(6)
        serial += 6
        for _ in range(rng.integers(8, 20)):
            readings = (tread + rng.normal(0, 0.15, 6)).round(digits)
            date = np.datetime64("2024-01-01") + day
            is_read = rng.random(6) > 0.02
            for wheel in np.flatnonzero(is_read):
                rows.append(
                    (date, f"truck {truck}", km, wheels[wheel], ids[wheel], readings[wheel])
                )
            for wheel in np.flatnonzero(tread < 3.5):
                tread[wheel] = 16
                ids[wheel] = serial
                serial += 1
            order = rng.permutation(6) if rng.random() < 0.1 else np.arange(6)
            days = 1 + int(30 * rng.lognormal(0, 0.3))
            driven = int(days * daily_km * rng.lognormal(0, 0.35))
            wear = rates * driven * rng.lognormal(0, 0.1, 6)
            tread = np.maximum(tread[order] - wear, 0.5)
            ids = ids[order]
            is_idle = rng.random() < 0.03
            idle_days = rng.integers(60, 300)
            day += days + idle_days if is_idle else days
            km += driven
    columns = ["date", "vehicle", "odometer", "position", "tire", header]
    return pd.DataFrame(rows, columns=columns).drop(columns=without)


def specimens(
    rng: np.random.Generator, clock: str, pauses: int = 0, swing: float = 0
) -> pd.DataFrame:
    """Parts that are read together, whose wear pauses or whose pace swings with the seasons."""
    count = rng.choice([1, 4, 12])
    visits = rng.integers(8, 30)
    days_in_use = np.full(visits, 30) if rng.random() < 0.5 else rng.integers(15, 45, visits)
    days_paused = np.zeros(visits, int)
    pause_length = rng.integers(60, 700)
    days_paused[rng.integers(1, visits, pauses)] = pause_length
    day = rng.integers(0, 300) + (days_in_use + days_paused).cumsum()
    season = 1 + swing * np.sin(2 * np.pi * day / 365)
    pace = 0.01 * rng.lognormal(0, 0.2, count) * rng.lognormal(0, 0.15, (visits, count))
    health = 100 - (pace * (days_in_use * season)[:, None]).cumsum(axis=0)
    health += rng.normal(0, 0.05, health.shape)
    log = pd.DataFrame(health.round(2), columns=[f"P{part}" for part in range(count)])
    times = np.datetime64("2020-01-01") + day if clock == "date" else 100 * day
    log.insert(0, clock, times)
    return log


# Logs that are tried clean, and with each slip.
CARS = {
    "usual": car,
    "uneven visits": partial(car, gap_scatter=0.8),
    "a poor gauge": partial(car, reading_error=0.3),
    "whole 32nds": partial(car, units_in_a_mm=MM_TO_32NDS, digits=0),
    "rotated and renewed": partial(car, rotation_chance=0.25, visits=(15, 40)),
    "hard and easy trips": partial(car, pace_scatter=0.4, gap_scatter=0.5),
    "running in": partial(car, ageing_power=0.6, gap_scatter=0.5),
    "a knee": partial(car, ageing_power=2.0, gap_scatter=0.5),
    "one part": partial(car, slots=1, gap_scatter=0.5),
}
# Logs that are only tried clean.
CLEAN = {
    "30 trucks, by date": partial(fleet, without=["odometer"]),
    "by date, in stated whole mm": partial(
        fleet, without=["odometer"], digits=0, header="tread (mm)"
    ),
    "by date, without ids": partial(fleet, without=["odometer", "tire"]),
    "by odometer": partial(fleet, without=["date"]),
    "pauses, by date": partial(specimens, clock="date", pauses=2),
    "pauses, by the hour": partial(specimens, clock="hours", pauses=1),
    "a set stored, by odometer": partial(specimens, clock="odometer", pauses=1),
    "seasons": partial(specimens, clock="date", swing=0.9),
    "seasons and a pause": partial(specimens, clock="day", swing=0.9, pauses=1),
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
    odometer = [0]
    readings = range(1, log.shape[1])
    slips = {
        "a digit too many": ([visit], odometer, 10),
        "miles, then km": (range(visit), odometer, 1 / KM_IN_A_MILE),
        "mm, then 32nds": (range(visit, len(log)), readings, MM_TO_32NDS),
    }
    outcomes = {}
    for name, (rows, columns, ratio) in slips.items():
        typed = log.astype(float)
        typed.iloc[rows, columns] = (ratio * typed.iloc[rows, columns]).round()
        outcomes[name] = outcome(typed, row=visit + 1)
    return outcomes


def false_alarms(logs: list[pd.DataFrame]) -> str:
    """The shares of these clean logs that were harmed, and that were only warned of."""
    outcomes = pd.Series([outcome(log) for log in logs])
    harmed = outcomes.isin(["asked", "corrected"]).mean()
    warned_of = (outcomes == "left out").mean()
    return f"altered or refused {harmed:.1%}, warned of {warned_of:.1%}"


def slips_caught(rng: np.random.Generator, logs: list[pd.DataFrame]) -> str:
    """For each kind of slip, the shares that were corrected, asked about and left out."""
    by_slip = pd.DataFrame([with_slips(rng, log) for log in logs])
    summaries = []
    for slip, outcomes in by_slip.items():
        shares = [f"{(outcomes == way).mean():.0%}" for way in ("corrected", "asked", "left out")]
        summaries.append(f"{slip}: {' + '.join(shares)}")
    return "; ".join(summaries)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=["slips", "clean"])
    arguments = parser.parse_args()
    count = arguments.logs
    rng = np.random.default_rng(arguments.seed)
    print("Slips are corrected + asked about + left out.")
    if arguments.only != "clean":
        for name, simulate in CARS.items():
            logs = [simulate(rng) for _ in range(count)]
            caught = slips_caught(rng, logs[: count // 5])
            print(f"{name}: {false_alarms(logs)}; {caught}", flush=True)
    if arguments.only != "slips":
        for name, simulate in CLEAN.items():
            logs = [simulate(rng) for _ in range(count)]
            print(f"{name}: {false_alarms(logs)}", flush=True)


if __name__ == "__main__":
    main()
