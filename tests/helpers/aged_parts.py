"""Parts that age and differ, written out plainly."""

import numpy as np
import pandas as pd

from degrade_env.evaluation.risk import failure_chance
from degrade_env.model.laws import LAWS
from degrade_env.model.wear.estimate import at_face_value


def chance_from(system, wear):
    return failure_chance(system, at_face_value(system, wear))


def aged_log(
    seed, curve=lambda age: age, variation=0.0, *, rates=(1.0,), parts=12, readings=20, **noise
):
    """Parts that stay in their slots, for a time of 1. `curve` is their mean wear at an age.

    `noise` may give the `law`, the `dispersion`, the `error`, and `worn`, the oldest age at first.
    """
    rng = np.random.default_rng(seed)
    times = np.linspace(0, 1, readings + 1)
    tables = []
    spread = np.sqrt(np.log1p(variation**2))
    for slot, rate in enumerate(rates):
        for part in range(parts):
            mean = np.diff(
                curve(np.r_[0, rng.uniform(1e-9, noise.get("worn", 1e-9)) + rate * times])
            )
            law = LAWS[noise.get("law", "wiener")]
            gains = law.increment(mean, np.sqrt(noise.get("dispersion", 0.002) * mean))
            wear = gains.rvs(random_state=rng).cumsum() * rng.lognormal(-(spread**2) / 2, spread)
            wear += rng.normal(0, noise.get("error", 0), len(wear))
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
