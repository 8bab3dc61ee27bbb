"""Backtests of `forecast`: fitted on the first half of each series, it predicts the last readings.

python benchmarks/forecasts.py --data FOLDER    the public series that are in that folder
python benchmarks/forecasts.py --simulated 200  so many logs of each of several true models

A method takes the early readings and a row for each part's last one. It gives each part's median
and 95% interval for that time. The score is the interval score over the wear to come: the width,
plus 40 times any miss. Lower is better.
"""

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import degrade_env as de

# Each file's columns for the time, the part, the reading and any slot.
LONG = {
    "alloya.csv": ("megacycles", "specimen", "inches"),
    "luminosity.csv": ("hours", "unit", "luminosity", "celsius"),
    "NMC_Data.csv": (
        "Days Passed",
        "Cell Identity Number",
        "Discharge Capacity",
        "State-of-Charge",
    ),
}
# How to read each wide file, so that it has a row for each time and a column for each part.
WIDE = {
    "RP2017_crack-growth.csv": lambda file: pd.read_csv(file, index_col=0),
    "gaaslasers_data.txt": lambda file: pd.read_csv(file, header=None).T.set_index(0),
}
COLUMNS = ["time", "part", "value", "slot"]
# Each law's increments, from their means and variances. These owe nothing to the library's laws.
LAWS = {
    "wiener": lambda mean, variance: stats.norm(mean, variance**0.5),
    "gamma": lambda mean, variance: stats.gamma(mean**2 / variance, scale=variance / mean),
    "inverse-gaussian": lambda mean, variance: stats.invgauss(
        variance / mean**2, scale=mean**3 / variance
    ),
}
# 2 over the share of truths that an interval may miss.
MISS_PENALTY = 40


class TrueModel(NamedTuple):
    """How a simulated log's parts age and differ, its law, its reading error and its size."""

    power: float
    variation: float
    law: str
    error: float
    parts: int
    readings: int


MODELS = {
    "constant rate": TrueModel(1, 0, "wiener", 0, parts=10, readings=12),
    "parts differ": TrueModel(1, 0.3, "wiener", 0.1, parts=10, readings=12),
    "speeds up": TrueModel(2, 0.2, "wiener", 0.1, parts=10, readings=20),
    "slows down, gamma": TrueModel(0.5, 0.2, "gamma", 0, parts=10, readings=20),
    "three parts": TrueModel(1.4, 0.2, "inverse-gaussian", 0.2, parts=3, readings=12),
    "one part": TrueModel(1, 0, "wiener", 0.1, parts=1, readings=20),
}


def public_series(folder: Path) -> dict[str, pd.DataFrame]:
    """The known files in a folder, and any other CSV file with the columns time, part and value."""
    series = {}
    for file in sorted(folder.iterdir()):
        if file.name in LONG:
            table = pd.read_csv(file)[list(LONG[file.name])]
            series[file.stem] = table.set_axis(COLUMNS[: table.shape[1]], axis=1)
        elif file.name in WIDE:
            values = WIDE[file.name](file).stack().rename("value")
            series[file.stem] = values.rename_axis(["time", "part"]).reset_index()
        elif file.suffix == ".csv":
            table = pd.read_csv(file)
            if {"time", "part", "value"} <= set(table.columns):
                series[file.stem] = table
    return {name: table.dropna().astype({"part": str}) for name, table in series.items()}


def simulated(seed: int, model: TrueModel) -> pd.DataFrame:
    """A log of parts that are read from new, until an average one has worn by 10."""
    power, variation, law, error, parts, readings = model
    rng = np.random.default_rng(seed)
    times = np.arange(readings + 1.0)
    mean = np.diff(10 * (times / readings) ** power)
    gains = LAWS[law](mean, 0.06 * mean).rvs((parts, readings), random_state=rng)
    log_deviation = np.sqrt(np.log1p(variation**2))
    factors = rng.lognormal(-(log_deviation**2) / 2, log_deviation, (parts, 1))
    wear = gains.cumsum(axis=1) * factors
    values = np.pad(wear + rng.normal(0, error, wear.shape), [(0, 0), (1, 0)])
    names = np.repeat([f"p{part}" for part in range(parts)], readings + 1)
    return pd.DataFrame({"time": np.tile(times, parts), "part": names, "value": values.ravel()})


def ours(early: pd.DataFrame, ends: pd.DataFrame) -> pd.DataFrame:
    roles = {"time": "time", "component": "part", "value": "value"}
    rows = {}
    for at, group in ends.groupby("time"):
        for part in de.forecast(early, at=at, **roles).parts:
            if part.part in group.index and part.reading:
                rows[part.part] = part.reading.median, *part.reading.interval
    return pd.DataFrame(rows, index=["median", "low", "high"]).T


def straight_line(early: pd.DataFrame, ends: pd.DataFrame) -> pd.DataFrame:
    """Least squares for each part, with its prediction interval."""
    rows = {}
    for part, readings in early.groupby("part"):
        time = readings["time"]
        at = ends["time"][part]
        count = len(readings)
        line = stats.linregress(time, readings["value"])
        squares = ((time - time.mean()) ** 2).sum()
        stderr = line.stderr * np.sqrt(squares * (1 + 1 / count) + (at - time.mean()) ** 2)
        centre = line.intercept + line.slope * at
        half_width = stats.t.ppf(0.975, count - 2) * stderr
        rows[part] = centre, centre - half_width, centre + half_width
    return pd.DataFrame(rows, index=["median", "low", "high"]).T


def surpyval(early: pd.DataFrame, ends: pd.DataFrame) -> pd.DataFrame:
    """SurPyval's best path for each part. It gives no interval for a reading."""
    from surpyval.degradation import DegradationAnalysis

    # It needs a failure threshold, which is put as far again beyond the last readings.
    threshold = 2 * ends["value"].median() - early.groupby("part")["value"].first().median()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = DegradationAnalysis.fit(
            early["time"], early["value"], early["part"], threshold, path="best"
        )
    medians = {part: np.ravel(model.path([at], part))[0] for part, at in ends["time"].items()}
    return pd.DataFrame({"median": medians, "low": np.nan, "high": np.nan})


def backtest(table: pd.DataFrame, method) -> pd.DataFrame:
    """By part: its predicted over its actual wear since the cut, and whether it was covered."""
    table = table.sort_values("time")
    # Tests at several stresses may each have their own length.
    if "slot" in table:
        length = table.groupby("slot")["time"].transform("max")
    else:
        length = table["time"].max()
    early = table[table["time"] <= length / 2]
    # A part that was read just once by then has nothing to go by.
    early = early[early.duplicated("part", keep=False)]
    cuts = early.groupby("part").last()
    ends = table.groupby("part").last().loc[cuts.index]
    predicted = method(early, ends).reindex(ends.index)
    truth = ends["value"]
    wear_to_come = truth - cuts["value"]
    width = predicted["high"] - predicted["low"]
    miss = (predicted["low"] - truth).clip(0) + (truth - predicted["high"]).clip(0)
    scores = pd.DataFrame(
        {
            "ratio": (predicted["median"] - cuts["value"]) / wear_to_come,
            "covered": truth.between(predicted["low"], predicted["high"]),
            "width": width / wear_to_come.abs(),
            "score": width + MISS_PENALTY * miss,
            "wear": wear_to_come.abs(),
        }
    )
    return scores[ends["time"] > cuts["time"]]


def summary(scores: pd.DataFrame) -> str:
    ratio = scores["ratio"].median()
    width = scores["width"].median()
    if not np.isfinite(width):
        return f"{ratio:.2f}"
    held = f"{scores['covered'].sum()} of {len(scores)} ({scores['covered'].mean():.1%})"
    score = scores["score"].sum() / scores["wear"].sum()
    return f"{ratio:.2f}, {held}, width {width:.2f}, score {score:.2f}"


def report_public_series(folder: Path) -> None:
    for name, table in public_series(folder).items():
        print(name)
        for method in (ours, straight_line, surpyval):
            try:
                print(f"  {method.__name__}: {summary(backtest(table, method))}", flush=True)
            except (ImportError, ValueError) as error:
                print(f"  {method.__name__}: no result ({str(error)[:70]})")


def report_simulated(count: int) -> None:
    for name, model in MODELS.items():
        logs = [simulated(seed, model) for seed in range(count)]
        for method in (ours, straight_line):
            scores = pd.concat(backtest(log, method) for log in logs)
            print(f"{name}, {method.__name__}: {summary(scores)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--simulated", type=int, default=0)
    arguments = parser.parse_args()
    print("Predicted over actual wear; readings inside the 95% interval; its width over that wear")
    if arguments.data:
        report_public_series(arguments.data)
    if arguments.simulated:
        report_simulated(arguments.simulated)


if __name__ == "__main__":
    main()
