"""From draws of the parts' futures to what is reported of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from degrade_env.forecasting.calibration import QUANTILES
from degrade_env.forecasting.ensemble import Ensemble, Tests
from degrade_env.forecasting.questions import Question
from degrade_env.forecasting.result import Backtest, Prediction
from degrade_env.logs.prepared import Prepared
from degrade_env.support.arrays import Floats, Integers

_BAND_TIMES = 40


@dataclass(frozen=True, eq=False)
class Draws:
    """Of some parts, as [draw, part]: the time left, and the reading. None if not asked for."""

    left: Floats | None
    readings: Floats | None


class Answers:
    """Draws for the parts in `last`, which has each one's latest reading and its `life`.

    `last` may have each part's `limit`, as a level, and the `wait` until its reading is wanted.
    """

    def __init__(self, log: Prepared, tests: Tests, last: pd.DataFrame, count: int) -> None:
        self._log, self._tests, self._last, self._count = log, tests, last, count
        lives = last["life"].to_numpy()
        self._questions = {
            column: Question(lives, last[column].to_numpy(np.float64), column == "limit")
            for column in ("limit", "wait")
            if column in last
        }
        self._ensembles = {
            column: Ensemble(tests, question, count) for column, question in self._questions.items()
        }

    def backtest(self) -> Backtest:
        return next(iter(self._ensembles.values())).backtest()

    def draws(self, parts: Integers) -> Draws:
        answers = {column: self._answer(column, parts)[1] for column in self._questions}
        last, left, readings = self._last.iloc[parts], answers.get("limit"), None
        if left is not None and self._log.season:
            # The swing is taken out of the levels, and must not make a worn-out part seem sound.
            left = np.where(self._log.sign * last["value"] >= last["limit"], 0.0, left)
        if "wait" in answers:
            levels = last["level"].to_numpy() + answers["wait"]
            readings = self._log.as_readings(levels, (last["time"] + last["wait"]).to_numpy())
        return Draws(left, readings)

    def band(self, parts: Integers, horizons: Floats) -> pd.DataFrame:
        """The readings to come, for plots: the ageing's paths, bent to pass through the answers."""
        last, column = self._last.iloc[parts], next(iter(self._questions))
        by_ageing, answers = self._answer(column, parts)
        paths = self._tests.ageing.paths(last["life"].to_numpy(), self._count, self._rng(parts))
        with np.errstate(divide="ignore", invalid="ignore"):
            speeds = np.nan_to_num(by_ageing / answers, nan=1.0, posinf=1.0)
            paces = np.nan_to_num(
                (answers - by_ageing) / last[column].to_numpy(), posinf=0, neginf=0
            )
        tables = []
        for share in np.linspace(0, 1, _BAND_TIMES):
            waits = share * horizons
            if column == "limit":
                levels = paths.reading_after(waits * speeds)
            else:
                levels = paths.reading_after(waits) + waits * paces
            times = last["time"].to_numpy() + waits
            median, low, high = np.quantile(self._log.as_readings(levels, times), QUANTILES, axis=0)
            columns = {"time": times, "median": median, "low": low, "high": high}
            tables.append(pd.DataFrame({"part": parts, **columns}))
        return pd.concat(tables, ignore_index=True)

    def _answer(self, column: str, parts: Integers) -> tuple[Floats, Floats]:
        """The ageing forecaster's draws, and the final ones."""
        question = self._questions[column].about(parts)
        by_ageing = self._tests.ageing.draws(question, self._count, self._rng(parts))
        return by_ageing, self._ensembles[column].draws(question, by_ageing)

    def _rng(self, parts: Integers) -> np.random.Generator:
        """The same for both questions, so that a row of draws is one future."""
        return np.random.default_rng([self._tests.seed, 4, int(parts[0])])


def predictions(draws: Floats) -> list[Prediction]:
    rows = np.quantile(draws, QUANTILES, axis=0, method="inverted_cdf").T.tolist()
    return [Prediction(median, (low, high)) for median, low, high in rows]
