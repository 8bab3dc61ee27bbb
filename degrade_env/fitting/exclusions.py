"""Which of a log's increments a fit leaves out, and the warnings that say so.

A log's `table` has a row for each reading, and a column `component` if the parts have ids. Its
`increments` have a row for each step, with the numbers of its `track` and `path`, the `time` at
which it ends, and the rows in the user's file of its later reading (`row`) and of its earlier one
(`since_row`). A `Skipped` is a reason for leaving something out, with the file's rows concerned.

With the user's option `pool`, all the slots are fitted as one, whose name is `POOLED`.
"""

import dataclasses

import numpy as np
import pandas as pd

from degrade_env.fitting.life.lives import Lives
from degrade_env.fitting.life.pace import changes_of_pace
from degrade_env.fitting.life.warnings import changed_pace
from degrade_env.logs.hints import POOLED
from degrade_env.logs.prepared import Prepared
from degrade_env.logs.reading.names import is_storage
from degrade_env.logs.reading.readings import Skipped, skipped
from degrade_env.support.checks import InputError

_READ_ONCE = "no other reading of its part goes with it"
# With more than this share of the rows read once, the log may give each part's age and one
# reading. By judgement: a smaller share would warn of every log in which some parts are new.
_MOST_READ_ONCE = 0.25


def without_changed_paces(log: Prepared, lives: Lives) -> tuple[Prepared, Lives]:
    """The log and its lives, without what follows a change of pace.

    Such a change is one part's trouble. Left in, it would bias its slot's rate, or pass for a knee
    in the ageing curve of all the parts.

    `lives` is a table of readings, one life after another. `lives.life` numbers each reading's
    life, and `lives.ends` has the index of each life's last reading.
    """
    increments = log.increments
    is_kept = np.ones(len(lives.life), bool)
    left_out = list(log.skipped)
    warnings = list(log.warnings)
    for change in changes_of_pace(lives):
        # `change.reading` is the last reading at the old pace, and `end` the last of its life.
        end = lives.ends[lives.life[change.reading]]
        is_kept[change.reading + 1 : end + 1] = False
        since, until = lives["time"][[change.reading, end]]
        is_same_part = increments["track"] == lives["track"][end]
        is_later = is_same_part & increments["time"].between(since, until, "right")
        rows = increments["row"][is_later]
        left_out += skipped("increment dropped: its part's pace has changed", rows)
        increments = increments[~is_later]
        warnings.append(
            f"{changed_pace(lives, change, log)} The fit has the old pace; forecast, and "
            "advise with --log, go by the new one."
        )
    log = dataclasses.replace(
        log, increments=increments, skipped=tuple(left_out), warnings=tuple(warnings)
    )
    return log, lives.where(is_kept)


def usable_increments(log: Prepared) -> tuple[pd.DataFrame, list[Skipped]]:
    """The increments of slots that have enough of them, and the reasons for every unused row."""
    increments = log.increments
    if log.hints.pool:
        increments = increments.assign(slot=pd.Categorical([POOLED] * len(increments)))
    # One increment gives a rate, but no volatility.
    is_alone = increments.groupby("slot", observed=True)["wear"].transform("size") < 2
    if is_alone.all():
        raise InputError(
            "too few readings: a slot needs at least two increments, so three readings. "
            "forecast works with two"
        )
    left_out = [
        *log.skipped,
        *skipped("increment dropped: its slot has no other", increments["row"][is_alone]),
    ]
    # An increment that is left out breaks its path, so the paths after it are numbered anew.
    increments = increments.assign(path=increments["path"] + is_alone.cumsum())[~is_alone]
    increments = increments.assign(slot=increments["slot"].cat.remove_unused_categories())

    rows = log.table["row"]
    is_used = rows.isin(increments["row"]) | rows.isin(increments["since_row"])
    has_reason = rows.isin([row for entry in left_out for row in entry.rows])
    return increments, left_out + skipped(_READ_ONCE, rows[~is_used & ~has_reason].unique())


def omissions(log: Prepared, estimates: pd.DataFrame, left_out: list[Skipped]) -> list[str]:
    """Warnings of what the log has and the fit lacks. `estimates` has a row for each fitted slot.

    A slot that is named as a store for parts is not expected to wear, and gets no warning.
    """
    table = log.table
    warnings = []
    if not log.hints.pool:
        fitted = set(estimates["slot"])
        warnings += [
            f"{slot}: too few readings to fit, so it is left out."
            for slot in table["slot"].cat.categories
            if slot not in fitted and not is_storage(slot)
        ]
        # The log may mix kinds of vehicle, with different slots.
        if table.groupby("vehicle")["slot"].nunique().max() < len(fitted):
            warnings.append(
                f"no vehicle has all {len(fitted)} slots. A system file has them all, and its "
                "prices are for all. advise --log gives each vehicle its own slots, and their "
                "share of those."
            )
    read_once = sum(len(entry.rows) for entry in left_out if entry.reason == _READ_ONCE)
    if "component" in table and read_once > _MOST_READ_ONCE * len(table):
        warnings.append(
            f"{read_once:,} rows are ignored, as their parts were read just once. If the times "
            "count from when each part was new, give --since-new (and --new) to use them."
        )
    return warnings
