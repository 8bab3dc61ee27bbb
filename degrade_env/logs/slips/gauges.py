"""Readings that change their unit, as from mm to 32nds of an inch.

All the parts' readings then jump by one ratio at one visit. Steps are compared as logarithms, which
are the same in any unit.
"""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from degrade_env.logs.slips.mending import UNDO, Mended, with_tracks
from degrade_env.model.units import INCH, THIRTY_SECONDS, Units

# By the ratio of the later readings to the earlier: the two units, where it tells them.
_TO_32NDS = 32 / 25.4
_RISES = {
    _TO_32NDS: ("mm", THIRTY_SECONDS),
    25.4: (INCH, "mm"),
    32.0: (INCH, THIRTY_SECONDS),
    **dict.fromkeys([10.0, 100.0, 1_000.0], (None, None)),
}
_SWITCHES = _RISES | {1 / ratio: (later, earlier) for ratio, (earlier, later) in _RISES.items()}
_RATIOS = np.array(list(_SWITCHES))
# In standard deviations: how well a ratio must fit, and how badly no change at all.
_FITS, _MISFITS = 3.5, 5.0
# Wear that changes to a smaller unit rises this many times as far as it ever has.
_LEAP = 3
_LEAST_NOISE, _LEAST_STEPS, _DEEPEST_TREAD = 0.01, 6, 33


def mend_readings(table: pd.DataFrame, units: Units, dated: bool) -> Mended:
    rows = with_tracks(table).sort_values(["track", "time"])
    if (rows["value"] > 0).mean() < 0.5 or (switches := _switches(rows, units)).empty:
        return Mended(table, units, [])
    values, notes, known = table["value"].copy(), [], units.wear
    for vehicle, own in switches.groupby("vehicle"):
        here = rows[rows["vehicle"] == vehicle]
        stretch = np.searchsorted(own["time"], here["time"], "right")
        scales = np.r_[1, np.exp(np.log(own["ratio"]).cumsum().round(9))]
        names = [_SWITCHES[own["ratio"].iloc[0]][0], *(_SWITCHES[r][1] for r in own["ratio"])]
        usual = pd.Series(scales[stretch]).mode().iloc[0]
        kept = names.index(known) if known and known in names else int(np.argmax(scales == usual))
        values[here.index] *= scales[kept] / scales[stretch]
        known = known or names[kept]
        for index in np.flatnonzero(scales != scales[kept]):
            first, last = here["row"][stretch == index].agg(["min", "max"])
            where = f"row {first}" if first == last else f"rows {first} to {last}"
            question = f"Are they in {names[index]}?" if names[index] else "Is their unit another?"
            notes.append(
                f"{where}: all the readings are {scales[index] / scales[kept]:.3g} times what the "
                f"others lead to. {question} They were converted"
                f"{f' to {names[kept]}' * bool(names[kept])}. {UNDO}"
            )
    return Mended(table.assign(value=values), dataclasses.replace(units, wear=known), notes)


def _switches(rows: pd.DataFrame, units: Units) -> pd.DataFrame:
    """The vehicle, the time and the ratio of each."""
    tracks, value = rows.groupby("track"), rows["value"].where(rows["value"] > 0)
    before, gap = value.groupby(rows["track"]).shift(), tracks["time"].diff()
    change = np.log(value / before).where(gap > 0)
    is_large = change.abs() > np.log(_TO_32NDS) / 3
    visit = rows.groupby(["vehicle", "time"]).ngroup()
    if change.count() < _LEAST_STEPS or not (is_large | change.isna()).groupby(visit).all().any():
        return rows.iloc[:0]

    def by_slot(values: "pd.Series[float]") -> "pd.Series[float]":
        return values.groupby(rows["slot"], observed=True).transform("median")

    excess = change - by_slot(change / gap) * gap
    # Whole numbers may have been rounded.
    rounding = sum((each % 1 == 0) / (12 * each**2) for each in (value, before))
    variance = (1.4826 * by_slot(excess.abs())) ** 2 + rounding + _LEAST_NOISE**2
    weight = (1 / variance).where(excess.notna())
    total, count = (weight.groupby(visit).transform(how) for how in ("sum", "count"))
    mean = (excess * weight).groupby(visit).transform("sum") / total
    ratio = _RATIOS[np.abs(mean.fillna(0).to_numpy()[:, None] - np.log(_RATIOS)).argmin(axis=1)]
    jump, error = np.log(ratio), np.sqrt(1 / total + _LEAST_NOISE**2)
    fits = ((excess - jump).abs() < _FITS * np.sqrt(variance) + 0.1 * np.abs(jump)) & (
        excess / jump > 1 / 3
    )
    is_switch = ((mean - jump).abs() < _FITS * error) & (mean.abs() > _MISFITS * error)

    falls, is_slight = change.median() < 0, np.abs(jump) < 1
    is_tread = falls and value.max() < _DEEPEST_TREAD and units.wear in (None, "mm", THIRTY_SECONDS)
    is_switch &= ~is_slight | (is_tread & (count >= (2 if units.wear else 3)))
    following = excess.groupby(rows["track"]).shift(-1)
    goes_on = following.abs() < _FITS * np.minimum(np.sqrt(variance), 0.1)
    if not falls:
        # Wear that starts near 0 multiplies at first, and drops to a fraction when it is renewed.
        fits &= goes_on & (tracks.cumcount() >= 3)
        rise = tracks["value"].diff()
        largest = rise.groupby(rows["track"]).cummax().groupby(rows["track"]).shift()
        fits &= (jump < 0) | (rise > _LEAP * largest)
        is_renewed = (rows["value"] < before / np.e).groupby(visit).any().sum() > 1
        is_switch &= "component" in rows or (count > 1) & (not is_renewed)
    elif "component" not in rows:
        # So does a new set raise every reading, but to what a new part reads.
        new = value.groupby(rows["track"]).cummax().groupby(rows["track"]).shift()
        as_new = (value / new - 1).abs() < 0.08
        all_alike = value.groupby(visit).transform("max") < 1.06 * value.groupby(visit).transform(
            "min"
        )
        is_switch &= ~(
            is_slight & (jump > 0) & (as_new | all_alike).groupby(visit).transform("all")
        )
    is_switch &= (fits | excess.isna()).groupby(visit).transform("all") & excess.notna()
    is_switch &= (count > 1) | goes_on
    found: pd.DataFrame = rows[["vehicle", "time"]].assign(ratio=ratio)[is_switch]
    found = found.drop_duplicates(["vehicle", "time"]).sort_values("time")
    since = tracks["time"].shift()

    def shows_in_all(vehicle: Any, time: Any, ratio: float) -> bool:
        """Parts that are read at other times must jump too, or it was this part's own leap."""
        spans = (rows["vehicle"] == vehicle) & (since < time) & (time <= rows["time"])
        return bool((excess[spans].dropna() / np.log(ratio) > 1 / 3).all())

    return found[np.array([shows_in_all(*row) for row in found.to_numpy()], bool)]
