"""`forecast`: from a log to each part's remaining life, or its reading at a time to come."""

import dataclasses
from collections.abc import Iterator
from typing import Any, Unpack

import numpy as np
import pandas as pd

from degrade_env.fitting.life.lives import Lives, lives_of
from degrade_env.fitting.life.pace import changes_of_pace
from degrade_env.fitting.life.selection import MOST_SLOTS, with_likelier_starts
from degrade_env.fitting.life.warnings import changed_pace
from degrade_env.forecasting.answers import Answers
from degrade_env.forecasting.asking import Limits, WornOut, limits_of, moment_of
from degrade_env.forecasting.ensemble import Tests
from degrade_env.forecasting.forecasters.ageing import Ageing
from degrade_env.forecasting.opening import prepare_for_forecast
from degrade_env.forecasting.result import LogForecast, PartForecast, Prediction
from degrade_env.forecasting.summaries import OLDER, predictions, summaries
from degrade_env.forecasting.usage import Usage, check_dates
from degrade_env.logs.hints import POOLED, LogHints
from degrade_env.logs.prepared import Prepared
from degrade_env.logs.reading.opening import LogLike
from degrade_env.model.units import as_date
from degrade_env.support import checks
from degrade_env.support.checks import InputError
from degrade_env.support.progress import Progress, silent

# Sets of parameters, and futures of each part. A large log gets fewer, down to the last.
_SETS = 1_000
_FUTURES = 4_000
_FEWEST = 400
_WORK = 4e5
_PARTS_AT_ONCE = 400
_PARTS_WITH_BANDS = 12
# From this ratio on, a part will be far older than any that was seen.
_FAR_OLDER = 3.0
# With fewer degrees of freedom than this, the scatter is mostly our prior's.
_THIN = 8
_A_DAY = 1 - 1e-9


def forecast(
    log: LogLike,
    *,
    worn_out: WornOut | None = None,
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
        worn_out: a reading, perhaps with a unit. Each part gets the time left until then. Slots may
            have their own, as in `[3, "LF=4"]` or `{None: 3, "LF": 4}`.
        at: a time on the log's clock, or a date. Each part gets its reading then, and with
            `worn_out` its chance of having reached that.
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
    prepared = prepare_for_forecast(log, hints, new)
    limits = None if worn_out is None else limits_of(worn_out, new, prepared)
    prepared.extent.check(new, None, prepared.hints.decreasing)
    error = prepared.error_of_a_reading(reading_error)
    lives, warnings = _lives(prepared, prepared.extent.reading("new", new))
    last = _last_readings(prepared, lives, limits, of)
    count = int(np.clip(_WORK / len(last), _FEWEST, _FUTURES))
    if "date" in prepared.table and not prepared.hints.as_typed:
        check_dates(prepared.table)
    usage = Usage.of(prepared.table, count, seed) if "date" in prepared.table else None
    # Answers are in days, unless `time` names the odometer.
    in_days = prepared.dated or (usage is not None and prepared.hints.time is None)
    moment = None if at is None else moment_of(at, prepared, in_days)
    if moment and moment.is_date and not (usage or prepared.dated):
        raise InputError("the log shows no distance in a day, so give --at as a distance")

    if not (wears := (lives.rates > 0) & ~np.isin(lives.slots, list(prepared.resting))).any():
        raise InputError("no part shows any wear, so there is nothing to forecast from")
    lives = with_likelier_starts(lives, wears, error)
    ageing = Ageing(lives, wears, error, min(count, _SETS), seed)
    answers = Answers(prepared, Tests(lives, ageing, seed), last, moment, usage, count)
    last = last.assign(
        rests=~ageing.wears[lives.slot[lives.ends[last["life"]]]],
        # A date stands for its whole day.
        is_read_later=moment is not None
        and answers.until(moment) < (-_A_DAY if moment.is_date else 0),
    )
    parts, ratios, worn = _forecast_parts(answers, ageing, last, in_days, progress)
    backtest = answers.backtest()
    clock = "date" if in_days and usage else "time"
    history = _history(prepared, last, clock)
    asked_time = moment.value if moment and moment.is_date == in_days else None
    shown = _most_urgent(parts)
    horizons = [_horizon(parts[index], asked_time, np.ptp(history["time"])) for index in shown]
    return LogForecast(
        parts=tuple(parts),
        worn_out=limits.usual if limits else None,
        at=moment.value if moment else None,
        dated=in_days,
        units=dataclasses.replace(prepared.units, time="days") if in_days else prepared.units,
        forms=ageing.forms,
        understood=_understood(prepared, in_days),
        skipped=prepared.skipped,
        warnings=(*warnings, *_warnings(lives, ageing, ratios)),
        readings=history,
        bands=answers.bands(shown, np.array(horizons), in_days),
        backtest=backtest,
        deepest_reading=float(prepared.sign * lives["level"].max()),
        count=worn,
        as_of=as_date(prepared.table[clock].max()) if in_days else None,
    )


def _lives(log: Prepared, new: float | None) -> tuple[Lives, list[str]]:
    """With any changes of pace marked, and the warnings so far."""
    is_pooled = log.hints.pool or log.readings["slot"].nunique() > MOST_SLOTS
    lives = lives_of(log, None if new is None else log.sign * new, POOLED if is_pooled else None)
    changes = changes_of_pace(lives)
    warnings = [*log.warnings, *(changed_pace(lives, change, log) for change in changes)]
    return lives.with_turns(np.array([change.reading for change in changes], np.int64)), warnings


def _last_readings(
    log: Prepared, lives: Lives, limits: Limits | None, of: str | None
) -> pd.DataFrame:
    """A row for each part that is asked about."""
    last = log.readings.drop_duplicates("track", keep="last")
    last = last.assign(
        present=last["track"].map(log.in_use),
        name=last["track"].map(log.part_names()),
        vehicle_name=last["vehicle"].map(dict(enumerate(log.vehicles))) if log.vehicles else None,
        life=lives.present,
    )
    if log.dated:
        last["date"] = last["time"]
    if of is not None:
        last = last[last["vehicle"] == log.vehicle_number(of)]
        if last.empty:
            raise InputError(f"no part was last read in {of}")
    if limits is not None:
        last = last.assign(worn_out=limits.of(last["slot"]))
        last["limit"] = log.sign * last["worn_out"]
        _check_limit(last["limit"].min(), lives, log)
    return last.assign(slot=POOLED) if log.hints.pool else last


def _check_limit(limit: float, lives: Lives, log: Prepared) -> None:
    if limit <= np.median(lives["level"][lives.starts]) and limit <= lives.new:
        way, side = ("fall", "below") if log.hints.decreasing else ("rise", "above")
        raise InputError(
            f"the readings {way} with wear from {log.sign * lives.new:g}, so --worn-out must be "
            f"{side} that, unlike {log.sign * limit:g}. Give it in the log's own units"
        )


def _forecast_parts(
    answers: Answers, ageing: Ageing, last: pd.DataFrame, in_days: bool, progress: Progress
) -> tuple[list[PartForecast], list[float], Prediction | None]:
    """The parts' forecasts, their ages then over the oldest seen, and how many are worn out."""
    parts: list[PartForecast] = []
    ratios: list[float] = []
    counts = []
    for first in range(0, len(last), _PARTS_AT_ONCE):
        some = np.arange(first, min(first + _PARTS_AT_ONCE, len(last)))
        draws = answers.draws(some)
        own = last.iloc[some]
        ahead = answers.waits()[some]
        if draws.left is not None:
            ahead = np.maximum(ahead, np.nan_to_num(np.median(draws.left, axis=0), posinf=0))
        own = own.assign(age_over_oldest=ageing.age_over_oldest(own["life"].to_numpy(), ahead))
        parts += summaries(draws, own, in_days)
        ratios += own["age_over_oldest"][own["present"]].tolist()
        if draws.is_worn_out is not None:
            counts.append(draws.is_worn_out[:, own["present"]].sum(axis=1))
        progress(len(parts), len(last))
    if (last["is_read_later"] & last["present"]).any():
        return parts, ratios, None
    return parts, ratios, predictions(np.sum(counts, axis=0)[:, None])[0] if counts else None


def _most_urgent(parts: list[PartForecast]) -> np.ndarray:
    """The numbers of those in use that have the least time left. A worn-out one has no future."""
    left = [(part.remaining and part.remaining.median) or np.inf for part in parts]
    return np.sort(np.lexsort((left, [not part.present for part in parts]))[:_PARTS_WITH_BANDS])


def _horizon(part: PartForecast, at: float | None, span: float) -> float:
    """How far ahead a part's plot goes."""
    left = part.remaining and min(1.1 * part.remaining.interval[1], 2 * part.remaining.median)
    return max(left or 0.0, 0.0 if at is None else at - part.time) or span / 4


def _history(log: Prepared, last: pd.DataFrame, clock: str) -> pd.DataFrame:
    table = log.table[log.table["track"].isin(last["track"])]
    return pd.DataFrame(
        {
            "part": pd.factorize(table["track"])[0],
            "time": table[clock],
            "value": table["value"],
            "left_out": ~table["entry"].isin(log.readings["entry"]),
        }
    )


def _understood(log: Prepared, in_days: bool) -> dict[str, str]:
    understood = log.understood | {"wear": "lowers readings" if log.sign < 0 else "raises readings"}
    if in_days and not log.dated:
        understood["odometer"] = f"{understood['time']}, by which the parts wear"
        understood |= {"time": understood.pop("date"), "time unit": "days"}
    return understood


def _warnings(lives: Lives, ageing: Ageing, ratios: list[float]) -> Iterator[str]:
    steps = (ageing.wears[lives.slot] * lives.duration > 0).sum()
    if steps - len(lives.slots) < _THIN:
        yield (
            f"the log has only {steps} increment{'s' if steps != 1 else ''} of wear, too few to "
            "show how much it scatters or whether its pace changes. The intervals assume what is "
            "usual for both."
        )
    if older := sum(ratio > OLDER for ratio in ratios):
        far = f", up to {max(ratios):.0f} times as old" if max(ratios) >= _FAR_OLDER else ""
        yield (
            f"this extrapolates: {older:,} of {len(ratios):,} parts will by then be older than any "
            f"in the log{far}. The intervals widen with that, but cannot allow for a knee of which "
            "the log shows no sign."
        )
