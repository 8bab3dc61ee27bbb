"""What a policy may be, and the shape that all of them are given."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from degrade_env.model.estimate import Estimate
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.system import System
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.checks import InputError

# From a batch of observations, one in each row, to their actions.
Controller = Callable[[Any], Integers]


class Predictor(Protocol):
    """An agent in the manner of Stable-Baselines3."""

    def predict(self, observation: Any, /) -> Any: ...


class BuiltInPolicy(ABC):
    """A policy that this library made. It learns the system from `bind`."""

    @abstractmethod
    def controller(self, system: System) -> Controller:
        """For a batch of episodes that start now. Any memory is kept by row."""

    def controller_from(self, system: System, known: Estimate, is_current: bool) -> Controller:
        """For episodes that are under way. Only a policy with a filter has a use for `known`.

        With `is_current`, it holds at the inspection that the policy is next asked about, and takes
        in its readings. Otherwise it holds as the interval before that inspection starts.
        """
        return self.controller(system)

    @property
    def has_memory(self) -> bool:
        return False

    def bind(self, system: SystemLike) -> Callable[[ArrayLike], Any]:
        """The policy as a function from an observation, or a batch of them, to the action."""
        system = load_system(system)
        control = self.controller(system)
        size = system.size
        widths = [size * rows for rows in ((1, 2, 3, 4) if system.part_fields else (1, 3))]

        def act(observation: ArrayLike) -> Any:
            seen = np.asarray(observation, dtype=np.float64)
            if seen.ndim not in (1, 2) or seen.shape[-1] not in widths:
                raise InputError(f"an observation of shape {seen.shape} does not fit {size} slots")
            if not np.isfinite(seen).all():
                raise InputError("an observation must hold finite numbers")
            return control(seen) if seen.ndim == 2 else int(control(seen[None])[0])

        return act


Policy = BuiltInPolicy | Predictor | Callable[[Any], Any]


@dataclass(frozen=True)
class Batched:
    function: Callable[[Any], Any]

    def __call__(self, observations: Any) -> Any:
        return self.function(observations)


def batched(function: Callable[[Any], Any]) -> Batched:
    """Mark a function as taking many observations at once, one in each row.

    Args:
        function: from an array of observations to an array of actions.
    """
    return Batched(function)


def read_observations(system: System, observations: Any) -> tuple[Floats, Floats]:
    """The wear, and the drift to expect: from the posterior means where they are shown."""
    size = system.size
    seen = np.asarray(observations, dtype=np.float64)
    wear = np.ascontiguousarray(seen[:, :size])
    if seen.shape[1] <= 2 * size:
        return wear, np.tile(system.drift, (len(seen), 1))
    return wear, np.ascontiguousarray(seen[:, size : 2 * size]) * system.interval
