"""Preparing a log for a forecast, which asks less of the user than a fit does."""

import dataclasses
import functools
from typing import Any

from degrade_env.logs.hints import Hints, LogHints
from degrade_env.logs.prepare import prepare
from degrade_env.logs.prepared import Prepared
from degrade_env.logs.reading.opening import LogLike
from degrade_env.support.checks import InputError


def prepare_for_forecast(log: LogLike, hints: LogHints, new: Any) -> Prepared:
    """The log, read with the defaults of a forecast.

    If it has both dates and a usable odometer, wear goes `by_distance`. If it has no slots, all its
    parts are pooled as one slot. `new` is the reading of a new part, if the user gave one.
    """
    given = Hints.of(hints)
    read = functools.partial(prepare, log, new=new, guess_direction="decreasing" not in hints)
    try:
        prepared = read(given, by_distance=True)
    except InputError as error:
        if "--pool" in str(error):
            # An error suggests --pool if the column of slots is missing or unclear. A forecast can
            # do without that column.
            prepared = read(dataclasses.replace(given, pool=True), by_distance=True)
        else:
            # The odometer may be at fault. Any other error is raised again by this reading.
            prepared = read(given)
            if prepared.dated:
                why = f"wear is taken to go by the date, as the odometer cannot be used: {error}."
                prepared = dataclasses.replace(prepared, warnings=(*prepared.warnings, why))
    prepared.require_increments()
    # Slots are named either in a column, or by the headers of several columns of readings.
    has_slots = "slot" in prepared.layout.roles or len(prepared.layout.readings) > 1
    if has_slots:
        return prepared
    return dataclasses.replace(prepared, hints=dataclasses.replace(prepared.hints, pool=True))
