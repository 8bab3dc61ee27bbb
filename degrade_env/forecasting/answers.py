"""Draws of the parts' futures, on the clocks and in the readings that the user asked about."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from degrade_env.forecasting.asking import Moment
from degrade_env.forecasting.calibration import QUANTILES
from degrade_env.forecasting.ensemble import Ensemble, Tests
from degrade_env.forecasting.questions import Question
from degrade_env.forecasting.result import Backtest
from degrade_env.forecasting.usage import Usage
from degrade_env.logs.prepared import Prepared
from degrade_env.support.arrays import Flags, Floats, Integers

_BAND_TIMES = 40


@dataclass(frozen=True, eq=False)
class Draws:
    """Of some parts, as [draw, part]. What was not asked for, or takes dates, may be None.

    Attributes:
        left: the time until the limit, on the clock by which parts wear.
        days_left: the same in days.
        readings: at the moment that was asked about.
        is_worn_out: by that moment.
    """

    left: Floats | None
    days_left: Floats | None
    readings: Floats | None
    is_worn_out: Flags | None


class Answers:
    """For the parts in `last`, which has each one's latest reading, its `life` and any `limit`."""

    def __init__(
        self,
        log: Prepared,
        tests: Tests,
        last: pd.DataFrame,
        at: Moment | None,
        usage: Usage | None,
        count: int,
    ) -> None:
        self._log = log
        self._tests = tests
        self._last = last
        self._at = at
        self._usage = usage
        self._count = count
        lives = last["life"].to_numpy()
        self._questions = {}
        if "limit" in last:
            self._questions["left"] = Question(lives, last["limit"].to_numpy(), is_limit=True)
        if at is not None:
            waits = self.until(at).clip(0)
            if at.is_date and usage:
                waits = waits * usage.daily[last["vehicle"]]
            self._questions["gain"] = Question(lives, waits, is_limit=False)
        self._ensembles = {
            name: Ensemble(tests, question, count) for name, question in self._questions.items()
        }

    def until(self, at: Moment) -> Floats:
        """From each part's last reading, on the moment's clock."""
        return at.value - self._last["date" if at.is_date else "time"].to_numpy(np.float64)

    def waits(self) -> Floats:
        """The same on the clock by which parts wear, or 0."""
        question = self._questions.get("gain")
        return question.amounts if question else np.zeros(len(self._last))

    def backtest(self) -> Backtest:
        return next(iter(self._ensembles.values())).backtest()

    def draws(self, parts: Integers) -> Draws:
        last = self._last.iloc[parts]
        at = self._at
        usage = self._usage
        vehicles = last["vehicle"].to_numpy()
        left = days_left = readings = is_worn_out = None
        if "left" in self._questions:
            left = self._answer("left", parts)[1]
            if self._log.season:
                # The swing is taken out of the levels, and must not make a part seem sound.
                left = np.where(self._log.sign * last["value"] >= last["limit"], 0.0, left)
            days_left = (
                usage.days_for(vehicles, left) if usage else left if self._log.dated else None
            )
        if at is not None:
            gains = self._answer("gain", parts)[1]
            until = self.until(at)[parts].clip(0)
            if at.is_date and usage:
                gains = gains + np.median(gains, axis=0) * (usage.factors(vehicles, until) - 1)
            times = self._on_the_calendar(last, self.waits()[parts])
            readings = self._log.as_readings(last["level"].to_numpy() + gains, times)
            lasts = days_left if at.is_date else left
            is_worn_out = None if lasts is None else lasts <= until
            if is_worn_out is not None and self._log.season:
                is_worn_out |= self._log.sign * readings >= last["limit"].to_numpy()
        return Draws(left, days_left, readings, is_worn_out)

    def bands(self, parts: Integers, horizons: Floats, in_days: bool) -> pd.DataFrame:
        """The readings to come, for plots: the ageing's paths, bent to pass through the answers."""
        last = self._last.iloc[parts]
        name = next(iter(self._questions))
        vehicles = last["vehicle"].to_numpy()
        by_ageing, answers = self._answer(name, parts)
        paths = self._tests.ageing.paths(last["life"].to_numpy(), self._count, self._rng(parts))
        with np.errstate(divide="ignore", invalid="ignore"):
            speeds = np.nan_to_num(by_ageing / answers, nan=1.0, posinf=1.0)
            paces = np.nan_to_num((answers - by_ageing) / self.waits()[parts], posinf=0, neginf=0)
        tables = []
        for share in np.linspace(0, 1, _BAND_TIMES):
            waits = share * horizons
            times = last["date" if in_days else "time"].to_numpy() + waits
            if in_days and (usage := self._usage):
                waits = waits * usage.daily[vehicles] * usage.factors(vehicles, waits)
            if name == "left":
                levels = paths.reading_after(waits * speeds)
            else:
                levels = paths.reading_after(waits * np.ones_like(paces)) + waits * paces
            dates = times if in_days else self._on_the_calendar(last, waits)
            median, low, high = np.quantile(self._log.as_readings(levels, dates), QUANTILES, axis=0)
            columns = {"time": times, "median": median, "low": low, "high": high}
            tables.append(pd.DataFrame({"part": parts, **columns}))
        return pd.concat(tables, ignore_index=True)

    def _on_the_calendar(self, last: pd.DataFrame, waits: Floats) -> Floats:
        if self._usage is None:
            return np.asarray(last["time"] + waits)
        return np.asarray(last["date"] + waits / self._usage.daily[last["vehicle"]])

    def _answer(self, name: str, parts: Integers) -> tuple[Floats, Floats]:
        """The ageing forecaster's draws, and the final ones."""
        question = self._questions[name].about(parts)
        by_ageing = self._tests.ageing.draws(question, self._count, self._rng(parts))
        return by_ageing, self._ensembles[name].draws(question, by_ageing)

    def _rng(self, parts: Integers) -> np.random.Generator:
        """The same for both questions, so that a row of draws is one future."""
        return np.random.default_rng([self._tests.seed, 4, int(parts[0])])
