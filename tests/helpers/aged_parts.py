"""Logs of parts that age and differ, simulated plainly."""

import numpy as np
import pandas as pd

from degrade_env.evaluation.risk import failure_chance
from degrade_env.model.laws import LAWS
from degrade_env.model.wear.estimate import at_face_value


def chance_from(system, wear):
    """The chance that the next interval fails parts with this wear."""
    return failure_chance(system, at_face_value(system, wear))


def aged_log(
    seed,
    curve=lambda age: age,
    variation=0.0,
    *,
    rates=(1.0,),
    parts=12,
    readings=20,
    law="wiener",
    dispersion=0.002,
    error=0,
    worn=1e-9,
):
    """A log of parts that stay in their slots, for a time of 1.

    Args:
        curve: an average part's wear at an age.
        variation: the coefficient of variation of the parts' factors.
        dispersion: an increment's variance over its mean.
        error: the standard deviation of a reading.
        worn: the oldest that a part may be at its first reading.
    """
    rng = np.random.default_rng(seed)
    times = np.linspace(0, 1, readings + 1)
    log_spread = np.sqrt(np.log1p(variation**2))
    tables = []
    for slot, rate in enumerate(rates):
        for part in range(parts):
            ages = rng.uniform(1e-9, worn) + rate * times
            means = np.diff(curve(np.r_[0, ages]))
            increments = LAWS[law].increment(means, np.sqrt(dispersion * means))
            wear = increments.rvs(random_state=rng).cumsum()
            wear *= rng.lognormal(-(log_spread**2) / 2, log_spread)
            wear += rng.normal(0, error, len(wear))
            names = {"slot": f"s{slot}", "part": f"p{slot}-{part}", "vehicle": f"v{part}"}
            tables.append(pd.DataFrame({"time": times, **names, "wear": wear}))
    return pd.concat(tables, ignore_index=True)


def misaligned():
    """A car's tread. From 41,000 km on, FL loses 0.39 mm in 1,000 km, and no longer 0.11."""
    km = np.arange(20_000, 50_001, 3_000)
    rng = np.random.default_rng(0)
    wear = np.outer(km - km[0], [1.1e-4, 1.1e-4, 6e-5, 6e-5])
    wear[:, 0] += 2.8e-4 * np.maximum(km - 41_000, 0)
    tread = (8 - wear + rng.normal(0, 0.03, wear.shape)).round(1)
    return pd.DataFrame(tread, columns=["FL", "FR", "RL", "RR"]).assign(km=km)
