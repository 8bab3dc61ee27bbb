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

import numpy as np
import pandas as pd

import degrade_env as de

FALLING = {"baumhofer", "hust", "xjtu", "coating", "bridges", "deviceb"}
LIMITS = {"baumhofer": 1.2, "hust": 0.9, "xjtu": 1.7, "coating": -0.3}
COLUMNS = ["truth", "median", "low", "high"]


def ends_of_life(wear: pd.DataFrame, limit: float) -> "pd.Series[float]":
    """When each part's running median of three readings passes the limit."""
    ends = {}
    for part, own in wear.groupby("part"):
        smooth = own["value"].rolling(3, center=True).median().fillna(own["value"]).to_numpy()
        if past := int(np.argmax(smooth >= limit)):
            around = slice(past - 1, past + 1)
            ends[part] = np.interp(limit, smooth[around], own["time"].iloc[around])
    return pd.Series(ends)


def forecast(known: pd.DataFrame, sign: int, **question: float) -> tuple[de.PartForecast, ...]:
    log = known.assign(value=sign * known["value"])
    return de.forecast(log, decreasing=sign < 0, **question).parts


def lives(known: pd.DataFrame, ends: "pd.Series[float]", sign: int, limit: float) -> list[list]:
    rows = []
    for part in forecast(known, sign, worn_out=limit):
        if (truth := ends.get(part.part, 0) - part.time) > 0:
            found = part.remaining or de.Prediction(np.inf, (np.inf, np.inf))
            rows.append([truth, *np.minimum([found.median, *found.interval], 10 * truth)])
    return rows


def whole_lives(wear: pd.DataFrame, sign: int, limit: float) -> list[list]:
    ends = ends_of_life(wear, sign * limit)
    rows = []
    is_early = wear["time"] <= 0.3 * wear.groupby("part")["time"].transform("max")
    fifth = pd.factorize(wear["part"])[0] % 5
    for turn in range(5):
        cut = ends[ends.index.isin(wear["part"][fifth == turn])]
        rows += lives(wear[is_early | (fifth != turn)], cut, sign, limit)
    return rows


def seen_early(wear: pd.DataFrame, sign: int, limit: float | None) -> list[list]:
    length = wear.groupby("part")["time"].max().median()
    known = wear[wear["time"] <= length / 2].groupby("part").filter(lambda own: len(own) > 1)
    if limit is not None:
        ends = ends_of_life(wear, sign * limit)
        return lives(known, ends[ends > length / 2], sign, limit)
    rows = []
    for part in forecast(known, sign, at=length):
        own = wear[wear["part"] == part.part]
        if part.reading and own["time"].max() >= length:
            truth = np.interp(length, own["time"], own["value"])
            levels = [
                truth,
                sign * part.reading.median,
                *sorted(sign * np.array(part.reading.interval)),
            ]
            rows.append(list(np.array(levels) - sign * part.last_reading))
    return rows


def summary(rows: list[list]) -> str:
    found = pd.DataFrame(rows, columns=COLUMNS)
    under = found["low"] - found["truth"]
    over = found["truth"] - found["high"]
    miss = np.maximum(under, over).clip(lower=0)
    score = (found["high"] - found["low"] + 40 * miss).sum() / found["truth"].abs().sum()
    ratio = (found["median"] / found["truth"]).median()
    return (
        f"{(miss == 0).sum()} of {len(found)} held, {(under > 0).sum()} under, "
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
