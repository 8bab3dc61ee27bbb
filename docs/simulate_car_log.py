"""Write simulated-car-log.csv. No real car stands behind it."""

from pathlib import Path

import numpy as np
import pandas as pd

SLOTS = ["LF", "RF", "LR", "RR", "spare"]
RATES = np.array([1.6e-4, 1.5e-4, 6e-5, 7e-5, 0])
VOLATILITY = 1.2e-3
READING_ERROR = 0.08
# The five-tire pattern: for each slot, the one whose tire it gets.
ROTATION = [2, 4, 1, 0, 3]


def simulate_log(visits: int, seed: int) -> pd.DataFrame:
    """Tread read to 0.1 mm about every 3,000 km, with a rotation at every fifth visit."""
    rng = np.random.default_rng(seed)
    rows = []
    km = 41_200
    wear = np.zeros(5)
    tires = np.array(list("ABCDE"))
    for visit in range(visits):
        tread = (8 - wear + rng.normal(0, READING_ERROR, 5) * (visit > 0)).round(1)
        rows += zip([km] * 5, SLOTS, tires, tread, strict=True)
        if visit % 5 == 4:
            wear = wear[ROTATION]
            tires = tires[ROTATION]
        gap = int(rng.integers(250, 350)) * 10
        km = km + gap
        wear = wear + rng.normal(RATES * gap, (RATES > 0) * VOLATILITY * gap**0.5)
    return pd.DataFrame(rows, columns=["odometer (km)", "position", "tire", "tread (mm)"])


if __name__ == "__main__":
    log = simulate_log(visits=15, seed=0)
    # A slip of the pen.
    log.loc[32, "tread (mm)"] -= 3
    log.round(1).to_csv(Path(__file__).with_name("simulated-car-log.csv"), index=False)
