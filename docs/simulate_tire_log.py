"""Write simulated-tire-log.csv. No real vehicle stands behind it."""

import itertools
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd

from degrade_env import Action, Costs, Gauge, System, ThresholdWrapper

GAUGE = Gauge(new=8.0, decreasing=True)
VANS = System(
    rates=(0.00016, 0.00006),
    volatilities=(0.0025, 0.0015),
    correlation=0.5,
    failure_level=6.4,
    interval=5_000,
    costs=Costs(reallocate=40, preventive=600, corrective=3_000),
    slots=("front", "rear"),
)


def simulate_log(vehicles: int, inspections: int, seed: int) -> pd.DataFrame:
    """Tires rotated at a gap of 2 mm and replaced after 4.8 mm of wear."""
    env = ThresholdWrapper(gymnasium.make("degrade_env/System-v0", system=VANS), 2.0, 4.8)
    env.reset(seed=seed)
    serials = (f"T{number:03}" for number in itertools.count(1))
    rows = []

    def record(van: int, step: int, tires: list[str], wear: np.ndarray) -> None:
        for slot, tire, worn in zip(VANS.slot_names, tires, wear.tolist(), strict=True):
            km = round(step * VANS.interval)
            tread = round(GAUGE.reading(worn), 2)
            rows.append((f"simulated van {van}", km, slot, tire, tread))

    for van in range(1, vehicles + 1):
        wear, _ = env.reset()
        tires: list[str] = []
        for step in range(inspections):
            wear, _, _, _, info = env.step()
            if not tires or info["action"] == Action.REPLACE:
                tires = [next(serials), next(serials)]
                record(van, step, tires, np.zeros(2))
            elif info["action"] == Action.REALLOCATE:
                tires.reverse()
            if info["failed"]:
                tires = []
            else:
                record(van, step + 1, tires, wear)
    return pd.DataFrame(rows, columns=["vehicle", "km", "position", "tire", "tread (mm)"])


if __name__ == "__main__":
    log = simulate_log(vehicles=6, inspections=16, seed=0)
    log.to_csv(Path(__file__).with_name("simulated-tire-log.csv"), index=False)
