"""The single environment."""

from typing import Any

import gymnasium
import numpy as np

from degrade_env.envs.common import METADATA, LaneEnvironment
from degrade_env.model.actions import checked_action
from degrade_env.model.belief import Belief, posterior
from degrade_env.model.dynamics import NOTHING, REALLOCATE, REPLACE
from degrade_env.model.files import SystemLike
from degrade_env.model.noise import draw_noise
from degrade_env.support.arrays import Floats, Observations
from degrade_env.support.checks import InputError

# Handing a generator to compiled code takes longer than a step, so noise comes in blocks.
_BLOCK_STEPS = 256


class DegradationEnv(LaneEnvironment, gymnasium.Env[Observations, Any]):
    """One system, inspected at intervals. The reward is minus the step's cost."""

    metadata = METADATA

    def __init__(self, system: SystemLike | None = None, render_mode: str | None = None) -> None:
        self._set_up(system, 1, render_mode)
        self.observation_space, self.action_space = self._spaces()
        self._noise = np.empty((_BLOCK_STEPS, self.system.size))
        self._noise_source: np.random.Generator | None = None
        self._cursor = 0
        self._action = np.zeros(1, np.int64)
        self._failed = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        super().reset(seed=seed)
        self._lanes.reset()
        self._lanes.draw_rates(0, self.np_random)
        self._noise_source = None
        self._action[0], self._failed, self._started = NOTHING, False, True
        return self._lanes.observe()[0], {}

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        self._action[0] = action = checked_action(action)
        # Setting `np_random` mid-episode, as planners do, also drops the old generator's draws.
        if self._cursor == _BLOCK_STEPS or self._noise_source is not self.np_random:
            self._require_reset("step()")
            self._noise_source, self._cursor = self.np_random, 0
            draw_noise(self._noise_source, self._lanes.noise_root, self._noise)
        seen, failures = self._lanes.step(self._action, self._noise[self._cursor, None])
        self._cursor += 1
        self._failed = failed = failures.item()
        price = self._action_prices[action]
        corrective = self.system.costs.corrective if failed else 0.0
        info = {
            "failed": failed,
            "reallocation_cost": price if action == REALLOCATE else 0.0,
            "preventive_cost": price if action == REPLACE else 0.0,
            "corrective_cost": corrective,
        }
        return seen[0], 0.0 - price - corrective, False, False, info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        return self._render_lane(0, int(self._action[0]), self._failed)

    @property
    def true_rates(self) -> Floats:
        """This episode's rates, which an agent must not read when they are hidden."""
        return np.asarray(self._true_rates()[0])

    @property
    def belief(self) -> Belief:
        """The posterior over the hidden rates, with the covariance that observations omit."""
        lanes = self._lanes
        if lanes.learner is None:
            raise InputError("the rates are known; a belief needs a system with rate_uncertainty")
        rates = lanes.expected_drift[0] / self.system.interval
        return posterior(self.system, lanes.learner, rates, lanes.steps)
