"""From the draws of each part's future to what is reported of it.

The user asks for the time `left` until a limit, or for the `readings` at some moment, or for both.
With both, `is_worn_out` says whether the limit is reached by that moment. Each of these `Draws` is
[draw, part], or None if it was not asked for. `left` is on the clock by which parts wear, which may
be an odometer, and is infinite if the part never gets there. `days_left` is the same in days, and
needs a log with dates. A `date` is a number of days since 1970.
"""

import datetime
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from degrade_env.forecasting.answers import Draws
from degrade_env.forecasting.calibration import QUANTILES
from degrade_env.forecasting.result import PartForecast, Prediction
from degrade_env.model.units import as_date
from degrade_env.support.arrays import Floats

# A forecast extrapolates if the part's age will be more than this times the oldest seen. By
# judgement it is a little over 1, so that the next inspection of the oldest part does not count.
EXTRAPOLATING_AGE = 1.1
_AT_REST = "the log shows no wear in its slot"
_TOO_SLOW = "at the pace that the log shows, it may never get there"


def predictions(draws: Floats) -> list[Prediction]:
    """The median and the 95% interval of each column of draws."""
    # QUANTILES are 0.5, 0.025 and 0.975, in that order.
    # This method does not interpolate, so it copes with infinite draws and keeps counts whole.
    rows = np.quantile(draws, QUANTILES, axis=0, method="inverted_cdf").T.tolist()
    return [Prediction(median, (low, high)) for median, low, high in rows]


def summaries(draws: Draws, last: pd.DataFrame, in_days: bool) -> Iterator[PartForecast]:
    """Each part's forecast, with its time left in days if `in_days`, and else on the log's clock.

    `last` has a row for each part, with its last reading's `value`, `time` and any `date`, and:

        is_read_later     that reading came after the moment that was asked about
        rests             its slot shows no wear
        present           it is still in use
        age_over_oldest   its median age at the moment asked about, or at its limit if that comes
                          later, over the oldest age in the log
        worn_out          the reading that is its limit, if one was given
    """
    unasked: list[Any] = [None] * len(last)
    left = unasked if draws.left is None else predictions(draws.left)
    days_left = unasked if draws.days_left is None else predictions(draws.days_left)
    readings = unasked if draws.readings is None else predictions(draws.readings)
    chances = unasked if draws.is_worn_out is None else draws.is_worn_out.mean(axis=0).tolist()
    for index, row in enumerate(last.to_dict("records")):
        remaining = days_left[index] if in_days else left[index]
        reading = readings[index]
        # An answer that the log cannot support is withheld, and `reason` tells the user why.
        reason = None
        if row["is_read_later"]:
            reading = None
            reason = "it was last read after that time"
        if remaining and remaining.median == np.inf:
            remaining = None
            reason = _AT_REST if row["rests"] else _TOO_SLOW
        elif row["rests"] and not remaining:
            # Only a reading was asked for, and the slot shows no wear to forecast it from.
            reading = None
            reason = _AT_REST
        yield PartForecast(
            part=row["name"],
            slot=str(row["slot"]),
            time=float(row["date" if in_days else "time"]),
            last_reading=float(row["value"]),
            remaining=remaining,
            reading=reading,
            extrapolates=bool(row["age_over_oldest"] > EXTRAPOLATING_AGE),
            reason=reason,
            present=bool(row["present"]),
            vehicle=row["vehicle_name"],
            worn_out=row.get("worn_out"),
            due=_due(row, remaining, days_left[index]),
            chance=None if row["is_read_later"] else chances[index],
        )


def _due(
    row: dict[Any, Any], remaining: Prediction | None, days_left: Prediction | None
) -> datetime.date | float | None:
    """When the part is worn out, by the median: a date if the log has dates, and else a time."""
    if remaining is None:
        return None
    if days_left is not None:
        return as_date(row["date"] + days_left.median)
    time: float = row["time"]
    return time + remaining.median
