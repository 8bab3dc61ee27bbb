"""Draws of the parts' futures, on the clocks and in the readings that the user asked about.

Forecasters work in levels that rise with wear, and on the clock by which parts wear, which may be
an odometer. Here their draws become the gauge's readings, and days on the calendar.

There are two questions: the *time left* until a part reaches its limit, and the *gain* in its
reading by a given moment. The *ageing forecaster* answers them from fitted ageing curves. An
`Ensemble` blends those draws with forecasts from peers or from the part's latest pace, and widens
them as far as backtests call for.

If the log has a `season`, a yearly swing has been taken out of its levels, and is put back into the
readings. A reading times the log's `sign` rises with wear.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from degrade_env.forecasting.asking import Moment
from degrade_env.forecasting.calibration import QUANTILES
from degrade_env.forecasting.ensemble import Ensemble, Grounds, LogForecasters
from degrade_env.forecasting.questions import Question
from degrade_env.forecasting.result import Backtest
from degrade_env.forecasting.streams import Stream, random_stream
from degrade_env.forecasting.usage import Usage
from degrade_env.logs.prepared import Prepared
from degrade_env.support.arrays import Flags, Floats, Integers

# The times at which a plot's band is given: enough for it to look smooth.
_BAND_TIMES = 40

_TIME_LEFT = "time left"
_GAIN = "gain"


@dataclass(frozen=True, eq=False)
class Draws:
    """Some parts' futures, as [draw, part].

    A field is None if it needs a limit, a moment or dates, and there are none.

    Attributes:
        left: the time until the limit, on the clock by which parts wear.
        days_left: the same in days.
        readings: at the moment that was asked about.
        is_worn_out: by that moment.
        grounds: for the main question, how many parts' answers rest on peers, and how many others
            lie beyond any wear or age in the log.
    """

    left: Floats | None
    days_left: Floats | None
    readings: Floats | None
    is_worn_out: Flags | None
    grounds: Grounds


class _Reply(NamedTuple):
    """The draws for one question, as [draw, part].

    Attributes:
        by_ageing: from the fitted ageing curves alone.
        final: after blending with the other forecasters, and calibration by the backtests.
        grounds: as in `Draws`.
    """

    by_ageing: Floats
    final: Floats
    grounds: Grounds


class Answers:
    """`count` futures of each part that is asked about.

    The main question is the time left if there are limits, and else the reading at the moment `at`.
    A method's `parts` are positions of rows in `last`.

    Args:
        last: a row for each part. Its latest reading has a `value` on the gauge, a `level`, a
            `time` on the clock by which parts wear, and perhaps a `date` in days. `life` and
            `vehicle` are indices among the log's lives and vehicles. Any `limit` is the level at
            which the part is worn out.
        at: its `value` is in days since 1970 if it `is_date`, and else on the clock of `time`.
        usage: if the log has both dates and an odometer, each vehicle's usual `daily` distance,
            and random `factors`, as [draw, part]: the distance in so many days over the usual one.
    """

    def __init__(
        self,
        log: Prepared,
        forecasters: LogForecasters,
        last: pd.DataFrame,
        at: Moment | None,
        usage: Usage | None,
        count: int,
    ) -> None:
        self._log = log
        self._forecasters = forecasters
        self._last = last
        self._at = at
        self._usage = usage
        self._count = count
        lives = last["life"].to_numpy()
        # A question's `amounts` are levels to reach if it `is_limit`, and else times to wait.
        self._questions = {}
        if "limit" in last:
            self._questions[_TIME_LEFT] = Question(lives, last["limit"].to_numpy(), is_limit=True)
        if at is not None:
            waits = self.until(at).clip(0)
            if at.is_date and usage:
                waits = waits * usage.daily[last["vehicle"]]
            self._questions[_GAIN] = Question(lives, waits, is_limit=False)
        self._main = _TIME_LEFT if "limit" in last else _GAIN
        self._ensembles = {
            name: Ensemble(forecasters, question, count)
            for name, question in self._questions.items()
        }

    def until(self, at: Moment) -> Floats:
        """The time from each part's last reading to a moment, on the moment's clock."""
        return at.value - self._last["date" if at.is_date else "time"].to_numpy(np.float64)

    def waits(self) -> Floats:
        """Each part's time to `at`, on the clock by which parts wear. It is 0 without an `at`."""
        question = self._questions.get(_GAIN)
        return question.amounts if question else np.zeros(len(self._last))

    def backtest(self, grounds: Grounds) -> Backtest:
        """The backtest that bears on the main question, given the grounds of all its draws."""
        return self._ensembles[self._main].backtest(grounds)

    def draws(self, parts: Integers) -> Draws:
        replies = {name: self._reply(name, parts) for name in self._questions}
        left = days_left = readings = is_worn_out = None
        if _TIME_LEFT in replies:
            left = self._zero_if_past_the_limit(parts, replies[_TIME_LEFT].final)
            days_left = self._in_days(parts, left)
        if self._at is not None:
            until = self.until(self._at)[parts].clip(0)
            readings = self._readings(parts, replies[_GAIN].final, until, self._at.is_date)
            left_on_its_clock = days_left if self._at.is_date else left
            if left_on_its_clock is not None:
                is_worn_out = left_on_its_clock <= until
                # The times left ignore the season, whose swing may reach the limit sooner.
                if self._log.season:
                    limits = self._last["limit"].to_numpy()[parts]
                    is_worn_out |= self._log.sign * readings >= limits
        return Draws(left, days_left, readings, is_worn_out, replies[self._main].grounds)

    def bands(self, parts: Integers, horizons: Floats, in_days: bool) -> pd.DataFrame:
        """The median and 95% interval of each part's coming readings, for plots.

        `horizons` is how long after its last reading each part's band ends: in days if `in_days`,
        and else on the clock by which parts wear. Only the ageing forecaster draws whole curves of
        level against time, its `paths`, so those are adjusted to agree with the final answers.
        """
        last = self._last.iloc[parts]
        vehicles = last["vehicle"].to_numpy()
        by_ageing, final, _ = self._reply(self._main, parts)
        lives = last["life"].to_numpy()
        paths = self._forecasters.ageing.paths(lives, self._count, self._rng(parts))
        # To reach the limit at the final time left, a path's clock is sped up or slowed down. To
        # reach the final gain, it gets an added pace. Where either is not finite, the path stays.
        clock_factors = np.ones_like(final)
        added_paces = np.zeros_like(final)
        with np.errstate(divide="ignore", invalid="ignore"):
            if self._main == _TIME_LEFT:
                clock_factors = np.nan_to_num(by_ageing / final, nan=1.0, posinf=1.0)
            else:
                added_paces = (final - by_ageing) / self.waits()[parts]
                added_paces = np.nan_to_num(added_paces, posinf=0, neginf=0)

        tables = []
        for share in np.linspace(0, 1, _BAND_TIMES):
            waits = share * horizons
            times = last["date" if in_days else "time"].to_numpy() + waits
            if in_days and self._usage:
                # From days to the distance driven in them.
                waits = waits * self._usage.daily[vehicles] * self._usage.factors(vehicles, waits)
            levels = paths.reading_after(waits * clock_factors) + waits * added_paces
            dates = times if in_days else self._on_the_calendar(last, waits)
            median, low, high = np.quantile(self._log.as_readings(levels, dates), QUANTILES, axis=0)
            columns = {"part": parts, "time": times, "median": median, "low": low, "high": high}
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def _zero_if_past_the_limit(self, parts: Integers, left: Floats) -> Floats:
        """The times left, with 0 for a part whose last reading is past its limit."""
        # A season's swing is taken out of the levels, and must not make such a part seem sound.
        if not self._log.season:
            return left
        last = self._last.iloc[parts]
        return np.where(self._log.sign * last["value"] >= last["limit"], 0.0, left)

    def _in_days(self, parts: Integers, left: Floats) -> Floats | None:
        if self._usage:
            return self._usage.days_for(self._last["vehicle"].to_numpy()[parts], left)
        # In a `dated` log, the clock by which parts wear already counts days.
        return left if self._log.dated else None

    def _readings(self, parts: Integers, gains: Floats, until: Floats, is_date: bool) -> Floats:
        """What the gauge shows after these gains, at the moment that is `until` away."""
        last = self._last.iloc[parts]
        if is_date and self._usage:
            # The gains are for the usual distance, and a vehicle may go further or less far. Only
            # the median gain is scaled, which leaves the gauge's error as it is.
            distance_factors = self._usage.factors(last["vehicle"].to_numpy(), until)
            gains = gains + np.median(gains, axis=0) * (distance_factors - 1)
        times = self._on_the_calendar(last, self.waits()[parts])
        return self._log.as_readings(last["level"].to_numpy() + gains, times)

    def _on_the_calendar(self, last: pd.DataFrame, waits: Floats) -> Floats:
        """When these waits end, on the clock that the seasons go by."""
        if self._usage is None:
            return np.asarray(last["time"] + waits)
        return np.asarray(last["date"] + waits / self._usage.daily[last["vehicle"]])

    def _reply(self, name: str, parts: Integers) -> _Reply:
        question = self._questions[name].about(parts)
        by_ageing = self._forecasters.ageing.draws(question, self._count, self._rng(parts))
        final, grounds = self._ensembles[name].draws(question, by_ageing)
        return _Reply(by_ageing, final, grounds)

    def _rng(self, parts: Integers) -> np.random.Generator:
        """A generator that is the same for both questions, so that a row of draws is one future."""
        # Parts are drawn in batches, and each batch's first part gives it a stream of its own.
        return random_stream(self._forecasters.seed, Stream.PATHS, int(parts[0]))
