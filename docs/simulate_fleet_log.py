"""Write simulated-fleet-log.csv. No real vehicle stands behind it."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd

NEW = 16.0
LIMIT = 3.0
CHANGED_AT = 3.8
# In mm per 1,000 km. Every third truck has a second rear axle.
RATES = {"LF": 0.11, "RF": 0.12, "LR": 0.08, "RR": 0.085, "LR2": 0.06, "RR2": 0.065}
FIRST_DAY = np.datetime64("2025-01-06")
DAYS = 4_000


def simulate_fleet(trucks: int, visits: int, seed: int) -> tuple[pd.DataFrame, "pd.Series[float]"]:
    """The log, and the day since 1970 on which each tire in use wears out if it is left on.

    Trucks differ in their daily distance and in how hard they are on tires. Tires differ too, and
    the whole fleet has busy and quiet months.
    """
    rng = np.random.default_rng(seed)
    rows = []
    worn_out_on = {}
    serials = (f"T{number:03}" for number in itertools.count(1))
    demand = rng.lognormal(0, 0.1, DAYS // 30 + 1).repeat(30)[:DAYS]
    for truck in range(1, trucks + 1):
        wheels = list(RATES)[: 4 if truck % 3 else 6]
        rates = np.array([RATES[wheel] for wheel in wheels]) / 1_000 * rng.lognormal(0, 0.1)
        jobs = rng.lognormal(0, 0.4, DAYS // 7 + 1).repeat(7)[:DAYS]
        daily = rng.lognormal(np.log(300), 0.35) * demand * jobs
        odometer = rng.integers(20_000, 200_000) + daily.cumsum()
        # The wear of an average tire in each slot, day by day.
        wear = rng.gamma(daily[:, None] / 100, 100 * rates).cumsum(axis=0)
        days = rng.integers(25, 40, visits).cumsum() - rng.integers(0, 25)
        tires = [next(serials) for _ in wheels]
        factors = rng.lognormal(0, 0.08, len(wheels))
        fitted = wear[days[0]].copy()
        start = rng.uniform(6, NEW, len(wheels))
        for day in days:
            tread = (start - factors * (wear[day] - fitted)).clip(0.3)
            read = (tread + rng.normal(0, 0.12, len(wheels))).clip(0).round(1)
            visit = FIRST_DAY + day, f"truck {truck}", round(odometer[day])
            rows += [(*visit, *tire) for tire in zip(wheels, tires, read, strict=True)]
            for slot in np.flatnonzero((read < CHANGED_AT) & (day < days[-1])):
                tires[slot], factors[slot] = next(serials), rng.lognormal(0, 0.08)
                start[slot], fitted[slot] = NEW, wear[day, slot]
                rows.append((*visit, wheels[slot], tires[slot], NEW))
        for slot, tire in enumerate(tires):
            at_limit = fitted[slot] + (start[slot] - LIMIT) / factors[slot]
            worn_out_on[tire] = FIRST_DAY.astype(int) + np.interp(
                at_limit, wear[:, slot], range(DAYS)
            )
    columns = ["date", "vehicle", "odometer (km)", "position", "tire", "tread (mm)"]
    return pd.DataFrame(rows, columns=columns), pd.Series(worn_out_on)


if __name__ == "__main__":
    log, _ = simulate_fleet(trucks=6, visits=10, seed=0)
    log.to_csv(Path(__file__).with_name("simulated-fleet-log.csv"), index=False)
