"""A team: an agent for each slot, and one that reallocates.

These are the agents of `parallel_env`, the PettingZoo environment for multi-agent learning. `Roles`
splits an observation among them and joins their actions, both there and when a team is evaluated.
A `batched` function is one that the user has marked as taking many observations at once.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from degrade_env.model.acting.actions import row_choices
from degrade_env.model.dynamics import REALLOCATE, REPLACE
from degrade_env.model.observation import layout_of
from degrade_env.model.system import System
from degrade_env.policies.agents.networks import is_network
from degrade_env.policies.base import Batched, Controller
from degrade_env.support import checks
from degrade_env.support.arrays import Integers
from degrade_env.support.checks import InputError

_REALLOCATOR = "reallocator"


@dataclass(frozen=True)
class Team:
    """The agents of `parallel_env`, as one policy for `evaluate` and `benchmark`.

    Attributes:
        members: each agent's policy by its name: a function of one observation, a `batched` one, a
            torch module, or an object with `predict`. Or one function from all the observations, by
            name, to all the actions.
        local: as in `parallel_env`, whether a slot's agent sees only its own slot's entries.
        same_spaces: as in `parallel_env`, whether all the agents have the same spaces. `members`
            may then also be one network for all the agents: a `batched` function, a torch module,
            or an object with `predict`.
    """

    members: Any
    local: bool = False
    same_spaces: bool = False


class Roles:
    """Who sees what on a system, and how the agents' actions make up the system's action.

    With `same_spaces`, an agent sees its own slot's entries, the whole observation, and a one-hot
    code of its role, which is its index in `names`. Whatever is not for it is 0: the reallocator
    has no slot, and with `local` a slot's agent does not see the whole.

    Attributes:
        views: by agent, its slice of the observation, unless the spaces are the same.
        choices: by agent, how many actions it has.
    """

    def __init__(self, system: System, local: bool, same_spaces: bool = False) -> None:
        self.system = system
        self._local = local
        self._same_spaces = same_spaces
        self._layout = layout_of(system)
        slots = range(system.size)
        self.names = [*(f"slot_{slot}" for slot in slots), _REALLOCATOR]
        self.views = dict.fromkeys(self.names, slice(None))
        if local:
            self.views |= {self.names[slot]: self._layout.of_slot(slot) for slot in slots}
        # A slot's agent keeps (0), renews (1) or, under paid inspection, reads (2). The
        # reallocator, which comes last, reallocates (1) or does not (0).
        counts = row_choices(system)
        if same_spaces:
            counts[:] = counts.max()
        self.choices = dict(zip(self.names, counts.tolist(), strict=True))

    def split(self, observation: Any) -> dict[str, Any]:
        """Each agent's observation, or its batch of them."""
        if not self._same_spaces:
            return {name: observation[..., view].copy() for name, view in self.views.items()}
        return {
            name: self._in_same_space(observation, role) for role, name in enumerate(self.names)
        }

    def bounds(self, low: Any, high: Any) -> dict[str, tuple[Any, Any]]:
        """Each agent's lowest and highest observation, from those of the whole."""
        lows, highs = self.split(low), self.split(high)
        if not self._same_spaces:
            return {name: (lows[name], highs[name]) for name in self.names}
        shared = np.min(list(lows.values()), axis=0), np.max(list(highs.values()), axis=0)
        return dict.fromkeys(self.names, shared)

    def _in_same_space(self, observation: Any, role: int) -> Any:
        size = self.system.size
        has_slot = role < size
        # An observation has the same number of entries for each slot.
        own_end = self._layout.width // size
        whole_end = own_end + self._layout.width
        seen = np.zeros((*observation.shape[:-1], whole_end + len(self.names)), observation.dtype)
        if has_slot:
            seen[..., :own_end] = observation[..., self._layout.of_slot(role)]
        if not (has_slot and self._local):
            seen[..., own_end:whole_end] = observation
        seen[..., whole_end + role] = 1
        return seen

    def require_all(self, given: Any, what: str) -> None:
        """Refuse all but a mapping with just the agents' names. `what` names its values."""
        if not isinstance(given, Mapping):
            raise InputError(f"give each agent's {what} in a dict, by its name; not {given!r}")
        for name in given.keys() - self.views.keys():
            raise checks.unknown("agent", name, self.names)
        if len(given) < len(self.names):
            raise InputError(f"{next(n for n in self.names if n not in given)} has no {what}")

    def join(self, actions: Mapping[str, Any], shape: tuple[int, ...] = ()) -> Integers:
        """The system's action from the agents', or an array of this `shape` from their arrays.

        Where parts are renewed singly, an action is a row. Otherwise it is one integer: REPLACE if
        any slot's agent asks to renew, and else the reallocator's choice.
        """
        self.require_all(actions, "action")
        rows = np.empty((*shape, len(self.names)), np.int64)
        for role, (name, count) in enumerate(self.choices.items()):
            own = np.asarray(actions[name])
            if own.shape != shape or not set(own.ravel().tolist()) <= set(range(count)):
                raise InputError(f"{name}'s action is an integer under {count}, not {own!r:.60}")
            rows[..., role] = own
        # With the same spaces the reallocator may have a third action, which does nothing.
        rows[..., -1] = rows[..., -1] == REALLOCATE
        if self.system.renews_parts:
            return rows
        return np.where(rows[..., :-1].any(axis=-1), REPLACE, rows[..., -1])


class TeamOnSystem:
    """A team as one policy with `predict`.

    `start` makes a member's controller for new episodes, given the member and its count of actions.
    The caller must `reset` the team before each batch of episodes, the first included.
    """

    def __init__(self, team: Team, system: System, start: Callable[[Any, int], Controller]) -> None:
        self._roles = Roles(system, team.local, team.same_spaces)
        self._start = start
        self._members = team.members
        # With the same spaces, a lone torch module is a network that every agent uses. Without
        # them, it is taken as a function from all the observations, by name, to all the actions.
        if _is_one_network(team.members) or (team.same_spaces and is_network(team.members)):
            if not team.same_spaces:
                raise InputError(
                    "one network can play all the agents only with same_spaces=True, as in "
                    "parallel_env. Otherwise give each agent's policy in a dict, by its name"
                )
            self._members = dict.fromkeys(self._roles.names, team.members)
        if not callable(self._members):
            self._roles.require_all(self._members, "policy")

    def reset(self) -> None:
        members = self._members
        if callable(members):
            # If the function is a bound method, its object may have a memory to reset.
            owner = getattr(members, "__self__", members)
            if callable(getattr(owner, "reset", None)):
                owner.reset()
            return
        self._controls = {
            name: self._start(member, self._roles.choices[name]) for name, member in members.items()
        }

    def predict(self, observations: Any) -> Integers:
        roles = self._roles
        if callable(self._members):
            return np.array([roles.join(self._members(roles.split(one))) for one in observations])
        seen = roles.split(observations)
        actions = {name: control(seen[name]).tolist() for name, control in self._controls.items()}
        return roles.join(actions, (len(observations),))


def _is_one_network(members: Any) -> bool:
    """Whether this can only be one agent's policy, and not a function of all the observations."""
    is_agent = hasattr(members, "predict") and not callable(members)
    return is_agent or isinstance(members, Batched)
