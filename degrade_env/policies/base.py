"""What a policy may be, and the shape that all of them are given.

An action is one of three integers: do nothing, reallocate or replace. Where parts are renewed
singly it is a *row*: a request for each slot, such as RENEW, and last whether to reallocate.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from degrade_env.model.acting.actions import as_rows, checked_answers
from degrade_env.model.acting.renewal import RENEW, is_broken_down
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.observation import layouts_for_policies
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate
from degrade_env.support.arrays import Integers
from degrade_env.support.checks import InputError

# From a batch of observations, one for each episode, to their actions: integers, or rows.
Controller = Callable[[Any], Integers]


class Predictor(Protocol):
    """An agent in the manner of Stable-Baselines3."""

    def predict(self, observation: Any, /) -> Any: ...


class BuiltInPolicy(ABC):
    """A policy that this library made. It learns the system from `bind`."""

    @abstractmethod
    def controller(self, system: System) -> Controller:
        """A controller for a batch of episodes that start now. Each has its own memory, if any."""

    def controller_from(self, system: System, known: Estimate, is_current: bool) -> Controller:
        """A controller for episodes that are under way.

        `known` is the Kalman filter's estimate of their parts. Only a policy that filters uses it.
        With `is_current`, `known` holds at the inspection that the policy is next asked about, and
        has taken in its readings. Otherwise it holds as the interval before that inspection starts.
        """
        return self.controller(system)

    @property
    def has_memory(self) -> bool:
        """Whether an action may depend on the episode's earlier observations."""
        return False

    def remembers_on(self, system: System) -> bool:
        """As `has_memory`, but for one system. Some policies filter only where that is needed."""
        return self.has_memory

    @property
    def renews_parts(self) -> bool:
        """Whether the policy chooses among the parts, and not just among the three actions."""
        return False

    def require_actions(self, system: System) -> None:
        if self.renews_parts and not system.renews_parts:
            raise InputError(
                f"this system has no action that replaces one part, which {self!r} needs. "
                'Give it renewal = "parts" and costs.setup'
            )

    def env_controller(self, system: System) -> Controller:
        """A controller whose actions are of the kind that the system's environment takes."""
        self.require_actions(system)
        return self._for_environment(self.controller(system), system)

    def _for_environment(self, control: Controller, system: System) -> Controller:
        if self.renews_parts or not system.renews_parts:
            return control
        return renewing_all(control, system)

    def bind(self, system: SystemLike) -> Callable[..., Any]:
        """The policy as a function from an observation, or a batch of them, to the action.

        A policy with memory takes its last advice to have been followed. If it was not, give the
        function what was really done, as `previous_action`.
        """
        system = load_system(system)
        self.require_actions(system)
        controller = self.controller(system)
        control = self._for_environment(controller, system)
        # An observation may come with or without the ages and the posterior of the rates, so there
        # may be several layouts. They are keyed by their number of entries.
        layouts = layouts_for_policies(system)

        def tell(done: Any, count: int) -> None:
            """Tell the controller the actions that were really taken in `count` episodes."""
            actions = checked_answers(system, done, count)
            # A controller with memory may offer this method, to correct that memory.
            overrule = getattr(controller, "overrule", None)
            if overrule:
                overrule(as_rows(system, actions) if system.renews_parts else actions)
            elif self.remembers_on(system):
                raise InputError(f"{self!r} has a memory that cannot be told of another action")

        def act(observation: ArrayLike, previous_action: Any = None) -> Any:
            seen = np.asarray(observation, dtype=np.float64)
            if seen.ndim not in (1, 2) or seen.shape[-1] not in layouts:
                raise InputError(
                    f"an observation of shape {seen.shape} does not fit {system.size} slots"
                )
            if not np.isfinite(seen).all():
                raise InputError("an observation must hold finite numbers")
            if seen.ndim == 2:
                if previous_action is not None:
                    tell(previous_action, len(seen))
                return control(seen)
            if previous_action is not None:
                tell([previous_action], 1)
            action = control(seen[None])[0]
            return action if action.ndim else int(action)

        return act


# A plain function takes one observation at a time, unless it is `Batched`.
Policy = BuiltInPolicy | Predictor | Callable[[Any], Any]


@dataclass(frozen=True)
class Batched:
    """A function that `batched` has marked as taking many observations at once."""

    function: Callable[[Any], Any]

    def __call__(self, observations: Any) -> Any:
        return self.function(observations)


def batched(function: Callable[[Any], Any]) -> Batched:
    """Mark a function as taking many observations at once, one in each row.

    Args:
        function: from an array of observations to an array of actions.
    """
    return Batched(function)


def renewing_all(control: Controller, system: System) -> Controller:
    """A controller of three actions, as one that gives rows and goes through the same steps.

    Such a policy expects a breakdown to renew all the parts. Where parts are renewed singly that
    has to be asked for, so this asks for it, and shows the controller the parts as new.
    """
    layouts = layouts_for_policies(system)

    def by_part(observations: Any) -> Integers:
        seen = np.array(observations)
        layout = layouts[seen.shape[1]]
        is_down = is_broken_down(system, seen[:, layout.readings])
        # New parts have no wear, no uncertainty about it (`deviations`) and no age. What is known
        # of hidden rates belongs to the slots, so it stays.
        for piece in (layout.readings, layout.deviations, layout.ages):
            seen[is_down, piece] = 0
        rows = as_rows(system, control(seen))
        rows[is_down, :-1] = RENEW
        return rows

    return by_part
