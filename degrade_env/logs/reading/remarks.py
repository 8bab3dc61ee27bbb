"""Rotations that a log tells of only in words."""

import re
from collections.abc import Set

import numpy as np
import pandas as pd

from degrade_env.logs.reading.cells import as_labels, is_blank
from degrade_env.logs.reading.sheets import Sheet
from degrade_env.support.arrays import Flags
from degrade_env.support.spelling import fold

_MOVE = (
    r"(?:rotat|rotier|rotaci|\brot\b|swap|switch|crossed|realloc|interchang|permut|tausch"
    r"|\bmoved|front to (?:back|rear)|(?:back|rear) to front)"
)
# "Not rotated", "needs rotating" and "rotation due" tell of none.
_DENIED = re.compile(
    rf"(?:\b(?:no|not|never|without|needs?|next|recommend\w*|declined|skipped|kein\w*|nicht)\b|n't"
    rf"|\bdue for)[^.,;]{{0,16}}{_MOVE}"
    rf"|{_MOVE}\w*:? (?:is |was )?(?:not?\b|due|overdue|needed|next|recommended|declined|skipped)"
)
_NO = frozenset({"no", "n", "0", "false", "nein", "non", "not done"})
# Below this share of the other's, a scatter is clearly the smaller.
_CLEARLY = 0.6


def noted_rotations(sheet: Sheet, taken: Set[int]) -> tuple[Flags, list[str]]:
    """The rows that tell of a rotation, and the names of the columns that do."""
    noted = np.zeros(len(sheet.cells), bool)
    names = []
    for column in sorted(set(range(len(sheet.header))) - taken):
        labels = as_labels(sheet.cells[column])
        texts = [fold(text) for text in labels.categories]
        # A column called "rotated" needs only a tick.
        ticked = re.search(_MOVE, fold(sheet.header[column])) and len(texts) <= 4
        tells = [
            not (is_blank(text) or text in _NO) if ticked else _tells_of_one(text) for text in texts
        ]
        if any(tells):
            noted |= np.array([*tells, False])[labels.codes]
            names.append(sheet.header[column])
    return noted, names


def span_a_rotation(steps: pd.DataFrame, rotations: pd.DataFrame) -> "pd.Series[bool]":
    """The increments whose two readings may be of different parts.

    A remark seldom says whether the reading came before the rotation or after it. The right
    answer leaves the increments that scatter less, and where that is unclear both go.
    """
    if rotations.empty:
        return pd.Series(False, steps.index)
    notes = rotations.astype({"vehicle": int}).drop_duplicates().sort_values("time")
    ends = steps[["vehicle", "time"]].astype({"vehicle": int}).sort_values("time")

    def latest(inclusive: bool) -> "pd.Series[float]":
        found = pd.merge_asof(
            ends,
            notes.assign(noted=notes["time"]),
            on="time",
            by="vehicle",
            allow_exact_matches=inclusive,
        )
        return found["noted"].set_axis(ends.index).reindex(steps.index)

    read_first = latest(False) >= steps["since"]
    moved_first = latest(True) > steps["since"]
    one = _scatter(steps[~read_first])
    other = _scatter(steps[~moved_first])
    if other < _CLEARLY * one:
        return moved_first
    both = read_first | moved_first
    return read_first if one < _CLEARLY * other or both.all() else both


def _tells_of_one(text: str) -> bool:
    return bool(re.search(_MOVE, _DENIED.sub("", text)))


def _scatter(steps: pd.DataFrame) -> float:
    pace = steps["wear"] / steps["duration"]
    usual = pace.groupby(steps["slot"], observed=True).transform("median")
    return float(((pace - usual).abs() * np.sqrt(steps["duration"])).quantile(0.75))
