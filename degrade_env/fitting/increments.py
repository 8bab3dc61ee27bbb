"""From readings to increments of wear, none of which spans a replacement."""

import numpy as np
import pandas as pd

from degrade_env.fitting.jumps import find_jumps
from degrade_env.fitting.readings import Skipped, skipped
from degrade_env.support.checks import InputError


def follow(
    readings: pd.DataFrame, dated: bool, decreasing: bool
) -> tuple[pd.DataFrame, pd.DataFrame, list[Skipped]]:
    """The readings that were used, the increments, and what was left out.

    An increment has the row, slot, vehicle and `time` of its later reading, its `duration`, the
    `wear` added, whether the part was `reallocated` before it, the `path` that it lies on, and
    that path's `age` at its start.
    """
    has_vehicles = "vehicle" in readings
    readings = readings.assign(
        vehicle=readings["vehicle"].cat.codes if has_vehicles else 0,
        level=-readings["value"] if decreasing else readings["value"],
    )
    readings["track"] = readings.groupby(_identity(readings), observed=True).ngroup()
    readings = readings.sort_values(["track", "time", "row"], ignore_index=True)
    readings, repeats = _without_repeats(readings)

    earlier = readings.shift()
    linked = readings["track"] == earlier["track"]
    # Each vehicle has its own odometer, and only dates are a clock that they share.
    moved = linked & (readings["vehicle"] != earlier["vehicle"]) & (not dated)
    steps = readings.assign(
        duration=readings["time"] - earlier["time"],
        wear=readings["level"] - earlier["level"],
        since=earlier["time"],
        reallocated=readings["slot"] != earlier["slot"],
        worn=earlier["level"] - readings.groupby("track")["level"].transform("min"),
    )[linked & ~moved]
    if steps.empty:
        raise InputError(
            "nothing was read at two different times, so there are no increments. "
            "Check --time, --slot and --component, and that every row fills those columns"
        )
    _check_direction(steps["wear"], decreasing)
    back, beside = find_jumps(steps)
    elsewhere = _was_elsewhere(readings, steps) & ~(back | beside)
    left_out = [
        *skipped("repeats another row", repeats),
        *skipped("increment dropped: the component changed vehicle", readings["row"][moved]),
        *skipped("increment dropped: a jump back toward new", steps["row"][back]),
        *skipped("increment dropped: parts seem to have changed slots", steps["row"][beside]),
        *skipped("increment dropped: another part had its slot meanwhile", steps["row"][elsewhere]),
    ]
    steps = steps[~(back | beside | elsewhere)]
    path = pd.Series(~readings.index.isin(steps.index)).cumsum()
    age = steps["time"] - steps["duration"] - readings["time"].groupby(path).transform("min")
    columns = ["row", "slot", "vehicle", "time", "duration", "wear", "reallocated"]
    return readings, steps[columns].assign(path=path, age=age), left_out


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


def _was_elsewhere(readings: pd.DataFrame, steps: pd.DataFrame) -> "pd.Series[bool]":
    """Where a missed reading hides a move, which shows only if a slot holds one part at a time."""
    place = ["vehicle", "slot", "time"]
    if not steps["reallocated"].any() or steps.duplicated(place).mean() > 0.05:
        return pd.Series(False, steps.index)
    visits = readings[place].drop_duplicates().sort_values("time")
    visits["before"] = visits.groupby(place[:2], observed=True)["time"].shift()
    shared = steps["since"] < steps[place].merge(visits, "left")["before"].to_numpy()
    return shared & bool(shared.mean() < 0.5)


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


def _check_direction(wear: "pd.Series[float]", decreasing: bool) -> None:
    losses, gains = int((wear < 0).sum()), int((wear > 0).sum())
    if losses - gains > 2 * np.sqrt(losses + gains) or (losses and not gains):
        trend, mend = ("rise", "Leave out") if decreasing else ("fall", "If wear lowers them, give")
        raise InputError(
            f"the readings {trend} in {losses:,} of {len(wear):,} steps. {mend} --decreasing"
        )
