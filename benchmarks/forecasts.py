"""Backtests of `forecast`: fitted on the first half of each series, it predicts the last readings.

python benchmarks/forecasts.py --data FOLDER    the public series that are in that folder
python benchmarks/forecasts.py --simulated 200  so many logs of each of several true models
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import degrade_env as de

# Each file's columns for the time, the part, the reading and any slot; or how to read a wide one.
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
WIDE = {
    "RP2017_crack-growth.csv": lambda file: pd.read_csv(file, index_col=0),
    "gaaslasers_data.txt": lambda file: pd.read_csv(file, header=None, index_col=None).T.set_index(
        0
    ),
}
COLUMNS = ["time", "part", "value", "slot"]
# The power, the part variation, the law, the reading error, and the numbers of parts and readings.
MODELS = {
    "constant rate": (1, 0, "wiener", 0, 10, 12),
    "parts differ": (1, 0.3, "wiener", 0.1, 10, 12),
    "speeds up": (2, 0.2, "wiener", 0.1, 10, 20),
    "slows down, gamma": (0.5, 0.2, "gamma", 0, 10, 20),
    "three parts": (1.4, 0.2, "inverse-gaussian", 0.2, 3, 12),
    "one part": (1, 0, "wiener", 0.1, 1, 20),
}


def public_series(folder: Path) -> dict[str, pd.DataFrame]:
    """Also any other CSV file there that has the columns time, part and value."""
    found = {}
    for file in sorted(folder.iterdir()):
        if file.name in LONG:
            table = pd.read_csv(file)[list(LONG[file.name])]
            found[file.stem] = table.set_axis(COLUMNS[: table.shape[1]], axis=1)
        elif file.name in WIDE:
            stacked = (
                WIDE[file.name](file).stack().rename("value").rename_axis(COLUMNS[:2]).reset_index()
            )
            found[file.stem] = stacked
        elif file.suffix == ".csv" and {*COLUMNS[:3]} <= {*(table := pd.read_csv(file))}:
            found[file.stem] = table
    return {name: table.dropna().astype({"part": str}) for name, table in found.items()}


def simulated(seed, power, variation, law, error, parts, readings) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    times = np.arange(readings + 1.0)
    mean = np.diff(10 * (times / readings) ** power)
    gains = LAWS[law](mean, 0.06 * mean).rvs((parts, readings), random_state=rng)
    spread = np.sqrt(np.log1p(variation**2))
    wear = gains.cumsum(axis=1) * rng.lognormal(-(spread**2) / 2, spread, (parts, 1))
    values = np.pad(wear + rng.normal(0, error, wear.shape), [(0, 0), (1, 0)])
    names = np.repeat([f"p{part}" for part in range(parts)], readings + 1)
    return pd.DataFrame({"time": np.tile(times, parts), "part": names, "value": values.ravel()})


LAWS = {
    "wiener": lambda mean, variance: stats.norm(mean, variance**0.5),
    "gamma": lambda mean, variance: stats.gamma(mean**2 / variance, scale=variance / mean),
    "inverse-gaussian": lambda m, v: stats.invgauss(v / m**2, scale=m**3 / v),
}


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
    for part, own in early.groupby("part"):
        time = own["time"]
        at = ends["time"][part]
        count = len(own)
        line = stats.linregress(time, own["value"])
        squares = ((time - time.mean()) ** 2).sum()
        spread = line.stderr * np.sqrt(squares * (1 + 1 / count) + (at - time.mean()) ** 2)
        centre = line.intercept + line.slope * at
        half = stats.t.ppf(0.975, count - 2) * spread
        rows[part] = centre, centre - half, centre + half
    return pd.DataFrame(rows, index=["median", "low", "high"]).T


def surpyval(early: pd.DataFrame, ends: pd.DataFrame) -> pd.DataFrame:
    """Its best path for each part. It gives no interval for a reading."""
    from surpyval.degradation import DegradationAnalysis

    far = 2 * ends["value"].median() - early.groupby("part")["value"].first().median()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = DegradationAnalysis.fit(
            *(early[c] for c in ("time", "value", "part")), far, path="best"
        )
    medians = {part: np.ravel(model.path([at], part))[0] for part, at in ends["time"].items()}
    return pd.DataFrame({"median": medians, "low": np.nan, "high": np.nan})


def backtest(table: pd.DataFrame, method) -> pd.DataFrame:
    """By part: its predicted over its actual wear since the cut, and whether it was covered."""
    table = table.sort_values("time")
    # Tests at several stresses may each have their own length.
    length = (
        table.groupby("slot")["time"].transform("max") if "slot" in table else table["time"].max()
    )
    early = table[table["time"] <= length / 2]
    # A part that was read just once by then has nothing to go by.
    early = early[early.duplicated("part", keep=False)]
    cuts, ends = (rows.groupby("part").last() for rows in (early, table))
    ends = ends.loc[cuts.index]
    predicted = method(early, ends).reindex(ends.index)
    ratio = (predicted["median"] - cuts["value"]) / (ends["value"] - cuts["value"])
    covered = ends["value"].between(predicted["low"], predicted["high"])
    width = (predicted["high"] - predicted["low"]) / (ends["value"] - cuts["value"]).abs()
    miss = (predicted["low"] - ends["value"]).clip(0) + (ends["value"] - predicted["high"]).clip(0)
    scores = pd.DataFrame({"ratio": ratio, "covered": covered, "width": width})
    scores["score"] = predicted["high"] - predicted["low"] + 40 * miss
    scores["wear"] = (ends["value"] - cuts["value"]).abs()
    return scores[ends["time"] > cuts["time"]]


def summary(scores: pd.DataFrame) -> str:
    ratio = scores["ratio"].median()
    width = scores["width"].median()
    held = f", {scores['covered'].sum()} of {len(scores)} ({scores['covered'].mean():.1%})"
    if not np.isfinite(width):
        return f"{ratio:.2f}"
    score = scores["score"].sum() / scores["wear"].sum()
    return f"{ratio:.2f}{held}, width {width:.2f}, score {score:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--simulated", type=int, default=0)
    arguments = parser.parse_args()
    print("Predicted over actual wear; readings inside the 95% interval; its width over that wear")
    for name, table in public_series(arguments.data).items() if arguments.data else ():
        print(name)
        for method in (ours, straight_line, surpyval):
            try:
                print(f"  {method.__name__}: {summary(backtest(table, method))}", flush=True)
            except (ImportError, ValueError) as error:
                print(f"  {method.__name__}: no result ({str(error)[:70]})")
    for name, model in MODELS.items() if arguments.simulated else ():
        logs = [simulated(seed, *model) for seed in range(arguments.simulated)]
        for method in (ours, straight_line):
            scores = pd.concat(backtest(log, method) for log in logs)
            print(f"{name}, {method.__name__}: {summary(scores)}", flush=True)


if __name__ == "__main__":
    main()
