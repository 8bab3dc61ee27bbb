"""Which parts are still in use: all, until the log shows that one was taken off.

It shows that when the part's place is full without it, and a part has come that was not there.
A place is a slot of a vehicle. It may be a position with one part, or a site or a condition with
many.
"""

import numpy as np
import pandas as pd

from degrade_env.logs.reading.names import is_storage


def parts_in_use(
    readings: pd.DataFrame, steps: pd.DataFrame, resting: set[str]
) -> "pd.Series[bool]":
    """Whether each part is still in use, by track.

    `steps` are the ones that parts spent in place, and the `resting` slots show no wear.
    """
    is_last = ~readings["track"].duplicated(keep="last")
    tracks = pd.Index(readings["track"][is_last])
    if "component" not in readings:
        return pd.Series(True, tracks)
    place = readings.groupby(["vehicle", "slot"], observed=True).ngroup()
    visit = readings["time"].rank(method="dense")
    is_fitted = ~readings.index.isin(steps.index[~steps["changed_vehicle"]])
    arrives = is_fitted | readings.index.isin(steps.index[steps["reallocated"]])
    # At a change of parts both are read, and the one that is fitted counts as the later.
    turn = visit + np.where(is_fitted, 0.5, 0.0)

    is_last_in_place = ~pd.concat([place, readings["track"]], axis=1).duplicated(keep="last")
    later_parts = turn[is_last_in_place].groupby(place).rank(method="min", ascending=False) - 1
    capacity = place.map(_capacities(place, visit, steps.index)).fillna(1)
    place_is_full = later_parts[is_last] >= capacity[is_last]

    latest_arrival = turn.where(arrives).groupby(place).transform("max")
    another_came = (turn < latest_arrival)[is_last]
    # A part may have gone, unread, to the slot that another part has left.
    may_have_moved = (readings["time"] >= _vacant_since(readings, place))[is_last]
    is_stored = readings["slot"][is_last].isin([slot for slot in resting if is_storage(slot)])
    is_off = (place_is_full & another_came & ~may_have_moved) | is_stored
    return pd.Series(~is_off.to_numpy(), tracks)


def _capacities(
    place: "pd.Series[int]", visit: "pd.Series[float]", ends: pd.Index
) -> "pd.Series[int]":
    """How many parts each place holds at once. `ends` are the readings that end an increment."""
    # All places are counted in one pass, on an axis on which each has a stretch of its own.
    offset = place[ends].to_numpy() * (visit.max() + 1)
    since = offset + visit[ends - 1].to_numpy()
    until = offset + visit[ends].to_numpy()
    begun = np.searchsorted(np.sort(since), until)
    finished = np.searchsorted(np.sort(until), until)
    at_once = begun - finished
    by_place = pd.Series(at_once).groupby(place[ends].to_numpy())
    # In a position, a missed reading or a move can make two parts seem to overlap now and then.
    return by_place.max().where(by_place.median() > 1, 1)


def _vacant_since(readings: pd.DataFrame, place: "pd.Series[int]") -> "pd.Series[float]":
    """When a slot of each reading's vehicle was last read, if its part has since moved on."""
    is_latest = readings["time"] == readings["time"].groupby(place).transform("max")
    moves_on = readings.groupby("track")["vehicle"].shift(-1) == readings["vehicle"]
    is_vacant = (moves_on | ~is_latest).groupby(place).transform("all")
    stores = [slot for slot in readings["slot"].cat.categories if is_storage(slot)]
    times = readings["time"].where(is_vacant & ~readings["slot"].isin(stores))
    return times.groupby(readings["vehicle"]).transform("max")
