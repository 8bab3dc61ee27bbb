"""The native vector environment as a Stable-Baselines3 `VecEnv`."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np

from degrade_env.envs.vector import DegradationVectorEnv, Info
from degrade_env.rl.sb3 import VecEnv, VecEnvIndices
from degrade_env.support.arrays import Flags, Observations
from degrade_env.support.checks import InputError


class SB3VecEnv(VecEnv):
    """Wraps `gymnasium.make_vec(...)`, in any autoreset mode and under any vector wrappers.

    Episodes restart in the step that ends them, as SB3 expects. That step's info has the return
    and the length under "episode", as from SB3's `Monitor`.

    Args:
        envs: a native vector environment of this library's.
    """

    def __init__(self, envs: gymnasium.vector.VectorEnv[Any, Any, Any]) -> None:
        core = getattr(envs, "unwrapped", None)
        if not isinstance(core, DegradationVectorEnv):
            raise InputError(f"SB3VecEnv needs gymnasium.make_vec of a degrade_env id, not {envs}")
        self.envs = envs
        self._core = core
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self.metadata = {**self.metadata, "render_fps": envs.metadata["render_fps"]}
        self._returns, self._lengths = np.zeros((2, self.num_envs))
        self._started = time.time()

    def reset(self) -> Observations:
        observations, info = self.envs.reset(seed=self._seeds[0])
        self.reset_infos = self._by_copy(info)
        for index, options in enumerate(self._options):
            if options:
                observations = self._restart(np.arange(self.num_envs) == index, options)
        self._returns[:] = self._lengths[:] = 0
        self._reset_seeds()
        self._reset_options()
        return np.asarray(observations)

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, Any, Flags, list[Info]]:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        ended = terminated | truncated
        last = info.pop("final_obs", observations)
        infos = self._by_copy({**info, "TimeLimit.truncated": truncated & ~terminated})
        self._returns += rewards
        self._lengths += 1
        for index in np.flatnonzero(ended).tolist():
            infos[index] |= infos[index].pop("final_info", {})
            episode = {"r": float(self._returns[index]), "l": int(self._lengths[index])}
            infos[index].setdefault("episode", episode | {"t": time.time() - self._started})
            self._returns[index] = self._lengths[index] = 0
            infos[index]["terminal_observation"] = last[index]
        if ended.any() and last is observations:
            observations = self._restart(ended, {})
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[Any]:
        frames = self.envs.render() if self.render_mode == "rgb_array" else None
        return list(frames or [None] * self.num_envs)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [self._core.copies.get(attr_name, index) for index in self._copies(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._core.copies.set(attr_name, dict.fromkeys(self._copies(indices), value))

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name == "reset" and len(self._copies(indices)) == self.num_envs:
            observations, info = self.envs.reset(*args, **kwargs)
            self._returns[:] = self._lengths[:] = 0
            return list(zip(observations, self._by_copy(info), strict=True))
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        layer: Any = self.envs
        while layer is not self._core and not isinstance(layer, wrapper_class):
            layer = layer.env
        return [layer is not self._core] * len(self._copies(indices))

    def _copies(self, indices: VecEnvIndices) -> list[int]:
        return [range(self.num_envs)[index] for index in self._get_indices(indices)]

    def _restart(self, mask: Flags, options: Info) -> Any:
        # Some wrappers refuse a mask, even one of all the copies.
        masked = options if mask.all() else {**options, "reset_mask": mask}
        observations, info = self.envs.reset(options=masked or None)
        fresh = self._by_copy(info)
        for index in np.flatnonzero(mask).tolist():
            self.reset_infos[index] = fresh[index]
        return observations

    def _by_copy(self, info: Info) -> list[Info]:
        columns = {
            key: self._by_copy(value) if isinstance(value, dict) else value.tolist()
            for key, value in info.items()
            if not key.startswith("_") and (isinstance(value, dict) or np.ndim(value))
        }
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        for key in columns:
            for index in np.flatnonzero(np.logical_not(info.get(f"_{key}", True))).tolist():
                del rows[index][key]
        return rows or [{} for _ in range(self.num_envs)]
