"""Optuna's samplers, with their default settings."""

import warnings

import numpy as np

from optimizers.extras import require_extra
from optimizers.protocol import Batch, Floats, Request, SettingError, require_budget, require_room
from optimizers.space import Space

require_extra("optuna", "peers")
import optuna  # noqa: E402

_REPLICATIONS = 10
_MAX_POINTS = {"tpe": 10_000, "gp": 2_000}


class Optuna:
    """One trial at a time in the box, mirrored into the constraints. It answers its best trial."""

    def __init__(
        self, space: Space, budget: int, rng: np.random.Generator, *, sampler: str = "tpe"
    ) -> None:
        if sampler not in _MAX_POINTS:
            raise SettingError(f"sampler must be 'tpe' or 'gp', not {sampler!r}")
        require_budget(budget, 1, _REPLICATIONS)
        require_room(budget // _REPLICATIONS, _MAX_POINTS[sampler], _REPLICATIONS)
        self._space, self._rng = space, rng
        self._points: list[Floats] = []
        kind = optuna.samplers.GPSampler if sampler == "gp" else optuna.samplers.TPESampler
        verbosity = optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            self._study = optuna.create_study(sampler=kind(seed=int(rng.integers(2**31))))
        optuna.logging.set_verbosity(verbosity)

    def ask(self) -> Request:
        self._trial = trial = self._study.ask()
        unit = [trial.suggest_float(f"x{axis}", 0, 1) for axis in range(self._space.dimension)]
        points = self._space.fold(self._space.from_unit(np.array([unit])), self._rng)
        return Request(points, _REPLICATIONS)

    def tell(self, batch: Batch) -> None:
        self._points.append(batch.points[0])
        self._study.tell(self._trial, float(batch.means[0]))

    def recommend(self) -> Floats:
        return self._points[self._study.best_trial.number]
