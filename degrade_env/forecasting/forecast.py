"""`forecast`: from a log to each part's remaining life, or its reading at a time to come.

1. The log becomes lives. Several forms of the ageing curve, such as a line and a power, are fitted
   to them and combined by Bayesian model averaging. This is the ageing forecaster.
2. Its forecast for a part is blended with what the part's peers did or, if it has none, with the
   part's latest pace. Backtests on the log's past set the weights and widen the intervals.
3. Each part gets many random futures, of which the median and a 95% interval are reported.

`Lives` is a table of readings, one life after another. Its `slot`, `duration` (the time since the
reading before) and `starts` (a flag for a life's first) are by reading, and `ends` has the index of
each life's last. A *moment* is the time or date `at`, and a *limit* is where a part is worn out.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from degrade_env.fitting.life.lives import Lives, lives_of
from degrade_env.fitting.life.pace import changes_of_pace
from degrade_env.fitting.life.selection import MOST_SLOTS, with_likelier_starts
from degrade_env.fitting.life.warnings import changed_pace
from degrade_env.forecasting.answers import Answers
from degrade_env.forecasting.asking import Limits, Moment, WornOut, limits_of, moment_of
from degrade_env.forecasting.ensemble import Grounds, LogForecasters
from degrade_env.forecasting.forecasters.ageing import AgeingForecaster
from degrade_env.forecasting.opening import prepare_for_forecast
from degrade_env.forecasting.result import LogForecast, PartForecast, Prediction
from degrade_env.forecasting.summaries import EXTRAPOLATING_AGE, predictions, summaries
from degrade_env.forecasting.usage import Usage, check_dates
from degrade_env.logs.hints import POOLED, LogHints
from degrade_env.logs.prepared import Prepared
from degrade_env.logs.reading.opening import LogLike
from degrade_env.model.units import as_date
from degrade_env.support import checks
from degrade_env.support.arrays import Flags, Integers
from degrade_env.support.checks import InputError
from degrade_env.support.progress import Progress, silent

# Limits on the work, by judgement. More draws give steadier quantiles, and take longer.
# The futures of all the parts together. Each part gets an equal share, within the next two limits.
_TOTAL_FUTURES = 4e5
# The futures of one part.
_FEWEST_FUTURES = 400
_MOST_FUTURES = 4_000
# Draws of the model's parameters. One may serve several futures.
_MOST_MODEL_DRAWS = 1_000
# The parts whose futures are in memory together.
_PARTS_AT_ONCE = 400
# The parts that a plot can show. A band is the interval of a part's readings to come.
_PARTS_WITH_BANDS = 12

# These two only decide what the warnings say, and are by judgement.
# From this ratio of ages on, a part will be far older than any that was seen.
_FAR_OLDER = 3.0
# With fewer degrees of freedom than this, the fitted scatter of the wear is mostly its prior's.
_FREEDOM_TO_TRUST = 8

# These only decide how far ahead a plot goes. It runs a little past the end of the interval of the
# time left, but not beyond a multiple of the median, since that end may be infinite.
_HORIZON_OVER_LATEST = 1.1
_MOST_HORIZON_OVER_MEDIAN = 2

# A date stands for its whole day, so a reading is after it only if it is this many days later.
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
    # `extent` is the range of the readings. It refuses a `new` that cannot go with them, and its
    # `reading` puts `new` in the log's unit.
    prepared.extent.check(new, None, prepared.hints.decreasing)
    error = prepared.resolve_reading_error(reading_error)
    lives, warnings = _lives(prepared, prepared.extent.reading("new", new))
    last = _last_readings(prepared, lives, limits, of)
    futures = int(np.clip(_TOTAL_FUTURES / len(last), _FEWEST_FUTURES, _MOST_FUTURES))
    usage = _usage(prepared, futures, seed)
    # A `dated` log has dates as its times. One with a `usage` has dates beside an odometer, and is
    # also answered in days, unless the user named the odometer as the `time`.
    in_days = prepared.dated or (usage is not None and prepared.hints.time is None)
    moment = None if at is None else moment_of(at, prepared, in_days)
    if moment and moment.is_date and not (usage or prepared.dated):
        raise InputError("the log shows no distance in a day, so give --at as a distance")

    wears = _wearing_slots(prepared, lives)
    # Slight wear at a first reading may be age, or the scatter of new parts. The likelier is taken.
    lives = with_likelier_starts(lives, wears, error)
    ageing = AgeingForecaster(lives, wears, error, min(futures, _MOST_MODEL_DRAWS), seed)
    answers = Answers(prepared, LogForecasters(lives, ageing, seed), last, moment, usage, futures)
    last_slots = lives.slot[lives.ends[last["life"]]]
    # A part `rests` if its slot shows no wear.
    last = last.assign(rests=~ageing.wears[last_slots], is_read_later=_read_later(answers, moment))
    all_parts = _forecast_parts(answers, ageing, last, in_days, progress)

    clock = "date" if in_days and usage else "time"
    history = _history(prepared, last, clock)
    return LogForecast(
        parts=tuple(all_parts.parts),
        # The `usual` limit is that of the slots which have none of their own.
        worn_out=limits.usual if limits else None,
        at=moment.value if moment else None,
        dated=in_days,
        units=dataclasses.replace(prepared.units, time="days") if in_days else prepared.units,
        forms=ageing.form_weights,
        understood=_understood(prepared, in_days),
        skipped=prepared.skipped,
        warnings=(*warnings, *_warnings(lives, ageing, all_parts.ages_over_oldest)),
        readings=history,
        bands=_bands(answers, all_parts.parts, moment, in_days, np.ptp(history["time"])),
        backtest=answers.backtest(all_parts.grounds),
        deepest_reading=float(prepared.sign * lives["level"].max()),
        count=all_parts.worn_out_count,
        as_of=as_date(prepared.table[clock].max()) if in_days else None,
    )


class _AllParts(NamedTuple):
    """The forecasts of all the parts that were asked about.

    Attributes:
        parts: a forecast for each.
        ages_over_oldest: for each part in use, its age at its answer over the oldest age seen.
        worn_out_count: how many in use are worn out by the moment asked about, if that can be told.
        grounds: how many answers rest on peers, and how many extrapolate. The larger number decides
            which backtest is reported.
    """

    parts: list[PartForecast]
    ages_over_oldest: list[float]
    worn_out_count: Prediction | None
    grounds: Grounds


def _lives(log: Prepared, new: float | None) -> tuple[Lives, list[str]]:
    """The log's lives with any changes of pace marked, and the warnings so far."""
    is_pooled = log.hints.pool or log.readings["slot"].nunique() > MOST_SLOTS
    new_level = None if new is None else log.sign * new
    lives = lives_of(log, new_level, POOLED if is_pooled else None)
    changes = changes_of_pace(lives)
    warnings = [*log.warnings, *(changed_pace(lives, change, log) for change in changes)]
    last_at_old_pace = np.array([change.reading for change in changes], np.int64)
    return lives.with_turns(last_at_old_pace), warnings


def _wearing_slots(log: Prepared, lives: Lives) -> Flags:
    """By slot, whether it wears. `log.resting` names the spares and stores that show no wear."""
    wears = (lives.rates > 0) & ~np.isin(lives.slots, list(log.resting))
    if not wears.any():
        raise InputError("no part shows any wear, so there is nothing to forecast from")
    return wears


def _usage(log: Prepared, futures: int, seed: int) -> Usage | None:
    """Draws of how far the vehicles go in a day, if the log has dates beside an odometer."""
    if "date" not in log.table:
        return None
    # A date that its odometer rules out is refused, unless the user wants no search for slips.
    if not log.hints.as_typed:
        check_dates(log.table)
    return Usage.of(log.table, futures, seed)


def _read_later(answers: Answers, moment: Moment | None) -> Flags | bool:
    """Which parts were last read after the moment that was asked about."""
    if moment is None:
        return False
    return answers.until(moment) < (-_A_DAY if moment.is_date else 0)


def _last_readings(
    log: Prepared, lives: Lives, limits: Limits | None, of: str | None
) -> pd.DataFrame:
    """A row for each part that is asked about: its last reading, with its names and its `life`.

    `present` says that the part is still in use. With limits, `worn_out` is the part's limit as a
    reading, and `limit` is the same as a level, which is a reading times the log's `sign`.
    """
    last = log.readings.drop_duplicates("track", keep="last")
    last = last.assign(
        present=last["track"].map(log.in_use),
        name=last["track"].map(log.part_names()),
        vehicle_name=last["vehicle"].map(dict(enumerate(log.vehicles))) if log.vehicles else None,
        # The number of each part's latest life, whether or not the part is still in use.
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
    """Refuse a limit that a new part, and the median part when first read, has reached already.

    `limit` is a level, and so is `lives.new`, from which wear is counted.
    """
    if limit <= np.median(lives["level"][lives.starts]) and limit <= lives.new:
        way = "fall" if log.hints.decreasing else "rise"
        side = "below" if log.hints.decreasing else "above"
        raise InputError(
            f"the readings {way} with wear from {log.sign * lives.new:g}, so --worn-out must be "
            f"{side} that, unlike {log.sign * limit:g}. Give it in the log's own units"
        )


def _forecast_parts(
    answers: Answers,
    ageing: AgeingForecaster,
    last: pd.DataFrame,
    in_days: bool,
    progress: Progress,
) -> _AllParts:
    """Draw and summarise the futures, a batch of parts at a time.

    In `draws`, `left` is the time until the limit, and `is_worn_out` is by the moment. Both are
    [future, part], or None if they were not asked for.
    """
    parts: list[PartForecast] = []
    ages_over_oldest: list[float] = []
    worn_out_by_batch = []
    grounds = Grounds()
    for first in range(0, len(last), _PARTS_AT_ONCE):
        batch = np.arange(first, min(first + _PARTS_AT_ONCE, len(last)))
        draws = answers.draws(batch)
        grounds = grounds.plus(draws.grounds)
        rows = last.iloc[batch]
        # The age is taken at the later of the moment, if any, and the median time left.
        time_ahead = answers.waits()[batch]
        if draws.left is not None:
            # A part that never reaches its limit has no time left to report, so it adds no age.
            median_left = np.nan_to_num(np.median(draws.left, axis=0), posinf=0)
            time_ahead = np.maximum(time_ahead, median_left)
        ages = ageing.age_over_oldest(rows["life"].to_numpy(), time_ahead)
        rows = rows.assign(age_over_oldest=ages)
        parts += summaries(draws, rows, in_days)
        ages_over_oldest += rows["age_over_oldest"][rows["present"]].tolist()
        if draws.is_worn_out is not None:
            worn_out_by_batch.append(draws.is_worn_out[:, rows["present"]].sum(axis=1))
        progress(len(parts), len(last))

    worn_out_count = None
    # The count needs every part in use, and one that was read after the moment has no forecast.
    moment_is_past = (last["is_read_later"] & last["present"]).any()
    if worn_out_by_batch and not moment_is_past:
        count_by_draw = np.sum(worn_out_by_batch, axis=0)
        (worn_out_count,) = predictions(count_by_draw[:, None])
    return _AllParts(parts, ages_over_oldest, worn_out_count, grounds)


def _bands(
    answers: Answers, parts: list[PartForecast], moment: Moment | None, in_days: bool, span: float
) -> pd.DataFrame:
    """The readings to come of the most urgent parts. `span` is the time that the log covers."""
    # The moment can be plotted only if it is on the plot's axis: both dates, or neither.
    at = moment.value if moment and moment.is_date == in_days else None
    shown = _most_urgent(parts)
    horizons = [_horizon(parts[index], at, span) for index in shown]
    return answers.bands(shown, np.array(horizons), in_days)


def _most_urgent(parts: list[PartForecast]) -> Integers:
    """The numbers of the parts with the least time left, and of those in use before any others."""

    def urgency(index: int) -> tuple[bool, float]:
        part = parts[index]
        # A part that is worn out has no future to show.
        if part.remaining is None or part.remaining.median == 0:
            return not part.present, np.inf
        return not part.present, part.remaining.median

    return np.sort(sorted(range(len(parts)), key=urgency)[:_PARTS_WITH_BANDS])


def _horizon(part: PartForecast, at: float | None, span: float) -> float:
    """How far ahead a part's plot goes: past its answers, or else a quarter of the log's span."""
    horizon = 0.0
    if part.remaining is not None:
        _, latest = part.remaining.interval
        horizon = min(
            _HORIZON_OVER_LATEST * latest, _MOST_HORIZON_OVER_MEDIAN * part.remaining.median
        )
    if at is not None:
        horizon = max(horizon, at - part.time)
    return horizon if horizon > 0 else span / 4


def _history(log: Prepared, last: pd.DataFrame, clock: str) -> pd.DataFrame:
    """Every reading of the parts that are asked about, for `LogForecast.readings`."""
    # `table` has all the readings, and `readings` only the trusted ones. `entry` identifies each.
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
    """How the log was read, in words for the user, by topic."""
    understood = log.understood | {"wear": "lowers readings" if log.sign < 0 else "raises readings"}
    if in_days and not log.dated:
        understood["odometer"] = f"{understood['time']}, by which the parts wear"
        understood |= {"time": understood.pop("date"), "time unit": "days"}
    return understood


def _warnings(
    lives: Lives, ageing: AgeingForecaster, ages_over_oldest: list[float]
) -> Iterator[str]:
    increments = (ageing.wears[lives.slot] & (lives.duration > 0)).sum()
    # Each slot's rate takes one degree of freedom.
    if increments - len(lives.slots) < _FREEDOM_TO_TRUST:
        noun = "increment" if increments == 1 else "increments"
        yield (
            f"the log has only {increments} {noun} of wear, too few to show how much it scatters "
            "or whether its pace changes. The intervals assume what is usual for both."
        )
    # `EXTRAPOLATING_AGE` is a ratio to the oldest age seen too, and is a little over 1.
    extrapolated = sum(ratio > EXTRAPOLATING_AGE for ratio in ages_over_oldest)
    if extrapolated:
        oldest = max(ages_over_oldest)
        how_far = f", up to {oldest:.0f} times as old" if oldest >= _FAR_OLDER else ""
        yield (
            f"this extrapolates: {extrapolated:,} of {len(ages_over_oldest):,} parts will by then "
            f"be older than any in the log{how_far}. The intervals widen with that, but cannot "
            "allow for a knee of which the log shows no sign."
        )
