"""Which parts are still in use: all, until the log shows that one was taken off.

It shows that when the part's place is full without it, and a part has come that was not there.
A place is a slot of a vehicle. It may be a position with one part, or a site or a condition with
many.

`readings` is the whole log, of one vehicle or many, sorted by part and time. A *store* is a slot
whose name, such as "shelf" or "removed", says that its parts are not mounted.

A step has the index of its later reading, so its earlier one is at that index less 1. It has
`changed_vehicle` if its two readings are in different vehicles, and is `reallocated` if they are in
different slots.
"""

import numpy as np
import pandas as pd

from degrade_env.logs.reading.names import is_storage


def parts_in_use(
    readings: pd.DataFrame, steps: pd.DataFrame, resting: set[str]
) -> "pd.Series[bool]":
    """Whether each part is still in use, by track.

    `steps` lacks those that a part is known not to have spent in one slot, as when it was put in
    storage in between. `resting` names the spares and stores in which parts show no wear. A part
    that ends in such a store is out of use.
    """
    is_last = ~readings["track"].duplicated(keep="last")
    tracks = pd.Index(readings["track"][is_last])
    # Without a column of ids, a track is whatever part is in a slot, and is always in use.
    if "component" not in readings:
        return pd.Series(True, tracks)
    place = readings.groupby(["vehicle", "slot"], observed=True).ngroup()
    # The log's distinct times are numbered 1, 2 and so on. Only their order in a place matters.
    visit = readings["time"].rank(method="dense")
    # A part has just been fitted at a reading that ends no step within one vehicle.
    is_fitted = ~readings.index.isin(steps.index[~steps["changed_vehicle"]])
    arrives = is_fitted | readings.index.isin(steps.index[steps["reallocated"]])
    # At a change of parts both are read at one visit. Half a visit is added for the one that is
    # fitted, so that it sorts after the old part and before the next visit.
    order = visit + np.where(is_fitted, 0.5, 0.0)

    is_last_in_place = ~pd.concat([place, readings["track"]], axis=1).duplicated(keep="last")
    # For a part's last reading in a place: how many other parts were read there later.
    later_parts = order[is_last_in_place].groupby(place).rank(method="min", ascending=False) - 1
    # A place in which no step ends is taken to hold one part.
    capacity = place.map(_capacities(place, visit, steps.index)).fillna(1)
    place_is_full = later_parts[is_last] >= capacity[is_last]

    latest_arrival = order.where(arrives).groupby(place).transform("max")
    another_came = (order < latest_arrival)[is_last]
    # A part may have gone, unread, to a slot that another part has left, unless the other part was
    # still read there after this one's last reading.
    may_have_moved = (readings["time"] >= _vacant_since(readings, place))[is_last]
    is_stored = readings["slot"][is_last].isin([slot for slot in resting if is_storage(slot)])
    is_off = (place_is_full & another_came & ~may_have_moved) | is_stored
    return pd.Series(~is_off.to_numpy(), tracks)


def _capacities(
    place: "pd.Series[int]", visit: "pd.Series[float]", ends: pd.Index
) -> "pd.Series[int]":
    """How many parts each place holds at once. `ends` are the readings that end a step."""
    # The offset gives each place its own range of visit numbers, so that one sort serves them all.
    offset = place[ends].to_numpy() * (visit.max() + 1)
    since = offset + visit[ends - 1].to_numpy()
    until = offset + visit[ends].to_numpy()
    # Just before each step ends, the steps under way are those that have begun and not finished.
    begun = np.searchsorted(np.sort(since), until)
    finished = np.searchsorted(np.sort(until), until)
    at_once = begun - finished
    by_place = pd.Series(at_once).groupby(place[ends].to_numpy())
    # A missed reading or a move can make two parts seem to overlap now and then. So a place that
    # usually has one step under way is taken to hold one part.
    return by_place.max().where(by_place.median() > 1, 1)


def _vacant_since(readings: pd.DataFrame, place: "pd.Series[int]") -> "pd.Series[float]":
    """For each reading, the latest time at which a slot of its vehicle that is now empty was read.

    A slot is empty if the parts that were last read in it were all read later in another slot of
    the vehicle. Stores do not count. The time is NaN if no slot is empty.
    """
    is_latest = readings["time"] == readings["time"].groupby(place).transform("max")
    moves_on = readings.groupby("track")["vehicle"].shift(-1) == readings["vehicle"]
    is_vacant = (moves_on | ~is_latest).groupby(place).transform("all")
    stores = [slot for slot in readings["slot"].cat.categories if is_storage(slot)]
    times = readings["time"].where(is_vacant & ~readings["slot"].isin(stores))
    return times.groupby(readings["vehicle"]).transform("max")
