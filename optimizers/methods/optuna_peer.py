"""Optuna's samplers, with their default settings."""

import contextlib
import sys
import warnings
from collections.abc import Iterator

import numpy as np

from optimizers.extras import require_extra
from optimizers.protocol import (
    Batch,
    Floats,
    Request,
    SettingError,
    require_budget,
    require_room,
    whole,
)
from optimizers.space import Space

require_extra("optuna", "peers")
import optuna  # noqa: E402

_MAX_POINTS = {"tpe": 10_000, "gp": 2_000}
# Mirroring the box into a smaller share of it than this piles the trials up in corners.
_LEAST_MIRRORED_SHARE = 0.1


class Optuna:
    """One trial at a time in the box. It answers its best trial.

    A trial is mirrored into the constraints. If they leave little of the box, the whole box is
    instead shrunk onto them along rays from the centre.

    Args:
        sampler: "tpe" or "gp".
        replications: for each trial.
    """

    def __init__(
        self,
        space: Space,
        budget: int,
        rng: np.random.Generator,
        *,
        sampler: str = "tpe",
        replications: int = 10,
    ) -> None:
        if sampler not in _MAX_POINTS:
            raise SettingError(f"sampler must be 'tpe' or 'gp', not {sampler!r}")
        self._replications = whole("replications", replications)
        require_budget(budget, 1, replications)
        require_room(budget // replications, _MAX_POINTS[sampler], replications)
        self._space = space
        self._rng = rng
        self._points: list[Floats] = []
        self._trial: optuna.Trial | None = None
        self._axes = [f"x{axis}" for axis in range(space.dimension)]
        self._shrinks = space.region.share < _LEAST_MIRRORED_SHARE
        kind = optuna.samplers.GPSampler if sampler == "gp" else optuna.samplers.TPESampler
        verbosity = optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            self._study = optuna.create_study(sampler=kind(seed=int(rng.integers(2**31))))
        optuna.logging.set_verbosity(verbosity)

    def ask(self) -> Request:
        with _gradients():
            self._trial = trial = self._study.ask()
            unit = np.array([trial.suggest_float(axis, 0, 1) for axis in self._axes])
        if self._shrinks:
            centre = self._space.to_unit(self._space.region.centre)
            unit = centre + (unit - 0.5) * self._shrinkage(unit - 0.5)
        points = self._space.fold(self._space.from_unit(unit[None]), self._rng)
        return Request(points, self._replications)

    def tell(self, batch: Batch) -> None:
        self._points += list(batch.points)
        if self._trial is not None:
            self._study.tell(self._trial, float(batch.means[0]))
            return
        ranges = dict.fromkeys(self._axes, optuna.distributions.FloatDistribution(0, 1))
        for unit, mean in zip(self._space.to_unit(batch.points), batch.means, strict=True):
            if self._shrinks:
                ray = unit - self._space.to_unit(self._space.region.centre)
                unit = 0.5 + ray / self._shrinkage(ray)
            values = dict(zip(self._axes, unit.clip(0, 1).tolist(), strict=True))
            trial = optuna.trial.create_trial(params=values, distributions=dict(ranges), value=mean)
            self._study.add_trial(trial)

    def recommend(self) -> Floats:
        return self._points[self._study.best_trial.number]

    def _shrinkage(self, ray: Floats) -> float:
        """How far the feasible points reach along the ray, over how far the cube does."""
        space = self._space
        centre = self._space.region.centre
        step = ray * (space.upper - space.lower)
        room = np.r_[space.limits - space.coefficients @ centre, space.upper - centre]
        nearness = np.r_[space.coefficients @ step, step, -step] / np.r_[room, centre - space.lower]
        return float(2 * np.abs(ray).max() / nearness.max()) if ray.any() else 1.0


@contextlib.contextmanager
def _gradients() -> Iterator[None]:
    """The GP sampler needs them, and a caller who has loaded torch may have turned them off."""
    with contextlib.ExitStack() as stack:
        if torch := sys.modules.get("torch"):
            stack.enter_context(torch.inference_mode(False))
            stack.enter_context(torch.enable_grad())
        yield
