"""Simulated logs whose right answers are known."""

import numpy as np
import pandas as pd

from degrade_env.model.laws import LAWS

SLOTS = ["FL", "FR", "RL", "RR"]
RATES = np.array([1.6e-4, 1.5e-4, 6e-5, 7e-5])
NEW = 8.0


def car(seed, visits=14, rotate=(), replace=(), volatility=6e-4, error=0.0, digits=2):
    """A long log of tread with ids. Tires change axles, or are renewed, after the given visits."""
    rng = np.random.default_rng(seed)
    wear = np.zeros(4)
    ids = np.arange(4)
    km = 0
    rows = []
    for visit in range(visits):
        tread = (NEW - wear + rng.normal(0, error, 4)).round(digits)
        for slot, number, reading in zip(SLOTS, ids, tread, strict=True):
            rows.append((visit, km, slot, f"T{number}", reading))
        if visit in replace:
            wear = np.zeros(4)
            ids = ids.max() + 1 + np.arange(4)
        elif visit in rotate:
            wear = np.roll(wear, 2)
            ids = np.roll(ids, 2)
        gap = int(rng.integers(20, 45)) * 100
        km = km + gap
        wear = wear + rng.normal(RATES * gap, volatility * gap**0.5)
    columns = ["visit", "km", "position", "tire", "tread"]
    return pd.DataFrame(rows, columns=columns).set_index("visit").rename_axis(None)


def wide(log):
    """A car's log with a column for each slot, and no ids."""
    return log.pivot(index="km", columns="position", values="tread").reset_index()


def parts(law, seed, deviations=(0.6, 0.3), error=0.0, paths=10, steps=10, rates=(2.0, 0.5)):
    """A long log of wear at uneven times: `paths` parts in each slot, each read from new."""
    rng = np.random.default_rng(seed)
    tables = []
    errors = np.broadcast_to(error, len(rates))
    for slot, (rate, deviation, noise) in enumerate(zip(rates, deviations, errors, strict=True)):
        gaps = rng.uniform(0.5, 1.5, (paths, steps))
        wear = LAWS[law].increment(rate * gaps, deviation * gaps**0.5).rvs(gaps.shape, rng)
        read = wear.cumsum(axis=1) + rng.normal(0, noise, gaps.shape)
        # Each path starts with no wear at time 0.
        time = np.pad(gaps.cumsum(axis=1), [(0, 0), (1, 0)]).ravel()
        value = np.pad(read, [(0, 0), (1, 0)]).ravel()
        part = np.repeat(np.arange(paths), steps + 1) + slot * paths
        tables.append(pd.DataFrame({"time": time, "slot": f"s{slot}", "part": part, "wear": value}))
    return pd.concat(tables, ignore_index=True)


def assert_rates(fitted, rates=RATES):
    """The rates are right within four standard errors, and those are small enough to tell."""
    estimates = fitted.estimates
    assert (np.abs(estimates["rate"] - rates) <= 4 * estimates["rate_stderr"]).all()
    assert (estimates["rate_stderr"] < 0.15 * np.max(rates)).all()


def left_out(fitted, words):
    """The rows that were left out for a reason with these words."""
    return [row for entry in fitted.skipped if words in entry.reason for row in entry.rows]


def warned(fitted, words):
    """The warnings that have these words."""
    return [warning for warning in fitted.warnings if words in warning]
