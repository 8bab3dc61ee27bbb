"""The native vector environment as a Stable-Baselines3 (SB3) `VecEnv`.

The *native* one is `DegradationVectorEnv`, which steps many copies of a system in one compiled
loop. Each copy is one of SB3's environments. Episodes end only by the time limit.

Gymnasium's autoreset mode says when an ended copy restarts: in the same step, in the next, or only
when it is reset. SB3 needs the first, so in the other two modes this module resets the copy itself.
"""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import iterate

from degrade_env.envs.vector import DegradationVectorEnv, Info
from degrade_env.rl.sb3 import VecEnv, VecEnvIndices
from degrade_env.support.arrays import Flags
from degrade_env.support.checks import InputError


class SB3VecEnv(VecEnv):
    """Wraps `gymnasium.make_vec(...)`, in any autoreset mode and under Gymnasium's vector wrappers.

    Episodes restart in the step that ends them, as SB3 expects. That step's info has the return
    and the length under "episode", as from SB3's `Monitor`.

    Args:
        envs: a native vector environment of this library's. Its wrappers must give NumPy's arrays.
    """

    def __init__(self, envs: gymnasium.vector.VectorEnv[Any, Any, Any]) -> None:
        core = getattr(envs, "unwrapped", None)
        if not isinstance(core, DegradationVectorEnv):
            raise InputError(f"SB3VecEnv needs gymnasium.make_vec of a degrade_env id, not {envs}")
        self.envs = envs
        # Steps and resets go through the wrappers, `envs`. Attributes are asked of the core.
        self._core = core
        for layer in self._wrappers():
            # This is the base of Gymnasium's wrappers that give torch's or JAX's arrays.
            if any(kind.__name__ == "ArrayConversion" for kind in type(layer).__mro__):
                raise InputError(f"SB3 takes NumPy's arrays, so leave out {type(layer).__name__}")
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self.metadata = {**self.metadata, "render_fps": envs.metadata["render_fps"]}
        self._returns = np.zeros(self.num_envs)
        self._lengths = np.zeros(self.num_envs)
        self._started = time.time()

    def reset(self) -> Any:
        # SB3's base class holds the `_options` and `_seeds` for the next reset, one for each copy.
        # Only the first seed is used, so that the copies share a generator. Some wrappers cannot
        # reset copies one by one, so that is done only where their options differ.
        first_options = self._options[0]
        are_alike = all(data_equivalence(first_options, options) for options in self._options)
        shared = first_options if are_alike else None
        observations, info = self.envs.reset(seed=self._seeds[0], options=shared or None)
        self.reset_infos = self._by_copy(info)
        for index, options in enumerate(self._options):
            if options and not are_alike:
                observations = self._restart(np.arange(self.num_envs) == index, options)
        self._returns[:] = 0
        self._lengths[:] = 0
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, Any, Flags, list[Info]]:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        ended = terminated | truncated
        # Under this mode the environment has restarted the ended copies already, and has kept their
        # last step in the info, as "final_obs" and "final_info".
        is_same_step = self._core.autoreset_mode == AutoresetMode.SAME_STEP
        infos = self._by_copy(info)
        # This key tells SB3 that an episode was only cut short, so that its last state has a value.
        for copy_info, is_cut in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            copy_info["TimeLimit.truncated"] = is_cut
        self._returns += rewards
        self._lengths += 1
        if ended.any():
            last = list(iterate(self.envs.observation_space, observations))
            for index in np.flatnonzero(ended).tolist():
                self._close_episode(index, infos[index], last[index])
            if not is_same_step:
                observations = self._restart(ended, {})
        return observations, rewards.astype(np.float32), ended, infos

    def _close_episode(self, index: int, info: Info, observation: Any) -> None:
        """Add to a copy's info what SB3 expects of an episode's last step."""
        if "final_info" in info:
            # The info's other keys are already those of the next episode's reset.
            of_this_step = ("final_info", "final_obs", "episode", "TimeLimit.truncated")
            self.reset_infos[index] = {k: v for k, v in info.items() if k not in of_this_step}
            info |= info.pop("final_info")
        info["terminal_observation"] = info.pop("final_obs", observation)
        # As in SB3's `Monitor`: the return, the length in steps, and the seconds since the start.
        statistics = {
            "r": float(self._returns[index]),
            "l": int(self._lengths[index]),
            "t": time.time() - self._started,
        }
        # A wrapper that records episodes' statistics may have given its own.
        info.setdefault("episode", statistics)
        self._returns[index] = 0
        self._lengths[index] = 0

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[Any]:
        frames = self.envs.render() if self.render_mode == "rgb_array" else None
        return list(frames or [None] * self.num_envs)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        # Copies are only entries in shared arrays, so the core's `copies` answers for each of them.
        return [self._core.copies.get(attr_name, index) for index in self._copies(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._core.copies.set(attr_name, dict.fromkeys(self._copies(indices), value))

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        # A reset of every copy is one call, and gives an (observation, info) for each.
        if method_name == "reset" and len(self._copies(indices)) == self.num_envs:
            observations, info = self.envs.reset(*args, **kwargs)
            self._returns[:] = self._lengths[:] = 0
            by_copy = iterate(self.envs.observation_space, observations)
            return list(zip(by_copy, self._by_copy(info), strict=True))
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        is_wrapped = any(isinstance(layer, wrapper_class) for layer in self._wrappers())
        return [is_wrapped] * len(self._copies(indices))

    def _wrappers(self) -> Iterator[Any]:
        layer: Any = self.envs
        while layer is not self._core:
            yield layer
            layer = layer.env

    def _copies(self, indices: VecEnvIndices) -> list[int]:
        """SB3's `indices`, which may be None, one number or negative, as a list of copies."""
        return [range(self.num_envs)[index] for index in self._get_indices(indices)]

    def _restart(self, mask: Flags, options: Info) -> Any:
        """Reset the copies in `mask`, and return the observations of all."""
        # Some wrappers refuse a mask, even one of all the copies.
        masked = options if mask.all() else {**options, "reset_mask": mask}
        try:
            observations, info = self.envs.reset(options=masked or None)
        except (ValueError, AssertionError) as error:
            if isinstance(error, InputError) or mask.all():
                raise
            raise InputError(
                f"a wrapper cannot reset just some copies ({error}). Give all of them the same "
                "options, or use SB3's own wrapper for that job"
            ) from error
        fresh = self._by_copy(info)
        for index in np.flatnonzero(mask).tolist():
            self.reset_infos[index] = fresh[index]
        return observations

    def _by_copy(self, info: Info | list[Info]) -> list[Info]:
        """From Gymnasium's dict of arrays to SB3's list of dicts, if no wrapper has done that."""
        if isinstance(info, list):
            return info
        # Each key's values, by copy. Masks are left out, as are single values that are not by copy.
        columns = {
            key: self._by_copy(value) if isinstance(value, dict) else value.tolist()
            for key, value in info.items()
            if not key.startswith("_") and (isinstance(value, dict) or np.ndim(value))
        }
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        # Gymnasium pairs each key with a mask "_key" of the copies that have it.
        for key in columns:
            for index in np.flatnonzero(np.logical_not(info.get(f"_{key}", True))).tolist():
                del rows[index][key]
        return rows or [{} for _ in range(self.num_envs)]
