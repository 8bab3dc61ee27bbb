"""Optuna's tree-structured Parzen estimator and Gaussian process, with their default settings.

Optuna knows only bounds, so it searches the unit cube, and this adapter maps each trial to a point
that meets the space's linear constraints. Such points form `space.region`, whose `centre` is its
centre of mass. The *box* here is just the space's bounds, which `to_unit` scales to the cube. A
*study* is Optuna's name for one search, and a *trial* is one point of it.
"""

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
    whole_number_setting,
)
from optimizers.space import Space

# Optuna is optional. If it is missing, this says to install the extra "peers".
require_extra("optuna", "peers")
import optuna  # noqa: E402

# The constants below are round numbers, chosen by judgement.

# The most trials for each sampler, whose every trial takes longer than the last.
_MAX_POINTS = {"tpe": 10_000, "gp": 2_000}
# If less than this share of the box is feasible, mirroring would pile the trials up in corners.
_LEAST_MIRRORED_SHARE = 0.1


class Optuna:
    """An Optuna study in the box, one trial at a time. The answer is its best trial.

    A trial that breaks a constraint is mirrored in it: for x₀ ≤ x₁, the two are swapped. If little
    of the box is feasible, the whole box is instead shrunk onto that region, along rays from the
    centre.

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
        self._replications = whole_number_setting("replications", replications)
        # The budget must pay for at least one trial, and for no more than the sampler can take.
        require_budget(budget, 1, replications)
        require_room(budget // replications, _MAX_POINTS[sampler], replications)
        self._space = space
        self._rng = rng
        # The point that was observed for each trial, by the trial's number.
        self._points: list[Floats] = []
        self._trial: optuna.Trial | None = None
        self._axes = [f"x{axis}" for axis in range(space.dimension)]
        # `share` is the part of the box's volume that meets the constraints.
        self._shrinks = space.region.share < _LEAST_MIRRORED_SHARE
        self._study = _quiet_study(sampler, seed=int(rng.integers(2**31)))

    def ask(self) -> Request:
        with _gradients_on():
            trial = self._study.ask()
            self._trial = trial
            unit = np.array([trial.suggest_float(axis, 0, 1) for axis in self._axes])
        if self._shrinks:
            unit = self._shrunk(unit)
        # `fold` does the mirroring. Optuna is told the cost there as that of its own trial.
        points = self._space.fold(self._space.from_unit(unit[None]), self._rng)
        return Request(points, self._replications)

    def tell(self, batch: Batch) -> None:
        self._points += list(batch.points)
        if self._trial is None:
            self._add_earlier_trials(batch)
        else:
            self._study.tell(self._trial, float(batch.means[0]))

    def recommend(self) -> Floats:
        return self._points[self._study.best_trial.number]

    def _add_earlier_trials(self, batch: Batch) -> None:
        """Start the study from observations that are told before the first `ask`."""
        ranges = dict.fromkeys(self._axes, optuna.distributions.FloatDistribution(0, 1))
        for unit, mean in zip(self._space.to_unit(batch.points), batch.means, strict=True):
            if self._shrinks:
                unit = self._unshrunk(unit)
            params = dict(zip(self._axes, unit.clip(0, 1).tolist(), strict=True))
            trial = optuna.trial.create_trial(params=params, distributions=dict(ranges), value=mean)
            self._study.add_trial(trial)

    def _shrunk(self, trial_point: Floats) -> Floats:
        """The feasible point for a trial's point, both in the unit cube."""
        # The ray from the cube's centre is scaled, and set off from the feasible region's centre.
        ray = trial_point - 0.5
        return self._space.to_unit(self._space.region.centre) + ray * self._shrinkage(ray)

    def _unshrunk(self, feasible_point: Floats) -> Floats:
        """The inverse of `_shrunk`."""
        ray = feasible_point - self._space.to_unit(self._space.region.centre)
        return 0.5 + ray / self._shrinkage(ray)

    def _shrinkage(self, ray: Floats) -> float:
        """How far the feasible points reach along the ray, over how far the cube does."""
        if not ray.any():
            return 1.0
        space = self._space
        centre = space.region.centre
        step = ray * (space.upper - space.lower)
        # The constraints are `coefficients` @ x ≤ `limits`. For each of them, each upper bound and
        # each lower bound, `room` is the centre's slack, and `approach` is what one step uses up.
        approach = np.r_[space.coefficients @ step, step, -step]
        room = np.r_[
            space.limits - space.coefficients @ centre, space.upper - centre, centre - space.lower
        ]
        inverse_feasible_reach = (approach / room).max()
        # The cube's faces lie ½ from its centre.
        inverse_cube_reach = 2 * np.abs(ray).max()
        return float(inverse_cube_reach / inverse_feasible_reach)


def _quiet_study(sampler: str, seed: int) -> optuna.Study:
    """A new study, made without Optuna's log line or its warning of an experimental sampler."""
    sampler_class = optuna.samplers.GPSampler if sampler == "gp" else optuna.samplers.TPESampler
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
        study = optuna.create_study(sampler=sampler_class(seed=seed))
    optuna.logging.set_verbosity(verbosity)
    return study


@contextlib.contextmanager
def _gradients_on() -> Iterator[None]:
    """Turn on torch's gradients, which the GP sampler needs and a caller may have turned off."""
    with contextlib.ExitStack() as stack:
        torch = sys.modules.get("torch")
        if torch is not None:
            stack.enter_context(torch.inference_mode(False))
            stack.enter_context(torch.enable_grad())
        yield
