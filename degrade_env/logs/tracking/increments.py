"""From readings to increments of wear, each of one part in one slot."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from degrade_env.logs.reading.readings import Readings, Skipped, skipped
from degrade_env.logs.reading.remarks import span_a_rotation
from degrade_env.logs.slips.mending import gauge_step
from degrade_env.logs.tracking.bad_readings import find_bad_readings, has_a_wild_end
from degrade_env.logs.tracking.direction import ages_of, check_direction, find_run_in
from degrade_env.logs.tracking.jumps import find_jumps
from degrade_env.logs.tracking.origins import with_origins
from degrade_env.logs.tracking.places import (
    AFTER,
    BEFORE,
    POSITIONS,
    as_before,
    find_absences,
    in_storage,
    judge_position,
)
from degrade_env.logs.tracking.tracks import as_tracks, steps_of
from degrade_env.model.units import Units
from degrade_env.support import checks
from degrade_env.support.checks import InputError

JUMP_BACK = "a jump back toward new"
_COLUMNS = ["row", "slot", "vehicle", "time", "duration", "wear", "reallocated", "since_row"]
_COLUMNS += ["track", "since"]


@dataclass(frozen=True, eq=False)
class Followed:
    """A log's increments, and an account of how they were come by.

    An increment has the row, slot, vehicle and `time` of its later reading, the `since_row` of its
    earlier one, its `duration`, the `wear` added, whether the part was `reallocated` before it,
    the `path` that it lies on, that path's `age` at its start, whether it starts `from_new`, and
    whether it is a `recovery`. Its `track` is that of its part in `readings`.
    """

    increments: pd.DataFrame
    position: str
    gauge_step: float
    skipped: list[Skipped]
    warnings: list[str]
    readings: pd.DataFrame
    vehicles: list[str]
    units: Units


def follow(log: Readings, decreasing: bool, position: str | None, new: float | None) -> Followed:
    """`new` is the reading at time 0, if times are the parts' ages."""
    if position is not None:
        checks.one_of("position", position, POSITIONS)
    readings, repeats = as_tracks(log.table, decreasing)
    step = gauge_step(readings["value"])
    if new is not None:
        readings = with_origins(readings, -new if decreasing else new)
    if (steps := steps_of(readings)).empty:
        raise InputError(
            "nothing was read at two different times, so there are no increments. Check --time, "
            "--slot and --component, and that every row fills those columns. If the times count "
            "from when each part was new, give --since-new"
        )
    account, warnings = _Account(skipped("repeats another row", repeats)), []
    if run_in := find_run_in(readings):
        is_early = ages_of(readings) < run_in.age
        account.skipped += skipped("the part was still running in", readings["row"][is_early])
        steps = steps_of(readings := readings[~is_early].reset_index(drop=True))
        warnings.append(
            f"parts first get better, by about {run_in.gain:.2g} within {run_in.age:g} of their "
            "first reading. That running in is left out, and the rates are those after it."
        )
    else:
        check_direction(readings, steps["wear"], decreasing)
    if position is None:
        position, doubts = judge_position(readings, steps)
        warnings += doubts
    if position == AFTER:
        readings = as_before(readings)
        steps = steps_of(readings)

    steps, misplaced = _in_place(log, readings, steps, account)
    steps = _without_bad_readings(steps, step, account)
    steps = account.drop(steps, has_a_wild_end(steps), "this reading or the one before is bad")
    jumps = find_jumps(steps, step)
    steps = steps.assign(recovery=jumps.recovered)
    steps = account.drop(steps, jumps.back, JUMP_BACK)
    steps = account.drop(steps, jumps.beside, "parts seem to have changed slots")
    increments = _on_paths(steps, readings, new is not None and not run_in)
    vehicles = list(log.table["vehicle"].cat.categories) if "vehicle" in log.table else []
    said = account.skipped, warnings + misplaced
    return Followed(increments, position or BEFORE, step, *said, readings, vehicles, log.units)


def part_names(followed: Followed) -> "pd.Series[str]":
    """By track: its id or its slot, after its vehicle if that is needed to tell it from others."""
    last = followed.readings.drop_duplicates("track", keep="last").set_index("track")
    names = last["component" if "component" in last else "slot"].astype(str)
    if names.duplicated().any():
        return last["vehicle"].map(dict(enumerate(followed.vehicles))).astype(str) + " " + names
    return names


@dataclass
class _Account:
    skipped: list[Skipped]

    def drop(self, steps: pd.DataFrame, which: "pd.Series[bool]", why: str) -> pd.DataFrame:
        which = which.loc[steps.index]
        self.skipped += skipped(f"increment dropped: {why}", steps["row"][which])
        if which.all():
            raise InputError(f"no increment can be used: {why}")
        return steps[~which]


def _in_place(
    log: Readings, readings: pd.DataFrame, steps: pd.DataFrame, account: _Account
) -> tuple[pd.DataFrame, list[str]]:
    """The steps that one part spent in one slot, by all that the log says."""
    # Each vehicle has its own odometer, and only dates are a clock that they share.
    moved = steps["changed_vehicle"] & (not log.dated)
    steps = account.drop(steps, moved, "the component changed vehicle")
    if "component" not in steps:
        rotated = span_a_rotation(steps, log.rotations)
        why = "a remark tells of a rotation, and no column of ids (--component) follows the parts"
        return account.drop(steps, rotated, why), []
    steps = account.drop(steps, in_storage(steps), "the part was in storage")
    absent, warnings = find_absences(readings, steps)
    if len(log.rotations) and not steps["reallocated"].any():
        warnings.append(
            "remarks tell of rotations, but no part ever changes its slot. If the positions were "
            "not kept up to date, the rates are blurred together and must not be used."
        )
    why = "another part had its slot meanwhile, so it was stored or elsewhere"
    return account.drop(steps, absent, why), warnings


def _without_bad_readings(steps: pd.DataFrame, step: float, account: _Account) -> pd.DataFrame:
    """The increments around a bad reading become one, or both go if they are in two slots."""
    if not (bad := find_bad_readings(steps, step)).any():
        return steps
    account.skipped += skipped("a bad reading: those around it agree", steps["row"][bad])
    joined = steps.groupby(np.r_[0, ~bad[:-1]].cumsum())
    starts = {
        c: joined[c].transform("first") for c in ("since", "since_row", "worn", "reallocated")
    }
    sums = {column: joined[column].transform("sum") for column in ("wear", "duration")}
    in_two = joined["slot"].transform("nunique") > 1
    # The gaps that the bad readings leave in the index must not break their paths.
    index = steps.index - np.cumsum(bad)
    steps = steps.assign(**starts, **sums)[~bad].set_axis(index[~bad])
    in_two = in_two[~bad].set_axis(steps.index)
    return account.drop(steps, in_two, "it spans a bad reading and a move")


def _on_paths(steps: pd.DataFrame, readings: pd.DataFrame, aged: bool) -> pd.DataFrame:
    starts = ~steps.index.isin(steps.index + 1)
    path = pd.Series(starts.cumsum(), steps.index)
    age = steps["since"] - (0 if aged else steps["since"].groupby(path).transform("first"))
    # The value of a new part is written down rather than read where it is 0, or always the same.
    level, least = steps["level"] - steps["wear"], readings["level"].min()
    first = readings.groupby("track")["level"].first()
    nominal = first.mode().iloc[0]
    alike = (first == nominal).sum() > max(1, len(first) / 2) and (first >= nominal).all()
    known = nominal if alike or nominal == 0 else np.nan
    tolerance = 1e-9 * (readings["level"].max() - least)
    from_new = starts & (((level - known).abs() <= tolerance) | (aged & (steps["since"] == 0)))
    table = steps[[*_COLUMNS, "recovery"]].astype({"since_row": int})
    return table.assign(path=path, age=age, from_new=from_new)
