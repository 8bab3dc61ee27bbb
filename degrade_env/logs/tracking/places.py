"""Which part was where, in a log that names its parts.

A row's slot may be from before that visit's rotation or from after it. A likelihood ratio decides:
the pace of wear is fitted by slot each way, and n steps with weighted residual sums of squares RSS
favour "after" by (n / 2) log(RSS before / RSS after).

A part that was in storage, or elsewhere, shows by its slot's name, or by another part in its slot.

A *position* is the slot that a row names, and a *place* is a slot of one vehicle. `readings` has a
row for each reading, with its `track`, `vehicle`, `slot` and `time`.

A step, or increment, runs from the time `since` to `time`, and adds `wear` in that `duration`. Its
`slot` is its later reading's position, it `came_from` its earlier one's, and it is `reallocated` if
they differ. So it was spent in `slot` if positions are from before the rotation, and else in
`came_from`. `judge_position` settles that first. Storage and absences are sought afterwards, in
steps whose `slot` is the one that they were spent in.

A step *spans a visit* if another part was read in its place well between the step's two ends. Its
own part was then away, unless the slot holds several parts at once.
"""

import numpy as np
import pandas as pd

from degrade_env.logs.reading.names import is_storage
from degrade_env.logs.tracking.tracks import starts_a_path

BEFORE = "before"
AFTER = "after"
POSITIONS = (BEFORE, AFTER)
_PLACE = ["vehicle", "slot"]
_PLACE_AND_TIME = [*_PLACE, "time"]

# The thresholds are round numbers, set by judgement. Looser ones would leave out sound increments,
# and stricter ones count time in storage as use.

# The log-likelihood by which "before" or "after" must beat the other.
_DECISIVE = 5.0
# A log-likelihood above this leans toward "after", without deciding.
_LEANS = 1
# Paces are clipped (winsorised) at these quantiles for the fits by slot.
_PACE_QUANTILES = [0.05, 0.95]
# The choice is worth a warning if it moves a slot's rate by this share of the mean pace.
_RATE_SHIFT_THAT_MATTERS = 0.1
# Parts hardly wear in a slot whose pace is less than the fastest slot's, divided by this.
_RESTING_TIMES_SLOWER = 5
# Of two parts that claim one slot, the slower was stored if it has under _STILL_SHARE of the
# faster's pace, and the faster's coefficient of variation is under _STEADY_VARIATION.
_STILL_SHARE = 0.1
_STEADY_VARIATION = 0.5
# Increments include storage if they wear at less than _STORED_RATE_SHARE of the rate, and fall
# short of it by _SHORTFALL_STANDARD_ERRORS.
_STORED_RATE_SHARE = 0.8
_SHORTFALL_STANDARD_ERRORS = 4.0
# With more than this share of its increments ending together, a slot holds several parts.
_CROWDED = 0.05
# A slot that seems to hold fewer parts than this at once may hold two that take turns. Such a pair
# seems to be 2, since each part's steps run on through its time away.
_MOST_IN_TURNS = 2.5
# Readings within this share of a step's duration from either end belong to that end's visit.
_SAME_ROUND = 0.1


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
    # If positions are from before, a part's first two readings are usually in one slot. So a move
    # in its very first step hints that they are from after.
    moves_in_first_step = steps["reallocated"][starts_a_path(steps)].any()
    spans = _span_a_visit(readings, steps)
    # A step that spans a visit may hide a move, and is left out. If most steps do, the slots just
    # hold several parts each.
    if spans.mean() < 0.5:
        steps = steps[~spans]
    pace = steps["wear"] / steps["duration"]
    # Bad readings and replacements are still among these, and must not decide.
    pace = pace.clip(*pace.quantile(_PACE_QUANTILES))
    rates_if_before, rss_if_before = _fit_by_slot(pace, steps["duration"], steps["slot"])
    rates_if_after, rss_if_after = _fit_by_slot(pace, steps["duration"], steps["came_from"])
    log_ratio = len(steps) / 2 * (np.log(rss_if_before) - np.log(rss_if_after))
    if log_ratio > _DECISIVE:
        return AFTER, [
            "the positions fit far better as those after each visit's rotation, and were read so. "
            "Confirm it with --position after, or overrule it with --position before."
        ]
    rate_shift = (rates_if_before - rates_if_after).abs().max()
    matters = rate_shift > _RATE_SHIFT_THAT_MATTERS * pace.abs().mean()
    hints_at_after = moves_in_first_step or log_ratio > _LEANS
    if log_ratio > -_DECISIVE and matters and hints_at_after:
        return BEFORE, [
            "the log does not show whether a position is from before that visit's rotation, as "
            "was assumed, or after it, and the rates depend on that. Give --position before or "
            "--position after."
        ]
    return BEFORE, []


def _fit_by_slot(
    pace: "pd.Series[float]", duration: "pd.Series[float]", slot: "pd.Series[str]"
) -> tuple["pd.Series[float]", float]:
    """Each slot's plain mean pace, and the sum of the squared residuals times their durations.

    Under independent increments, a pace's variance is inversely proportional to its duration.
    The means are not weighted so, and the likelihood ratio is exact only for equal durations.
    """
    by_slot = pace.groupby(slot, observed=True)
    residual = pace - by_slot.transform("mean")
    # The tiny term gives an exact fit a finite logarithm.
    return by_slot.mean(), float((residual**2 * duration).sum()) + 1e-300


def in_storage(steps: pd.DataFrame) -> "pd.Series[bool]":
    """Increments in a slot that is named as a store, like "shelf", where parts hardly wear."""
    pace = (steps["wear"] / steps["duration"]).groupby(steps["slot"], observed=True).median()
    resting = pace.index[pace.abs() < pace.max() / _RESTING_TIMES_SLOWER]
    return steps["slot"].isin([slot for slot in resting if is_storage(slot)])


def find_absences(
    readings: pd.DataFrame, steps: pd.DataFrame
) -> tuple["pd.Series[bool]", list[str]]:
    """Increments during which another part had the slot, with any warning.

    That shows only where a slot holds one part at a time, and is not a name for many at once.
    """
    spans = _span_a_visit(readings, steps)
    absent = _stored_twins(steps)
    plain_steps = steps[~spans & ~absent]
    if not spans.any() or plain_steps.duplicated(_PLACE_AND_TIME).mean() > _CROWDED:
        return absent, []
    if spans.mean() < 0.5:
        # Only a minority of steps span a visit. They are absences if parts are known to move, or if
        # they wear less than the rest.
        holds_one_part = steps.duplicated(_PLACE_AND_TIME).mean() <= _CROWDED
        may_hide_moves = steps["reallocated"].any() and holds_one_part
        if may_hide_moves or _wear_less(steps[spans], plain_steps):
            return absent | spans, []
        return absent, []
    # Most steps span a visit, so parts either share their slot or take turns in it. The log cannot
    # tell which, and so nothing more is left out.
    places = steps.groupby(_PLACE, observed=True)
    parts_at_once = places["duration"].sum() / (places["time"].max() - places["since"].min())
    if parts_at_once.median() < _MOST_IN_TURNS:
        return absent, [
            "two parts are read in turns in one slot. If they take turns there, like seasonal "
            "sets, time in storage counts as use and the rates are too low: add a row for each "
            "part when it goes on and when it comes off. If not, give --vehicle."
        ]
    return absent, []


def _span_a_visit(readings: pd.DataFrame, steps: pd.DataFrame) -> "pd.Series[bool]":
    """Increments well within which another part was read in their place."""
    leeway = _SAME_ROUND * steps["duration"]
    ends = steps[_PLACE_AND_TIME].assign(time=steps["time"] - leeway).sort_values("time")
    visits = readings[_PLACE_AND_TIME].assign(visit=readings["time"]).sort_values("time")
    # By step, the time of the latest reading in its place, up to shortly before the step's end.
    latest = pd.merge_asof(ends, visits, on="time", by=_PLACE)["visit"].set_axis(ends.index)
    return latest.reindex(steps.index) > steps["since"] + leeway


def _wear_less(spanning: pd.DataFrame, rest: pd.DataFrame) -> bool:
    """Whether the `spanning` increments wear clearly less than the rates of the `rest` predict."""
    totals = rest.groupby("slot", observed=False)[["wear", "duration"]].sum()
    rate = totals["wear"] / totals["duration"]
    residual = rest["wear"] - rate[rest["slot"]].to_numpy() * rest["duration"]
    variance = (residual**2 / rest["duration"]).groupby(rest["slot"], observed=False).mean()
    spanned = spanning.groupby("slot", observed=False)[["wear", "duration"]].sum()
    spanned = spanned[variance.notna()]
    due = (rate * spanned["duration"]).sum()
    duration = spanned["duration"]
    # By slot, `variance` is σ². Over a duration T, the wear has the variance σ² T. The wear that is
    # due is an estimated rate times T, and so has σ² T² / the duration that the rate rests on.
    standard_error = np.sqrt((variance * (duration + duration**2 / totals["duration"])).sum())
    limit = min(_STORED_RATE_SHARE * due, due - _SHORTFALL_STANDARD_ERRORS * standard_error)
    return bool(spanned["wear"].sum() < limit)


def _stored_twins(steps: pd.DataFrame) -> "pd.Series[bool]":
    """The increments of the part that kept still, where two claim one slot for the same time.

    Two such steps, with the same place and the same two ends, are *twins*.
    """
    twins = steps.groupby([*_PLACE_AND_TIME, "since"], observed=True)["wear"]
    is_paired = twins.transform("size") == 2
    rank = twins.rank(method="first")
    is_slower = is_paired & (rank == 1)
    is_faster = is_paired & (rank == 2)
    pace = steps["wear"] / steps["duration"]
    # By step, the mean pace of the faster twins in its slot.
    usual_pace = pace.where(is_faster).groupby(steps["slot"], observed=True).transform("mean")
    # Wear that comes in rare leaps also leaves one of two far behind, but is never steady.
    is_steady = (pace / usual_pace)[is_faster].std() < _STEADY_VARIATION
    if is_steady and abs(pace[is_slower].sum()) < _STILL_SHARE * pace[is_faster].sum():
        return is_slower
    return pd.Series(False, steps.index)
