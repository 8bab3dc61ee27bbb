"""`forecast`: from a log to each part's remaining life, or its reading at a time to come."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, Unpack

import numpy as np
import pandas as pd

from degrade_env.fitting.life.lives import Lives, lives_of
from degrade_env.fitting.life.pace import changes_of_pace
from degrade_env.fitting.life.selection import MOST_SLOTS, with_likelier_starts
from degrade_env.fitting.life.warnings import changed_pace
from degrade_env.forecasting.answers import Answers, Draws, predictions
from degrade_env.forecasting.ensemble import Tests
from degrade_env.forecasting.forecasters.ageing import Ageing
from degrade_env.forecasting.result import LogForecast, PartForecast
from degrade_env.logs.hints import POOLED, Hints, LogHints
from degrade_env.logs.prepare import prepare
from degrade_env.logs.prepared import Prepared
from degrade_env.logs.reading.opening import LogLike
from degrade_env.model.units import as_measure, in_unit
from degrade_env.support import checks
from degrade_env.support.checks import InputError
from degrade_env.support.progress import Progress, silent

# Sets of parameters, and futures of each part. A large log gets fewer, down to the last.
_SETS, _FUTURES, _FEWEST, _WORK = 1_000, 4_000, 400, 4e5
_PARTS_AT_ONCE, _PARTS_WITH_BANDS = 400, 12
# A part counts as older than any that was seen from this ratio on, and as far older from the next.
_OLDER, _FAR_OLDER = 1.1, 3.0
# With fewer spare increments than this, the scatter is mostly our prior's.
_THIN = 8
# For `at`: a quarter of the log's length after its end.
LATER = object()


def forecast(
    log: LogLike,
    *,
    worn_out: float | str | None = None,
    at: Any = None,
    new: float | str | None = None,
    reading_error: float | None = None,
    seed: int = 0,
    of: str | None = None,
    progress: Progress = silent,
    **hints: Unpack[LogHints],
) -> LogForecast:
    """Forecast each part of an inspection log, from its own readings and from the others'.

    It needs no prices and no system. Give `worn_out`, `at` or both.

    Args:
        log: a DataFrame, or the path of a CSV, TSV or xlsx file.
        worn_out: a reading, perhaps with a unit. Each part gets the time left until then.
        at: a time on the log's clock, or a date. Each part gets its reading then.
        new: the reading of a new part. It tells the age of parts that were first seen worn.
        reading_error: the standard deviation of a reading, if known.
        seed: the same seed gives the same result.
        of: forecast just this vehicle's parts. The others still tell how parts wear.
        progress: called now and then with the work done and the whole of it.
        **hints: how to read the log, as for `fit`. Unless `decreasing` is given, wear is taken to
            go the way that the readings mostly do.

    Examples:
        >>> result = de.forecast("docs/simulated-car-log.csv", worn_out=1.6)
        >>> [part.part for part in result.parts]
        ['A', 'B', 'C', 'D', 'E']
    """
    if worn_out is None and at is None:
        raise InputError("say what to forecast: the time until --worn-out, or the reading --at")
    seed = checks.count("seed", seed, minimum=0)
    prepared = _prepared(log, hints, new)
    prepared.require_increments()
    told, extent = prepared.hints, prepared.extent
    extent.check(new, worn_out, told.decreasing)
    worn_out, new = extent.reading("worn_out", worn_out), extent.reading("new", new)
    error = prepared.error_of_a_reading(reading_error)
    sign, at = -1 if told.decreasing else 1, None if at is None else _as_time(at, prepared)
    is_pooled = told.pool or prepared.readings["slot"].nunique() > MOST_SLOTS
    level = None if new is None else sign * new
    lives = lives_of(prepared, level, POOLED if is_pooled else None)
    limit = None if worn_out is None else _checked_limit(sign * worn_out, lives, told)
    if not (wears := (lives.rates > 0) & ~np.isin(lives.slots, list(prepared.resting))).any():
        raise InputError("no part shows any wear, so there is nothing to forecast from")

    changes, names = changes_of_pace(lives), prepared.part_names()
    warnings = list(prepared.warnings)
    warnings += [changed_pace(lives, change, prepared) for change in changes]
    lives = lives.with_turns(np.array([change.reading for change in changes], np.int64))
    last = prepared.readings.drop_duplicates("track", keep="last")
    last = last.assign(slot=POOLED) if told.pool else last
    chosen = np.full(len(last), True)
    if of is not None:
        chosen = np.asarray(last["vehicle"] == prepared.vehicle_number(of))
    last = last.assign(
        present=last["track"].map(prepared.in_use),
        name=last["track"].map(names),
        life=lives.present,
    )[chosen]
    if limit is not None:
        last["limit"] = limit
    if at is not None:
        last["wait"] = (at - last["time"]).clip(lower=0)
    count = int(np.clip(_WORK / len(last), _FEWEST, _FUTURES))
    lives = with_likelier_starts(lives, wears, error)
    ageing = Ageing(lives, wears, error, min(count, _SETS), seed)
    answers = Answers(prepared, Tests(lives, ageing, seed), last, count)
    last["rests"] = ~ageing.wears[lives.slot[lives.ends[last["life"]]]]
    parts: list[PartForecast] = []
    ratios: list[float] = []
    for first in range(0, len(last), _PARTS_AT_ONCE):
        some = np.arange(first, min(first + _PARTS_AT_ONCE, len(last)))
        for part, ratio in _forecasts(answers.draws(some), ageing, last.iloc[some], at):
            parts.append(part)
            ratios.append(ratio)
        progress(len(parts), len(last))
    backtest = answers.backtest()
    left = [part.remaining.median if part.remaining else np.inf for part in parts]
    soonest = np.lexsort((np.where(left, left, np.inf), ~last["present"].to_numpy()))
    shown = np.sort(soonest[:_PARTS_WITH_BANDS])
    horizons = np.array([_horizon(parts[index], at, np.ptp(lives["time"])) for index in shown])
    history = prepared.readings[prepared.readings["track"].isin(last["track"])]
    history = history.assign(part=pd.factorize(history["track"])[0])
    return LogForecast(
        parts=tuple(parts),
        worn_out=worn_out,
        at=at,
        dated=prepared.dated,
        units=prepared.units,
        forms=ageing.forms,
        understood=prepared.understood
        | {"wear": "lowers readings" if sign < 0 else "raises readings"},
        skipped=prepared.skipped,
        warnings=(*warnings, *_warnings(lives, ageing, ratios)),
        readings=history[["part", "time"]].assign(
            value=prepared.as_readings(history["level"].to_numpy(), history["time"].to_numpy())
        ),
        bands=answers.band(shown, horizons),
        backtest=backtest,
        deepest_reading=float(sign * lives["level"].max()),
    )


def _prepared(log: LogLike, hints: LogHints, new: Any) -> Prepared:
    told = Hints.of(hints)
    read = functools.partial(prepare, log, new=new, guess_direction="decreasing" not in hints)
    try:
        prepared = read(told)
    except InputError as error:
        if "--pool" not in str(error):
            raise
        # It is unclear which column is the slot, and a forecast can do without one.
        prepared = read(dataclasses.replace(told, pool=True))
    if "slot" in prepared.layout.roles or len(prepared.layout.readings) > 1:
        return prepared
    return dataclasses.replace(prepared, hints=dataclasses.replace(prepared.hints, pool=True))


def _as_time(at: Any, log: Prepared) -> float:
    if at is LATER:
        return float(log.table["time"].max() + np.ptp(log.table["time"]) / 4)
    if not log.dated:
        try:
            number = as_measure(at) if isinstance(at, str) else float(at)
        except (TypeError, ValueError):
            raise InputError(
                f"the log's times are numbers, so --at must be one, not {at!r}"
            ) from None
        return in_unit("at", number, log.units.time)
    try:
        date = pd.to_datetime(str(at), format="ISO8601", utc=True) if "-" in str(at) else None
    except ValueError:
        date = None
    if date is None:
        raise InputError(f"the log's times are dates, so give --at as in 2030-12-31, not {at!r}")
    return float(date.timestamp() / 86_400)


def _checked_limit(limit: float, lives: Lives, told: Hints) -> float:
    if limit <= np.median(lives["level"][lives.starts]) and limit <= lives.new:
        way, side, sign = ("fall", "below", -1) if told.decreasing else ("rise", "above", 1)
        raise InputError(
            f"the readings {way} with wear from {sign * lives.new:g}, so --worn-out must be {side} "
            f"that, unlike {sign * limit:g}. Give it in the log's own units"
        )
    return limit


def _forecasts(
    draws: Draws, ageing: Ageing, last: pd.DataFrame, at: float | None
) -> Iterator[tuple[PartForecast, float]]:
    """Each part's, and how many times older it will be than any that was seen."""
    wait = np.zeros(len(last)) if at is None else at - last["time"].to_numpy()
    left = None if draws.left is None else predictions(draws.left)
    readings = None if draws.readings is None else predictions(draws.readings)
    ahead = np.maximum(wait, [np.nan_to_num(p.median, posinf=0) for p in left] if left else 0)
    ratios = ageing.age_over_oldest(last["life"].to_numpy(), ahead)
    for index, row in enumerate(last.to_dict("records")):
        remaining, reading = left and left[index], readings and readings[index]
        reason = None
        if wait[index] < 0:
            reading, reason = None, "it was last read after that time"
        if remaining and remaining.median == np.inf:
            remaining, reason = None, "at the pace that the log shows, it may never get there"
            reason = "the log shows no wear in its slot" if row["rests"] else reason
        elif row["rests"] and not remaining:
            reading, reason = None, "the log shows no wear in its slot"
        part = PartForecast(
            part=row["name"],
            slot=str(row["slot"]),
            time=float(row["time"]),
            last_reading=float(row["value"]),
            remaining=remaining or None,
            reading=reading or None,
            extrapolates=bool(ratios[index] > _OLDER),
            reason=reason,
            present=bool(row["present"]),
        )
        yield part, ratios[index]


def _horizon(part: PartForecast, at: float | None, span: float) -> float:
    """How far ahead a part's plot goes."""
    left = part.remaining and min(1.1 * part.remaining.interval[1], 2 * part.remaining.median)
    return max(left or 0.0, 0.0 if at is None else at - part.time) or span / 4


def _warnings(lives: Lives, ageing: Ageing, ratios: list[float]) -> Iterator[str]:
    steps = (ageing.wears[lives.slot] * lives.duration > 0).sum()
    slots = len(lives.slots)
    if steps - slots < _THIN:
        yield (
            f"the log has only {steps} increment{'s' * int(steps != 1)} of wear, too few to show "
            "how much it scatters or whether its pace changes. The intervals assume what is usual "
            "for both."
        )
    if older := sum(ratio > _OLDER for ratio in ratios):
        far = f", up to {max(ratios):.0f} times as old" * bool(max(ratios) >= _FAR_OLDER)
        yield (
            f"this extrapolates: {older:,} of {len(ratios):,} parts will by then be older than any "
            f"in the log{far}. The intervals allow for a pace that goes on changing gradually, but "
            "not for a sudden knee."
        )
