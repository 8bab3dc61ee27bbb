"""A team: an agent for each slot, and one that reallocates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from degrade_env.model.acting.actions import row_choices
from degrade_env.model.dynamics import REPLACE
from degrade_env.model.observation import layout_of
from degrade_env.model.system import System
from degrade_env.policies.base import Controller
from degrade_env.support import checks
from degrade_env.support.arrays import Integers
from degrade_env.support.checks import InputError


@dataclass(frozen=True)
class Team:
    """The agents of `parallel_env`, as one policy for `evaluate` and `benchmark`.

    Attributes:
        members: each agent's policy by its name: a function of one observation, a `batched` one, a
            torch module, or an object with `predict`. Or one function from all the observations, by
            name, to all the actions.
        local: as in `parallel_env`.
    """

    members: Mapping[str, Any] | Callable[[dict[str, Any]], Mapping[str, Any]]
    local: bool = False


class Roles:
    """Who sees what on a system, and how the agents' actions make up one."""

    def __init__(self, system: System, local: bool) -> None:
        self.system = system
        size = system.size
        self.names = [*(f"slot_{slot}" for slot in range(size)), "reallocator"]
        own = [layout_of(system).of_slot(slot) if local else slice(None) for slot in range(size)]
        self.views = dict(zip(self.names, [*own, slice(None)], strict=True))
        self.choices = dict(zip(self.names, row_choices(system).tolist(), strict=True))

    def split(self, observation: Any) -> dict[str, Any]:
        return {name: observation[..., view].copy() for name, view in self.views.items()}

    def require_all(self, given: Any, what: str) -> None:
        if not isinstance(given, Mapping):
            raise InputError(f"give each agent's {what} in a dict, by its name; not {given!r}")
        for name in given.keys() - self.views.keys():
            raise checks.unknown("agent", name, self.names)
        if len(given) < len(self.names):
            raise InputError(f"{next(n for n in self.names if n not in given)} has no {what}")

    def join(self, actions: Mapping[str, Any], shape: tuple[int, ...] = ()) -> Integers:
        """Where the parts are replaced together, any slot's agent can have that done."""
        self.require_all(actions, "action")
        rows = np.empty((*shape, len(self.names)), np.int64)
        for place, (name, count) in enumerate(self.choices.items()):
            own = np.asarray(actions[name])
            if own.shape != shape or not set(own.ravel().tolist()) <= set(range(count)):
                raise InputError(f"{name}'s action is an integer under {count}, not {own!r:.60}")
            rows[..., place] = own
        if self.system.renews_parts:
            return rows
        return np.where(rows[..., :-1].any(axis=-1), REPLACE, rows[..., -1])


class TeamOnSystem:
    """`start` makes a member's controller, given its number of actions, for new episodes."""

    def __init__(self, team: Team, system: System, start: Callable[[Any, int], Controller]) -> None:
        self._members = team.members
        self._roles = Roles(system, team.local)
        self._start = start
        if not callable(team.members):
            self._roles.require_all(team.members, "policy")

    def reset(self) -> None:
        if not callable(members := self._members):
            self._controls = {
                name: self._start(member, self._roles.choices[name])
                for name, member in members.items()
            }
        elif callable(reset := getattr(getattr(members, "__self__", members), "reset", None)):
            reset()

    def predict(self, observations: Any) -> Integers:
        roles = self._roles
        if callable(together := self._members):
            return np.array([roles.join(together(roles.split(row))) for row in observations])
        seen = roles.split(observations)
        actions = {name: control(seen[name]).tolist() for name, control in self._controls.items()}
        return roles.join(actions, (len(observations),))
