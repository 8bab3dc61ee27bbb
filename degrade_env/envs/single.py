"""The single environment."""

from typing import Any

import gymnasium
import numpy as np

from degrade_env.envs.common import COST_KEYS, METADATA, LaneEnvironment
from degrade_env.envs.episode_noise import EpisodeNoise
from degrade_env.model.actions import checked_action
from degrade_env.model.belief import Belief
from degrade_env.model.dynamics import NOTHING
from degrade_env.model.files import SystemLike
from degrade_env.simulation.lanes import Lanes
from degrade_env.support.arrays import Floats, Observations

Step = tuple[Observations, float, bool, bool, dict[str, Any]]


class DegradationEnv(LaneEnvironment, gymnasium.Env[Observations, Any]):
    """One system, inspected at intervals. The reward is minus the step's cost."""

    metadata = METADATA

    def __init__(self, system: SystemLike | None = None, render_mode: str | None = None) -> None:
        self._noise, self._action = EpisodeNoise(), np.zeros(1, np.int64)
        self.set_up(system, 1, render_mode)

    def adopt(self, lanes: Lanes) -> None:
        self.lanes = lanes
        self.observation_space, self.action_space = self.lane_spaces()
        self._normals = np.empty((1, lanes.plant.draws))
        self._seen, self._failed, self._costs = lanes.outputs()

    def restart_lanes(self, which: Any) -> None:
        self.lanes.reset(which, self.np_random)
        self._action[0], self._failed[0] = NOTHING, False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        wear = self.starting_wear(options)
        super().reset(seed=seed)
        self._noise.end_episode(self.np_random, reseeded=seed is not None)
        self.restart_lanes(0)
        if wear is not None:
            self.lanes.set_wear(0, wear[0])
        self.started = True
        return self.lanes.observe()[0], {"failed": False, **dict.fromkeys(COST_KEYS, 0.0)}

    def step(self, action: Any) -> Step:
        self._action[0] = checked_action(action)
        if not self.started:
            self.require_reset("step()")
        self._noise.draw(self.np_random, self._normals)
        self.lanes.step(self._action, self._normals, self._seen, self._failed, self._costs)
        (reallocation,), (preventive,), (corrective,), (reward,) = self._costs.tolist()
        info = {
            "failed": self._failed.item(),
            "reallocation_cost": reallocation,
            "preventive_cost": preventive,
            "corrective_cost": corrective,
        }
        return self._seen[0].copy(), reward, False, False, info

    def render(self) -> Any:
        return self.render_lane(0, self._action.item(), self._failed.item())

    @property
    def true_rates(self) -> Floats:
        """This episode's rates, which an agent must not read when they are hidden."""
        return np.asarray(self.rates_by_lane()[0])

    @property
    def belief(self) -> Belief:
        """The posterior over the hidden rates, with the covariance that observations omit."""
        return self.belief_in(0)
