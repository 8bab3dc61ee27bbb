"""Rotations that a log tells of only in words.

Where a log has no ids for its parts, a step joins two readings of one slot. If the parts were
rotated in between, the readings are of different parts, and the step has to be left out.

`rotations` has the `vehicle` and `time` of each such remark. `steps` has those of all the vehicles.
A step runs in a `slot` from the time `since` to `time`, and adds `wear` in that `duration`.
"""

import re
from collections.abc import Set

import numpy as np
import pandas as pd

from degrade_env.logs.reading.cells import as_labels, is_blank
from degrade_env.logs.reading.sheets import Sheet
from degrade_env.support.arrays import Flags
from degrade_env.support.spelling import casefolded

# Words for moving parts, in English and a few other languages.
_MOVE = (
    r"(?:rotat|rotier|rotaci|\brot\b|swap|switch|crossed|realloc|interchang|permut|tausch"
    r"|\bmoved|front to (?:back|rear)|(?:back|rear) to front)"
)
# "Not rotated", "needs rotating" and "rotation due" tell of no rotation. The denial either comes at
# most 16 characters before the move and in the same clause, or directly after it.
_DENIED = re.compile(
    rf"(?:\b(?:no|not|never|without|needs?|next|recommend\w*|declined|skipped|kein\w*|nicht)\b|n't"
    rf"|\bdue for)[^.,;]{{0,16}}{_MOVE}"
    rf"|{_MOVE}\w*:? (?:is |was )?(?:not?\b|due|overdue|needed|next|recommended|declined|skipped)"
)
# A column of *ticks* is named for a move, as "rotated" is, and has entries such as "x" or "yes".
# These are the entries that mean no.
_NO = frozenset({"no", "n", "0", "false", "nein", "non", "not done"})
# A column of ticks has at most this many different entries.
_MOST_TICKS = 4
# One scatter is clearly smaller than another if it is under this share of it. By judgement: a
# higher share saves more increments, and keeps more that span a rotation.
_CLEARLY_SMALLER = 0.6


def noted_rotations(sheet: Sheet, taken: Set[int]) -> tuple[Flags, list[str]]:
    """The rows that tell of a rotation, and the names of the columns that do.

    `sheet` is the table as it was typed, whose `cells` have their columns numbered from 0. The
    `taken` columns already hold times, readings or labels, and are not searched.
    """
    noted = np.zeros(len(sheet.cells), bool)
    names = []
    for column in sorted(set(range(len(sheet.header))) - taken):
        # This is a pandas Categorical, so each distinct text is judged only once.
        labels = as_labels(sheet.cells[column])
        texts = [casefolded(text) for text in labels.categories]
        if re.search(_MOVE, casefolded(sheet.header[column])) and len(texts) <= _MOST_TICKS:
            tells = [not is_blank(text) and text not in _NO for text in texts]
        else:
            tells = [_tells_of_rotation(text) for text in texts]
        if any(tells):
            # A blank cell has the code -1, which picks the last entry.
            noted |= np.array([*tells, False])[labels.codes]
            names.append(sheet.header[column])
    return noted, names


def span_a_rotation(steps: pd.DataFrame, rotations: pd.DataFrame) -> "pd.Series[bool]":
    """The increments whose two readings may be of different parts.

    A remark seldom says whether the reading came before the rotation or after it. If before, the
    increment that starts at that visit spans the rotation, and if after, the one that ends there.
    One choice is made for the whole log: that whose remaining increments scatter less. If neither
    clearly does, both increments are flagged.
    """
    if rotations.empty:
        return pd.Series(False, steps.index)
    notes = rotations.astype({"vehicle": int}).drop_duplicates().sort_values("time")
    ends = steps[["vehicle", "time"]].astype({"vehicle": int}).sort_values("time")

    def latest_rotation(inclusive: bool) -> "pd.Series[float]":
        """The time of the last rotation before each step's end, or at it if `inclusive`."""
        matched = pd.merge_asof(
            ends,
            notes.assign(noted=notes["time"]),
            on="time",
            by="vehicle",
            allow_exact_matches=inclusive,
        )
        return matched["noted"].set_axis(ends.index).reindex(steps.index)

    spans_if_read_first = latest_rotation(inclusive=False) >= steps["since"]
    spans_if_moved_first = latest_rotation(inclusive=True) > steps["since"]
    scatter_if_read_first = _scatter(steps[~spans_if_read_first])
    scatter_if_moved_first = _scatter(steps[~spans_if_moved_first])
    if scatter_if_moved_first < _CLEARLY_SMALLER * scatter_if_read_first:
        return spans_if_moved_first
    may_span = spans_if_read_first | spans_if_moved_first
    # If leaving out both would leave nothing, the readings are taken to have come first.
    if scatter_if_read_first < _CLEARLY_SMALLER * scatter_if_moved_first or may_span.all():
        return spans_if_read_first
    return may_span


def _tells_of_rotation(text: str) -> bool:
    return bool(re.search(_MOVE, _DENIED.sub("", text)))


def _scatter(steps: pd.DataFrame) -> float:
    """The upper quartile of the steps' absolute residuals about their slots' median pace."""
    pace = steps["wear"] / steps["duration"]
    usual = pace.groupby(steps["slot"], observed=True).transform("median")
    # The noise of a pace falls as 1 / √duration, so this puts long and short steps on one scale.
    return float(((pace - usual).abs() * np.sqrt(steps["duration"])).quantile(0.75))
