"""The native vector environment as a Stable-Baselines3 `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from degrade_env.envs.vector import DegradationVectorEnv
from degrade_env.support.arrays import Observations
from degrade_env.support.checks import InputError


class SB3VecEnv(VecEnv):
    """Wraps `gymnasium.make_vec(...)`. Episodes restart in the step that ends them, as SB3 expects.

    The environments are one object, so an attribute or a method is that of all of them.
    """

    def __init__(self, envs: gymnasium.vector.VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(getattr(envs, "unwrapped", None), DegradationVectorEnv):
            raise InputError(f"SB3VecEnv needs gymnasium.make_vec of a degrade_env id, not {envs}")
        self.envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Observations:
        observations, _ = self.envs.reset(seed=self._seeds[0])
        self._reset_seeds()
        return np.asarray(observations)

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, truncated, info = self.envs.step(self._actions)
        columns = {key: v.tolist() for key, v in info.items() if key[0] != "_" and np.ndim(v)}
        columns["TimeLimit.truncated"] = truncated.tolist()
        if truncated.any():
            columns["terminal_observation"] = observations
            observations, _ = self.envs.reset()
        infos = [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]
        return observations, rewards.astype(np.float32), truncated, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[Any]:
        return list(self.envs.render() or [None] * self.num_envs)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.envs.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        setattr(self.envs.unwrapped, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        self._require_all(indices)
        return [getattr(self.envs.unwrapped, method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError("these environments are one object, so indices must be all of them")
