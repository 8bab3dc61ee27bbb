"""Readings in the order of the parts that they follow, and the steps from one to the next."""

import numpy as np
import pandas as pd

from degrade_env.support.checks import InputError


def as_tracks(table: pd.DataFrame, decreasing: bool) -> tuple[pd.DataFrame, "pd.Series[int]"]:
    """The readings with each one's `track` and a `level` that rises with wear; repeated rows."""
    readings = table.assign(
        vehicle=table["vehicle"].cat.codes if "vehicle" in table else 0,
        level=-table["value"] if decreasing else table["value"],
    )
    readings["track"] = readings.groupby(_identity(readings), observed=True).ngroup()
    return _without_repeats(readings.sort_values(["track", "time", "row"], ignore_index=True))


def steps_of(readings: pd.DataFrame) -> pd.DataFrame:
    """Each reading that follows another of its track, with what changed, under the same index."""
    earlier = readings[["row", "time", "level", "slot", "vehicle", "track"]].shift()
    least = readings.groupby("track")["level"].transform("min")
    return readings.assign(
        duration=readings["time"] - earlier["time"],
        wear=readings["level"] - earlier["level"],
        since=earlier["time"],
        since_row=earlier["row"],
        came_from=earlier["slot"],
        reallocated=readings["slot"] != earlier["slot"],
        changed_vehicle=readings["vehicle"] != earlier["vehicle"],
        worn=earlier["level"] - least,
    )[readings["track"] == earlier["track"]]


def goes_nowhere(steps: pd.DataFrame) -> "pd.Series[bool]":
    """In a slot whose readings neither rise steadily nor spread far beside other slots'."""
    wear, slot = steps["wear"], steps["slot"]
    signs = ((wear > 0) * 1.0 - (wear < 0)).groupby(slot, observed=True)
    aimless = signs.transform("sum") < 2.2 * np.sqrt(signs.transform("size"))
    span = steps["worn"].groupby(slot, observed=True).transform("max")
    return pd.Series(aimless & (span < span.max() / 3))


def _identity(readings: pd.DataFrame) -> list[str]:
    """The columns that tell one part from another."""
    if "component" not in readings:
        return ["vehicle", "slot"]
    ordered = readings.sort_values(["component", "time"])
    same_part = ordered["component"] == ordered["component"].shift()
    elsewhere = (ordered["vehicle"].diff() != 0)[same_part]
    at_once = (ordered["time"].diff() == 0)[same_part]
    # An id that keeps turning up in other vehicles, such as "tire 1", is each vehicle's own.
    is_local = (elsewhere & at_once).any() or elsewhere.mean() > 1 / 3
    return ["vehicle", "component"] if is_local else ["component"]


def _without_repeats(readings: pd.DataFrame) -> tuple[pd.DataFrame, "pd.Series[int]"]:
    earlier = readings.shift()
    again = (readings["track"] == earlier["track"]) & (readings["time"] == earlier["time"])
    differs = again & (
        (readings["value"] != earlier["value"]) | (readings["slot"] != earlier["slot"])
    )
    if differs.any():
        position = int(np.argmax(differs))
        first, second = readings.iloc[position - 1], readings.iloc[position]
        what, mend = repr(first["slot"]), "tell them apart with a column for --component"
        if "component" in readings:
            what, mend = f"component {first['component']!r}", "give each part an id of its own"
        which = "one" if first["slot"] == second["slot"] else "that of the slot it was moved to"
        raise InputError(
            f"rows {first['row']} and {second['row']} give two different readings of {what} "
            f"for one time ({first['value']:g} in {first['slot']!r}, {second['value']:g} in "
            f"{second['slot']!r}). Delete {which}, or if they are different parts, {mend} "
            "or --vehicle"
        )
    return readings[~again].reset_index(drop=True), readings["row"][again]
