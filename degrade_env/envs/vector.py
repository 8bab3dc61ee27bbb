"""The native vector environment: many systems in one compiled loop."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from degrade_env.envs.common import METADATA, LaneEnvironment
from degrade_env.envs.registration import EPISODE_STEPS
from degrade_env.model.actions import checked_actions
from degrade_env.model.dynamics import REALLOCATE, REPLACE
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.noise import draw_noise
from degrade_env.support import checks
from degrade_env.support.arrays import Flags, Floats, Integers, Observations
from degrade_env.support.checks import InputError
from degrade_env.support.compiling import compiled

MAX_COMPONENTS = 50_000_000
_NO_TIME_LIMIT = -1
_COST_KEYS = ("reallocation_cost", "preventive_cost", "corrective_cost")


class DegradationVectorEnv(LaneEnvironment, VectorEnv[Any, Any, Any]):
    """`num_envs` systems in lockstep. They are truncated together, and reset on the next step."""

    metadata = {**METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        system: SystemLike | None = None,
        max_episode_steps: int = EPISODE_STEPS,
        render_mode: str | None = None,
    ) -> None:
        most = MAX_COMPONENTS // (1 if system is None else load_system(system).size)
        self.num_envs = checks.count("num_envs", num_envs, maximum=most)
        self.max_episode_steps = max_episode_steps
        if max_episode_steps != _NO_TIME_LIMIT:
            checks.count("max_episode_steps", max_episode_steps)
        self._set_up(system, self.num_envs, render_mode)
        self.single_observation_space, self.single_action_space = self._spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._noise = np.empty((self.num_envs, self.system.size))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        if options and not np.all(options.get("reset_mask", True)):
            raise InputError("these environments reset together, so reset_mask must be all True")
        if seed is not None:
            seed = checks.count("seed (one for all the environments)", seed, minimum=0)
        super().reset(seed=seed)
        self._lanes.reset()
        self._lanes.draw_rates(slice(None), self.np_random)
        self._actions = np.zeros(self.num_envs, np.int64)
        self._failed = np.zeros(self.num_envs, np.bool_)
        self._started = True
        return self._lanes.observe(), {}

    def step(self, actions: Any) -> tuple[Observations, Floats, Flags, Flags, dict[str, Any]]:
        self._require_reset("step()")
        actions = checked_actions(actions, self.num_envs)
        terminated = np.zeros(self.num_envs, np.bool_)
        if self._lanes.steps == self.max_episode_steps:
            return self.reset()[0], np.zeros(self.num_envs), terminated, terminated.copy(), {}

        draw_noise(self.np_random, self._lanes.noise_root, self._noise)
        seen, failed = self._lanes.step(actions, self._noise)
        if self.render_mode is not None:
            self._actions, self._failed = actions.copy(), failed.copy()
        rewards, costs = np.empty(self.num_envs), np.empty((len(_COST_KEYS), self.num_envs))
        prices = self.system.costs
        _charge(
            actions, failed, prices.reallocate, prices.preventive, prices.corrective, costs, rewards
        )
        info = {"failed": failed, **dict(zip(_COST_KEYS, costs, strict=True))}
        masks = np.ones((len(info), self.num_envs), np.bool_)
        info.update({f"_{key}": mask for key, mask in zip(info, masks, strict=True)})
        truncated = np.full(self.num_envs, self._lanes.steps == self.max_episode_steps)
        return seen, rewards, terminated, truncated, info

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        self._require_reset("render()")
        last_steps = zip(self._actions.tolist(), self._failed.tolist(), strict=True)
        return tuple(self._render_lane(lane, *step) for lane, step in enumerate(last_steps))

    @property
    def true_rates(self) -> Floats:
        """This episode's rates, a row for each environment."""
        return self._true_rates()


@compiled
def _charge(
    actions: Integers,
    failed: Flags,
    reallocate: float,
    preventive: float,
    corrective: float,
    costs: Floats,
    rewards: Floats,
) -> None:
    for lane in range(len(actions)):
        costs[0, lane] = reallocate * (actions[lane] == REALLOCATE)
        costs[1, lane] = preventive * (actions[lane] == REPLACE)
        costs[2, lane] = corrective * failed[lane]
        rewards[lane] = 0.0 - costs[0, lane] - costs[1, lane] - costs[2, lane]
