"""Which part was where, in a log that names its parts."""

import numpy as np
import pandas as pd

from degrade_env.logs.reading.names import is_storage

BEFORE, AFTER = POSITIONS = ("before", "after")
# The log-likelihood by which one reading of the positions must beat the other.
_DECISIVE = 5.0
# Increments that include storage wear at less than this share of the rate, beyond doubt.
_SLOWER = 0.8
_SURE = 4.0
# With more than this share of its increments ending together, a slot holds several parts.
_CROWDED = 0.05
# Readings within this share of an increment of each other are of one round of inspections.
_SAME_ROUND = 0.1
_PLACE = ["vehicle", "slot", "time"]


def as_before(readings: pd.DataFrame) -> pd.DataFrame:
    """Positions noted after each visit's rotation, as the slots that the parts came from."""
    came_from = readings.groupby(["track", "vehicle"])["slot"].shift()
    return readings.assign(slot=came_from.fillna(readings["slot"]))


def judge_position(readings: pd.DataFrame, steps: pd.DataFrame) -> tuple[str, list[str]]:
    """Whether a row's slot is from before that visit's rotation or after it, with any warning."""
    # From one vehicle's odometer to another's, time may run backward.
    steps = steps[steps["duration"] > 0]
    if not steps["reallocated"].any():
        return BEFORE, []
    # A part is where it was first put until its second reading, if positions are from before.
    moves_at_once = steps["reallocated"][~steps.index.isin(steps.index + 1)].any()
    if (spans := _span_a_visit(readings, steps)).mean() < 0.5:
        steps = steps[~spans]
    pace = steps["wear"] / steps["duration"]
    # Bad readings and replacements are still among these, and must not decide.
    pace = pace.clip(*pace.quantile([0.05, 0.95]))
    rates = []
    squares = []
    for slot in (steps["slot"], steps["came_from"]):
        rates.append(pace.groupby(slot, observed=True).mean())
        residual = pace - pace.groupby(slot, observed=True).transform("mean")
        squares.append(float((residual**2 * steps["duration"]).sum()) + 1e-300)
    gain = len(steps) / 2 * (np.log(squares[0]) - np.log(squares[1]))
    if gain > _DECISIVE:
        return AFTER, [
            "the positions fit far better as those after each visit's rotation, and were read so. "
            "Confirm it with --position after, or overrule it with --position before."
        ]
    matters = (rates[0] - rates[1]).abs().max() > 0.1 * pace.abs().mean()
    if gain > -_DECISIVE and matters and (moves_at_once or gain > 1):
        return BEFORE, [
            "the log does not show whether a position is from before that visit's rotation, as "
            "was assumed, or after it, and the rates depend on that. Give --position before or "
            "--position after."
        ]
    return BEFORE, []


def in_storage(steps: pd.DataFrame) -> "pd.Series[bool]":
    """Increments in a place that is named as a store, and where parts indeed hardly wear."""
    pace = (steps["wear"] / steps["duration"]).groupby(steps["slot"], observed=True).median()
    resting = pace.index[pace.abs() < pace.max() / 5]
    return steps["slot"].isin([slot for slot in resting if is_storage(slot)])


def find_absences(
    readings: pd.DataFrame, steps: pd.DataFrame
) -> tuple["pd.Series[bool]", list[str]]:
    """Increments during which another part had the slot, with any warning.

    That shows only where a slot holds one part at a time, which a pooled one does not.
    """
    spans = _span_a_visit(readings, steps)
    absent = _stored_twins(steps)
    rest = steps[~spans & ~absent]
    if not spans.any() or rest.duplicated(_PLACE).mean() > _CROWDED:
        return absent, []
    if spans.mean() < 0.5:
        hides_moves = steps["reallocated"].any() and steps.duplicated(_PLACE).mean() <= _CROWDED
        return absent | (spans & bool(hides_moves or _wear_less(steps[spans], rest))), []
    places = steps.groupby(_PLACE[:2], observed=True)
    at_once = places["duration"].sum() / (places["time"].max() - places["since"].min())
    if at_once.median() < 2.5:
        return absent, [
            "two parts are read in turns in one slot. If they take turns there, like seasonal "
            "sets, time in storage counts as use and the rates are too low: add a row for each "
            "part when it goes on and when it comes off. If not, give --vehicle."
        ]
    return absent, []


def _span_a_visit(readings: pd.DataFrame, steps: pd.DataFrame) -> "pd.Series[bool]":
    """Increments well within which some part was read in their slot."""
    margin = _SAME_ROUND * steps["duration"]
    ends = steps[_PLACE].assign(time=steps["time"] - margin).sort_values("time")
    visits = readings[_PLACE].assign(visit=readings["time"]).sort_values("time")
    latest = pd.merge_asof(ends, visits, on="time", by=_PLACE[:2])["visit"].set_axis(ends.index)
    return latest.reindex(steps.index) > steps["since"] + margin


def _wear_less(spanning: pd.DataFrame, rest: pd.DataFrame) -> bool:
    totals = rest.groupby("slot", observed=False)[["wear", "duration"]].sum()
    rate = totals["wear"] / totals["duration"]
    residual = rest["wear"] - rate[rest["slot"]].to_numpy() * rest["duration"]
    variance = (residual**2 / rest["duration"]).groupby(rest["slot"], observed=False).mean()
    spanned = spanning.groupby("slot", observed=False)[["wear", "duration"]].sum()
    spanned = spanned[variance.notna()]
    due = (rate * spanned["duration"]).sum()
    time = spanned["duration"]
    deviation = np.sqrt((variance * (time + time**2 / totals["duration"])).sum())
    return bool(spanned["wear"].sum() < min(_SLOWER * due, due - _SURE * deviation))


def _stored_twins(steps: pd.DataFrame) -> "pd.Series[bool]":
    """Of two parts that claim one slot for the same time, the one that kept still."""
    twins = steps.groupby([*_PLACE, "since"], observed=True)["wear"]
    paired = twins.transform("size") == 2
    order = twins.rank(method="first")
    pace = steps["wear"] / steps["duration"]
    still = paired & (order == 1)
    used = paired & (order == 2)
    usual = pace.where(used).groupby(steps["slot"], observed=True).transform("mean")
    # Wear that comes in rare leaps also leaves one of two far behind, but is never steady.
    steady = (pace / usual)[used].std() < 0.5
    return still & bool(steady and abs(pace[still].sum()) < 0.1 * pace[used].sum())
