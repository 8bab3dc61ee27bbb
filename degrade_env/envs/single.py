"""The single environment."""

import struct
from typing import Any

import gymnasium
import numpy as np

from degrade_env.envs.common import METADATA, EngineEnvironment
from degrade_env.envs.episode_noise import EpisodeNoise
from degrade_env.model.acting.actions import checked_action, checked_rows, row_choices
from degrade_env.model.files import SystemLike
from degrade_env.model.wear.belief import Belief
from degrade_env.simulation.engine import Engine
from degrade_env.support.arrays import Floats, Observations

# Quicker than `tolist`.
_COSTS = struct.Struct("4d")
_REWARD = struct.Struct("32xd")
_WHOLE = np.dtype(np.int64)

Step = tuple[Observations, float, bool, bool, dict[str, Any]]


class DegradationEnv(EngineEnvironment, gymnasium.Env[Observations, Any]):
    """One system, inspected at intervals. The reward is minus the step's cost."""

    metadata = METADATA

    def __init__(self, system: SystemLike | None = None, render_mode: str | None = None) -> None:
        self._episode = EpisodeNoise()
        self.set_up(system, 1, render_mode)

    def adopt(self, engine: Engine) -> None:
        super().adopt(engine)
        self._draws = len(engine.block.normals)
        self._singly = engine.dynamics.singly
        self._prices_readings = engine.system.costs.inspect is not None
        size = engine.system.size
        self._row_shape = (size + 1,)
        self._marks_format = f"{size}q"
        self._marks = frozenset(range(row_choices(engine.system)[0]))
        self.observation_space, self.action_space = self.copy_spaces()

    def restart_copies(self, which: Any) -> None:
        self.engine.restart(which, self.np_random)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        parts = self.starting_parts(options)
        super().reset(seed=seed)
        self._episode.end_episode(self.np_random, reseeded=seed is not None)
        self.restart_copies(slice(None))
        if parts:
            self.engine.set_wear(slice(None), *parts)
        self.started = True
        return self.engine.observe()[0], {"failed": False, **dict.fromkeys(self.cost_keys, 0.0)}

    def step(self, action: Any) -> Step:
        block = self.engine.block
        display = self.engine.display
        rng = self._np_random
        if self._singly:
            # On so short a row, plain Python is several times as quick as NumPy.
            is_row = type(action) is np.ndarray and action.shape == self._row_shape
            marks = action.tolist() if is_row and action.dtype is _WHOLE else None
            if not (marks and marks[-1] < 2 and self._marks.issuperset(marks)):
                marks = checked_rows(self.system, action).tolist()
            block.actions[0] = marks.pop()
            struct.pack_into(self._marks_format, block.renewing, 0, *marks)  # type: ignore[arg-type]
        else:
            block.actions[0] = checked_action(action)
        if self.render_mode:
            self.note_places()
        if rng is None or rng is not self.noise.rng:
            self.require_reset("step()")
            self.noise.use(rng := self.np_random)
        self._episode.count_step(rng, self._draws)
        self.driver.run()
        reallocation, preventive, corrective, reward = _COSTS.unpack_from(display.costs)  # type: ignore[arg-type]
        info = {
            "failed": block.failed.item() != 0,
            "reallocation_cost": reallocation,
            "preventive_cost": preventive,
            "corrective_cost": corrective,
        }
        if self._prices_readings:
            info["inspection_cost"], reward = reward, _REWARD.unpack(display.costs)[0]  # type: ignore[arg-type]
        return display.observations[0].copy(), reward, False, False, info

    def render(self) -> Any:
        return self.render_copy(0)

    @property
    def true_rates(self) -> Floats:
        """This episode's rates, which an agent must not read when they are hidden."""
        return np.asarray(self.rates_by_copy()[0])

    @property
    def belief(self) -> Belief:
        """The posterior over the hidden rates, with the covariance that observations omit."""
        return self.belief_in(0)
