"""Times that were mistyped, or that change from miles to kilometres.

The wear is a second clock. A gap between two visits is a slip if it is unlike the other gaps, and
the wear across it is far from what the gap would give. The mend is plain if one keystroke, or one
change of unit, makes the two clocks agree.
"""

import dataclasses
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from degrade_env.logs.slips.mending import UNDO, Mended, gauge_step, with_tracks
from degrade_env.model.units import Units
from degrade_env.support.arrays import Flags, Floats
from degrade_env.support.checks import InputError

_MILE = 1.609344
_FEWEST_GAPS, _MOST_MENDS = 4, 5
# A gap is unusual this many times beyond those that are usual, and wild beyond the next.
_UNUSUAL, _WILD = 1.4, 4.0
# Up to this many usual gaps are still like one.
_LIKE_USUAL = 2.5
# The chance of a false alarm at an unusual gap, and at a wild one.
_FALSE_ALARM, _WILD_ALARM = 2e-4, 5e-3
# The two clocks disagree by at least this factor, and agree within so many standard deviations.
_AT_ODDS, _AGREES = 1.6, 3.5


class _Clock(NamedTuple):
    """Visits in the order that they were made. `gains` is the mean wear from each to the next."""

    times: Floats
    gains: Floats
    least_noise: float


class _Mend(NamedTuple):
    """All the times, and the visit to name. `ratio` is that of the later unit's numbers, or 1."""

    times: Floats
    visit: int
    ratio: float = 1.0


def mend_times(table: pd.DataFrame, units: Units, dated: bool) -> Mended:
    rows, notes = with_tracks(table).sort_values("row", kind="stable"), []
    notes += _join_strays(rows, dated)
    visits = rows.groupby(["vehicle", "time"])["track"].transform("size")
    # Specimens that are read at times of their own each have a clock.
    owner = "vehicle" if visits.median() > 1 else "track"
    step, unit = gauge_step(rows["value"]), units.time
    owners = rows[owner].nunique()
    for _, own in rows[rows[owner].isin(_with_odd_gaps(rows, owner))].groupby(owner):
        wide = own.pivot_table("value", "time", "track", sort=False).loc[own["time"].unique()]
        wide, where = _in_order(wide), own.groupby("time")["row"].min()
        clock = _Clock(
            wide.index.to_numpy(np.float64), _gains(wide), step / np.sqrt(6 * wide.shape[1])
        )
        for _ in range(_MOST_MENDS):
            may_switch = not dated and unit in (None, "km", "miles")
            if (mend := _best_mend(clock, where[wide.index].to_numpy(), dated, may_switch)) is None:
                break
            row, (was, now) = (
                where[wide.index[mend.visit]],
                (c.times[mend.visit] for c in (clock, mend)),
            )
            if mend.ratio == 1:
                notes.append(_retyped(row, was, now, dated))
            else:
                earlier, later = ("miles", "km")[:: 1 if mend.ratio > 1 else -1]
                unit = unit or (later if owners == 1 else earlier)
                mend = mend._replace(times=mend.times * (mend.ratio if unit == later else 1))
                notes.append(
                    f"row {row}: the times seem to change here from {earlier} to {later}. All were "
                    f"converted to {unit}. {UNDO}"
                )
            clock = clock._replace(times=mend.times)
        rows.loc[own.index, "time"] = own["time"].map(pd.Series(clock.times, wide.index))
    return Mended(table.assign(time=rows["time"]), dataclasses.replace(units, time=unit), notes)


def _join_strays(rows: pd.DataFrame, dated: bool) -> list[str]:
    """A row that is alone at its time, a keystroke from the visit that lacks it and far from it."""
    sizes = rows.groupby(["vehicle", "time"])["track"].transform("size")
    if sizes.median() < 3 or not (sizes == 1).any():
        return []
    notes, tracks = [], rows.groupby("track")["time"]
    earlier, later, usual = tracks.shift(), tracks.shift(-1), tracks.diff().abs().median()
    for index in rows.index[sizes == 1][: 10 * _MOST_MENDS]:
        vehicle, track, time, row = rows.loc[index, ["vehicle", "track", "time", "row"]]
        visits = rows["time"][(rows["vehicle"] == vehicle) & (sizes > 1)].unique()
        lacking = visits[~np.isin(visits, rows["time"][rows["track"] == track])]
        lacking = lacking[~(lacking <= earlier[index]) & ~(lacking >= later[index])]
        meant = lacking[np.isin(lacking, _keystrokes_from(time, dated))]
        if len(meant) == 1 and abs(meant[0] - time) > 1.5 * usual:
            rows.loc[index, "time"] = meant[0]
            notes.append(_retyped(int(row), time, meant[0], dated))
    return notes


def _with_odd_gaps(rows: pd.DataFrame, owner: str) -> "pd.Series[int]":
    visits = rows.drop_duplicates([owner, "time"])
    gaps = visits.groupby(owner)["time"].diff()
    ratios = gaps / gaps.groupby(visits[owner]).transform("median")
    return visits[owner][(ratios > _UNUSUAL) | (ratios < 1 / _UNUSUAL)].drop_duplicates()


def _in_order(wide: pd.DataFrame) -> pd.DataFrame:
    """The file's order, either way up, unless its rows are in none."""
    signs = np.sign(np.diff(wide.index))
    if min((signs > 0).sum(), (signs < 0).sum()) > max(1, len(signs) / 8):
        return wide.sort_index()
    return wide if signs.sum() >= 0 else wide[::-1]


def _gains(wide: pd.DataFrame) -> Floats:
    """A mean over the parts is the same whether or not they were rotated. A renewal hides it."""
    steps = wide.diff().iloc[1:]
    steps *= np.sign(steps.mean(axis=1).median())
    read, usual = steps.count(axis=1), steps.mean(axis=1).median()
    gains = steps.mean(axis=1).where(read > 0.7 * read.median())
    return np.asarray(gains.where(gains > -usual), np.float64)


def _scores(clock: _Clock, trusted: Flags) -> tuple[Floats, Floats]:
    """Each gap's score against the pace of the trusted ones, and the gap that its wear implies."""
    gaps = np.diff(clock.times)
    pace = clock.gains[trusted].sum() / gaps[trusted].sum()
    excess, usual = clock.gains - pace * gaps, gaps[trusted].mean()
    noise = max(np.sqrt((excess[trusted] ** 2).sum() / (trusted.sum() - 1)), clock.least_noise)
    lengths = np.abs(gaps) / usual
    spread = max(noise, 0.01 * pace * usual) * np.sqrt(lengths.clip(1) + lengths**2 / trusted.sum())
    return excess / spread, clock.gains / pace


def _best_mend(clock: _Clock, rows: Floats, dated: bool, may_switch: bool) -> _Mend | None:
    gaps, known = np.diff(clock.times), np.isfinite(clock.gains)
    if (known & (gaps > 0)).sum() < _FEWEST_GAPS:
        return None
    low, high = np.quantile(gaps[gaps > 0], [0.25, 0.75], method="nearest")
    odd = (gaps > _UNUSUAL * high) | (gaps < low / _UNUSUAL)
    trusted = known & ~odd
    if trusted.sum() < _FEWEST_GAPS - 1 or clock.gains[trusted].sum() <= 0:
        return None
    suspects = odd & known
    # After a change of unit the pace is another, and would blur this test.
    side = np.arange(len(gaps)) < np.argmax(np.abs(gaps - np.median(gaps)))
    larger = max(trusted & side, trusted & ~side, key=np.sum)
    is_wild = (gaps < 0) | (gaps > _WILD * high)
    slips = np.zeros(len(gaps), bool)
    for basis in [trusted] + [larger] * bool(may_switch and larger.sum() >= _FEWEST_GAPS - 1):
        if clock.gains[basis].sum() > 0:
            scores, implied = _scores(clock, basis)
            limits = -special.stdtrit(basis.sum() - 1, np.where(is_wild, _WILD_ALARM, _FALSE_ALARM))
            # A long gap with still more wear, as when parts run in, is no slip.
            at_odds = np.where(gaps > high, gaps > _AT_ODDS * implied, implied > _AT_ODDS * gaps)
            usable = suspects & (is_wild | (basis is trusted))
            slips |= usable & at_odds & (np.abs(scores) > limits) & (implied > low / _WILD)
    # With a poor gauge no score is sure, but a wild gap with a usual one's wear still is.
    implied = _scores(clock, trusted)[1]
    is_blatant = (gaps < -high) | ((gaps > _WILD * np.maximum(high, implied)) & (not dated))
    slips |= suspects & is_blatant & (implied < _LIKE_USUAL * high) & ((gaps > 0) | (implied > 0))
    if not slips.any():
        return None
    gap = int(np.where(slips, np.abs(gaps - np.median(gaps)), -1).argmax())
    fits = [
        (_misfit(clock, mend, trusted, gap), mend) for mend in _mends(clock, gap, dated, may_switch)
    ]
    if fitting := [(misfit, mend) for misfit, mend in fits if np.isfinite(misfit)]:
        return min(fitting, key=lambda entry: entry[0])[1]
    # Parts may rest, and a calendar runs on. A mild misfit is left to the fit's own tests.
    if not is_wild[gap] or (dated and gaps[gap] > 0):
        return None
    visit = gap + (gap > 0)
    raise InputError(
        f"row {rows[visit]}: the time {_spelt(clock.times[visit], dated)} is "
        f"{abs(gaps[gap]):,.10g} from its neighbour's, but the wear between them is that of about "
        f"{float(f'{_scores(clock, trusted)[1][gap]:.2g}'):,.10g}. Is it mistyped, was the counter "
        "changed, or were parts renewed in between? Correct the log, or give --as-typed"
    )


def _mends(clock: _Clock, gap: int, dated: bool, may_switch: bool) -> Iterator[_Mend]:
    for visit in (gap, gap + 1):
        for time in _keystrokes_from(clock.times[visit], dated):
            yield _Mend(np.where(np.arange(len(clock.times)) == visit, time, clock.times), visit)
    for ratio in (_MILE, 1 / _MILE) if may_switch else ():
        later = np.arange(len(clock.times)) > gap
        yield _Mend(np.where(later, clock.times / ratio, clock.times), gap + 1, ratio)


def _misfit(clock: _Clock, mend: _Mend, trusted: Flags, gap: int) -> float:
    """The squared misfit of the wear to the mended times; infinite unless the two then agree."""
    gaps, changed = np.diff(mend.times), np.diff(mend.times) != np.diff(clock.times)
    near = changed if mend.ratio == 1 else np.arange(len(gaps)) == gap
    basis, known = trusted & ~near, np.isfinite(clock.gains)
    if not near[gap] or (gaps[near] <= 0).any() or basis.sum() < 2 or clock.gains[basis].sum() <= 0:
        return np.inf
    scores, implied = _scores(clock._replace(times=mend.times), basis)
    ratios = np.abs(np.log(np.maximum(implied / gaps, 1e-9)))
    is_usual = np.abs(np.log(np.abs(gaps) / np.median(gaps[basis]) + 1e-9)) < np.log(_AT_ODDS)
    if ((np.abs(scores) > _AGREES) | ((ratios > np.log(2)) & ~is_usual))[near & known].any():
        return np.inf
    counted = (trusted | near) & known
    gains, gaps = clock.gains[counted], gaps[counted]
    return float(((gains - gains.sum() / gaps.sum() * gaps) ** 2).mean())


def _keystrokes_from(time: float, dated: bool) -> Floats:
    """With one digit changed, added or left out, or two swapped. A date's day and month may be."""
    text = _spelt(time, dated).replace(",", "")
    places, digits = range(len(text)), "0123456789"
    typed = {text[:i] + digit + text[i + 1 :] for i in places for digit in digits}
    typed |= {text[:i] + text[i + 1 : i + 2] + text[i] + text[i + 2 :] for i in places}
    if dated:
        texts = [
            t
            for t in [*typed, text[:5] + text[8:] + text[4:7]]
            if re.fullmatch(r"(19|20)\d\d-\d\d-\d\d", t)
        ]
        dates = pd.to_datetime(texts, format="%Y-%m-%d", errors="coerce").dropna()
        return np.asarray((dates - pd.Timestamp(0)).days + time % 1)
    typed |= {text[:i] + digit + text[i:] for i in range(len(text) + 1) for digit in digits}
    typed |= {text[:i] + text[i + 1 :] for i in places}
    return np.array(sorted({float(t) for t in typed if re.fullmatch(r"\d+(\.\d+)?", t)}))


def _spelt(time: float, dated: bool) -> str:
    return str(np.datetime64(int(time), "D")) if dated else f"{time:,.12g}"


def _retyped(row: int, was: float, now: float, dated: bool) -> str:
    return (
        f"row {row}: the time {_spelt(was, dated)} does not fit the other rows, and was taken "
        f"to mean {_spelt(now, dated)}. {UNDO}"
    )
