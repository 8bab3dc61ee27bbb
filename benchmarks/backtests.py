"""Forecasts of real series from their beginnings, held against how they went on.

python benchmarks/backtests.py --data FOLDER [--only hust]

Each file there has the columns part, slot, time and value. There are two tests.

whole lives   A fifth of the parts at a time are cut at 30% of their records. The rest stay whole.
seen early    All are cut at half the median record. With no limit, its last reading is asked.

The score is the interval score over the life or wear to come, so lower is better. A life counts as
at most ten times the true one, since an interval may have no end.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import degrade_env as de

# The series whose readings fall with wear. Below, `wear` is a table with their signs turned.
FALLING = {"baumhofer", "hust", "xjtu", "coating", "bridges", "deviceb"}
# The readings at which the series that have whole lives are worn out.
LIMITS = {"baumhofer": 1.2, "hust": 0.9, "xjtu": 1.7, "coating": -0.3}
# 2 over the share of truths that an interval may miss.
MISS_PENALTY = 40


class HeldOut(NamedTuple):
    """One part's life or wear to come, and the forecast of it."""

    truth: float
    median: float
    low: float
    high: float


def ends_of_life(wear: pd.DataFrame, limit: float) -> "pd.Series[float]":
    """When each part's running median of three readings passes the limit."""
    ends = {}
    for part, readings in wear.groupby("part"):
        values = readings["value"]
        smooth = values.rolling(3, center=True).median().fillna(values).to_numpy()
        # This is 0 for a part that never passes the limit, and for one that starts beyond it.
        first_past = int(np.argmax(smooth >= limit))
        if first_past > 0:
            around = slice(first_past - 1, first_past + 1)
            ends[part] = np.interp(limit, smooth[around], readings["time"].iloc[around])
    return pd.Series(ends)


def forecast(known: pd.DataFrame, sign: int, **question: float) -> tuple[de.PartForecast, ...]:
    log = known.assign(value=sign * known["value"])
    return de.forecast(log, decreasing=sign < 0, **question).parts


def compare_lives(
    known: pd.DataFrame, ends: "pd.Series[float]", sign: int, limit: float
) -> list[HeldOut]:
    """The times left of the parts whose `ends` lie after what is `known` of them."""
    held_out = []
    for part in forecast(known, sign, worn_out=limit):
        truth = ends.get(part.part, 0) - part.time
        if truth > 0:
            times = [np.inf, np.inf, np.inf]
            if part.remaining is not None:
                times = [part.remaining.median, *part.remaining.interval]
            held_out.append(HeldOut(truth, *np.minimum(times, 10 * truth)))
    return held_out


def whole_lives(wear: pd.DataFrame, sign: int, limit: float) -> list[HeldOut]:
    ends = ends_of_life(wear, sign * limit)
    is_early = wear["time"] <= 0.3 * wear.groupby("part")["time"].transform("max")
    folds = pd.factorize(wear["part"])[0] % 5
    held_out = []
    for fold in range(5):
        known = wear[is_early | (folds != fold)]
        ends_of_the_cut = ends[ends.index.isin(wear["part"][folds == fold])]
        held_out += compare_lives(known, ends_of_the_cut, sign, limit)
    return held_out


def seen_early(wear: pd.DataFrame, sign: int, limit: float | None) -> list[HeldOut]:
    length = wear.groupby("part")["time"].max().median()
    first_half = wear[wear["time"] <= length / 2]
    known = first_half.groupby("part").filter(lambda readings: len(readings) > 1)
    if limit is not None:
        ends = ends_of_life(wear, sign * limit)
        return compare_lives(known, ends[ends > length / 2], sign, limit)
    held_out = []
    for part in forecast(known, sign, at=length):
        readings = wear[wear["part"] == part.part]
        if part.reading and readings["time"].max() >= length:
            truth = np.interp(length, readings["time"], readings["value"])
            low, high = sorted(sign * np.array(part.reading.interval))
            levels = np.array([truth, sign * part.reading.median, low, high])
            held_out.append(HeldOut(*(levels - sign * part.last_reading)))
    return held_out


def summary(held_out: list[HeldOut]) -> str:
    table = pd.DataFrame(held_out, columns=list(HeldOut._fields))
    under = table["low"] - table["truth"]
    over = table["truth"] - table["high"]
    miss = np.maximum(under, over).clip(lower=0)
    interval_scores = table["high"] - table["low"] + MISS_PENALTY * miss
    score = interval_scores.sum() / table["truth"].abs().sum()
    ratio = (table["median"] / table["truth"]).median()
    return (
        f"{(miss == 0).sum()} of {len(table)} held, {(under > 0).sum()} under, "
        f"median ratio {ratio:.2f}, score {score:.3g}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", default="*")
    arguments = parser.parse_args()
    for file in sorted(arguments.data.glob(f"{arguments.only}.csv")):
        sign = -1 if file.stem in FALLING else 1
        limit = LIMITS.get(file.stem)
        table = pd.read_csv(file, dtype={"part": str, "slot": str})
        wear = table.assign(value=sign * table["value"])
        if limit is not None:
            print(f"{file.stem}, whole lives: {summary(whole_lives(wear, sign, limit))}")
        print(f"{file.stem}, seen early: {summary(seen_early(wear, sign, limit))}", flush=True)


if __name__ == "__main__":
    main()
