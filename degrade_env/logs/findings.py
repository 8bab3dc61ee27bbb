"""What a detector finds in a log, and what is then done about it."""

import enum
from dataclasses import dataclass

import numpy as np
import pandas as pd

from degrade_env.model.units import Units
from degrade_env.support.checks import NeedsFlags

UNDO = "If that is wrong, correct the log, or give --as-typed."


class Remedy(enum.Enum):
    CORRECT = "the file bears out other values"
    SUGGEST = "other values are likely, and are taken only if the user asks"
    DROP_READINGS = "the increments on either side become one"
    DROP_INCREMENTS = "those that end at these readings"
    KEEP_AS_RECOVERY = "the part got better, and is still the same part"
    WARN = "nothing changes"


@dataclass(frozen=True, eq=False)
class Finding:
    """Something in a log that the baseline does not explain.

    Attributes:
        kind: a few words, under which the rows that are left out are listed.
        readings: those concerned, under the baseline's index. To correct them, a detector gives
            them the new `time`, or the new `value` and `level`.
        evidence: a warning that names the rows. Routine findings, such as a replacement, have none.
        units: those of the log after a correction, if it tells them.
    """

    kind: str
    readings: pd.DataFrame
    remedy: Remedy
    evidence: str = ""
    units: Units | None = None


def corrected(readings: pd.DataFrame, finding: Finding, is_asked_for: bool) -> pd.DataFrame:
    """The readings with new values, unless that takes the user's word and it was not given."""
    columns = ["time", "value", "level"]
    after = readings.copy()
    after.loc[finding.readings.index, columns] = finding.readings[columns]
    if is_asked_for:
        return after
    if finding.remedy is Remedy.SUGGEST:
        obstacle = "The file does not prove that"
    elif (after["level"] < readings["level"])[_latest(after)].any():
        obstacle = "That would make a part's latest reading look safer than it was typed"
    else:
        return after
    raise NeedsFlags(
        f"{finding.evidence} {obstacle}. Give --correct if it is so, or --as-typed if the log is "
        "right, or correct the log",
        "--correct",
    )


def without(readings: pd.DataFrame, dropped: pd.Index) -> tuple[pd.DataFrame, pd.Index]:
    """The other readings, and those whose increment now spans a move and cannot be used."""
    is_kept = ~readings.index.isin(dropped)
    # A reading that is dropped joins the next that is kept.
    joined = readings.groupby([readings["track"], np.r_[0, is_kept[:-1]].cumsum()])
    is_cut = joined["cut"].transform("any")
    in_two_slots = (joined["slot"].transform("nunique") > 1) & ~is_cut
    kept = readings.assign(cut=is_cut)[is_kept]
    has_increment = kept["track"].duplicated()
    return kept, kept.index[in_two_slots[is_kept] & has_increment]


def rows_named(readings: pd.DataFrame) -> str:
    first, last = readings["row"].min(), readings["row"].max()
    return f"row {first}" if first == last else f"rows {first} to {last}"


def _latest(readings: pd.DataFrame) -> pd.Index:
    return readings.sort_values(["stint", "time"]).drop_duplicates("track", keep="last").index
