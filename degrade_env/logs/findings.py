"""What a detector finds in a log, and what is then done about it.

A detector is a function that checks a log against its baseline for one kind of fault. `prepare`
(in `prepare.py`) runs the detectors in turn before a log is used, and applies their remedies.

A table of `readings` is in the order of the tracks, and of time within each. A reading has its
`row` in the file, `track`, `slot`, `time`, `value` as typed, and `level`. It is `cut` if the
increment that ends at it has been left out. Two vehicles' odometers cannot say which had a part
first, so `stint` orders them by the highest level that it reached in each. With dates it is 0.

The user's flag --correct accepts every correction, and --as-typed turns off the search for slips.
"""

import enum
from dataclasses import dataclass

import numpy as np
import pandas as pd

from degrade_env.model.units import Units
from degrade_env.support.checks import NeedsFlags

# The end of the warning about a correction.
UNDO = "If that is wrong, correct the log, or give --as-typed."


class Remedy(enum.Enum):
    """What `prepare` does with the readings of a finding."""

    CORRECT = "the file bears out other values"
    SUGGEST = "other values are likely, and are taken only if the user asks"
    DROP_READINGS = "the increments on either side become one"
    DROP_INCREMENTS = "the increments that end at these readings are left out"
    KEEP_AS_RECOVERY = "the part got better, and is still the same part"
    WARN = "nothing changes"


@dataclass(frozen=True, eq=False)
class Finding:
    """Something in a log that the baseline does not explain.

    Attributes:
        kind: a few words, which the user is given as the reason for any rows that are left out.
        readings: the ones concerned, with the index that they have among all the readings. To
            correct them, a detector gives them the new `time`, or the new `value` and `level`.
        evidence: a warning that names the rows. Routine findings, such as a replacement, have none.
        units: the log's units of time and of wear, if the correction shows what they are.
    """

    kind: str
    readings: pd.DataFrame
    remedy: Remedy
    evidence: str = ""
    units: Units | None = None


def corrected(readings: pd.DataFrame, finding: Finding, is_asked_for: bool) -> pd.DataFrame:
    """The readings with the finding's new values.

    Unless the user asked for it, a correction is refused if it is unproven or errs toward danger.
    """
    columns = ["time", "value", "level"]
    after = readings.copy()
    after.loc[finding.readings.index, columns] = finding.readings[columns]
    if is_asked_for:
        return after
    # A lower level is less wear, which would put off a replacement that may be needed.
    looks_safer = after["level"] < readings["level"]
    if finding.remedy is Remedy.SUGGEST:
        obstacle = "The file does not prove that"
    elif looks_safer[_latest_of_each_part(after)].any():
        obstacle = "That would make a part's latest reading look safer than it was typed"
    else:
        return after
    raise NeedsFlags(
        f"{finding.evidence} {obstacle}. Give --correct if it is so, or --as-typed if the log is "
        "right, or correct the log",
        "--correct",
    )


def without_readings(readings: pd.DataFrame, dropped: pd.Index) -> tuple[pd.DataFrame, pd.Index]:
    """The readings that are kept, and the index of those whose increment now spans two slots.

    The increments on either side of a dropped reading become one, which is cut if either was. If
    the part moved in between, that wear belongs to no one slot, so the caller cuts it too.
    """
    is_kept = ~readings.index.isin(dropped)
    # The count of kept readings before each is the same for consecutive dropped ones and the next
    # kept one, and so groups them.
    kept_so_far = np.r_[0, is_kept[:-1]].cumsum()
    joined = readings.groupby([readings["track"], kept_so_far])
    is_cut = joined["cut"].transform("any")
    in_two_slots = (joined["slot"].transform("nunique") > 1) & ~is_cut
    kept = readings.assign(cut=is_cut)[is_kept]
    # No increment ends at a track's first reading.
    has_increment = kept["track"].duplicated()
    return kept, kept.index[in_two_slots[is_kept] & has_increment]


def rows_named(readings: pd.DataFrame) -> str:
    first, last = readings["row"].min(), readings["row"].max()
    return f"row {first}" if first == last else f"rows {first} to {last}"


def _latest_of_each_part(readings: pd.DataFrame) -> pd.Index:
    return readings.sort_values(["stint", "time"]).drop_duplicates("track", keep="last").index
