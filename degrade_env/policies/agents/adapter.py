"""Turning any kind of policy into a player that acts as it would in a plain Gymnasium loop.

An action is 0 (do nothing), 1 (reallocate) or 2 (replace all), or where parts are renewed singly it
may be a row. `seen` is a batch of observations, one for each episode. A policy may be:

- a `BuiltInPolicy`, which makes its own controller;
- a function of one observation, or a `Batched` function of many;
- a torch module (`is_network`);
- a Stable-Baselines3 model (`is_model`), which `Trained` lets take raw observations;
- any other object with a `predict` like that library's, which gives actions or (actions, state);
- a `Team` or a mapping of *members*: an agent for each slot, and one that reallocates.
"""

import contextlib
import functools
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from degrade_env.model.acting.actions import as_rows, checked_action, checked_answers, checked_rows
from degrade_env.model.dynamics import Action
from degrade_env.model.observation import layout_of
from degrade_env.model.system import System
from degrade_env.policies.agents.networks import is_network, network_controller
from degrade_env.policies.agents.team import Team, TeamOnSystem
from degrade_env.policies.agents.trained import Trained, is_model
from degrade_env.policies.base import Batched, BuiltInPolicy, Controller, Policy
from degrade_env.policies.compiler.rule import Rule
from degrade_env.support.arrays import Integers
from degrade_env.support.checks import InputError
from degrade_env.support.users_code import describe_error

_BATCH_HINT = "\npredict gets a batch, one observation a row. For one at a time, pass a function"
# Each action as a batch of one. Being broadcast, they cannot be written to.
_BATCH_OF_ONE = [np.broadcast_to(np.int64(action), 1) for action in Action]


class RenewsParts(Exception):
    """A policy that was taken to give integers has given a row.

    Its player has noted that, so the simulator catches this and plays the runs again with rows.
    """


@dataclass
class Player:
    """A policy on a system. With `stochastic`, an agent samples its actions if it can."""

    policy: Any
    system: System
    stochastic: bool = False
    # Whether to pass any action on unchecked, to a Gymnasium wrapper or a team that checks it.
    any_action: bool = False
    # Whether `predict` takes and hands back a state, so that its memory is kept apart by episode.
    shows_state: bool = False
    # Whether it gives a row of actions by slot. Any integers of its own are then made into rows.
    renews_parts: bool = False

    def __post_init__(self) -> None:
        if isinstance(policy := self.policy, Mapping | Team):
            team = policy if isinstance(policy, Team) else Team(policy)
            start = functools.partial(_start_member, self.system, self.stochastic)
            policy = self.policy = TeamOnSystem(team, self.system, start)
        if isinstance(policy, type):
            raise InputError(f"the policy is the class {policy.__name__}; give an instance of it")
        if isinstance(policy, Rule):
            raise InputError(f"the rule {policy!r} needs its numbers: call it with them")
        if not (
            callable(policy) or hasattr(policy, "predict") or isinstance(policy, BuiltInPolicy)
        ):
            raise InputError(f"a policy is a function or has a predict method, unlike {policy!r}")
        if is_model(policy):
            self.policy = Trained(policy)
        if isinstance(policy, BuiltInPolicy):
            self.renews_parts = policy.renews_parts

    def find_kind(self, new: Any) -> None:
        """Learn whether it renews single parts, from its answers for new and for failed ones.

        `new` is a batch with the observation of a new system. The first row that the policy gives
        sets `renews_parts`.
        """
        if isinstance(self.policy, Trained):
            self.renews_parts = bool(self.policy.model.action_space.shape)
        elif not isinstance(self.policy, BuiltInPolicy):
            failed = new.copy()
            # A policy may give a row only when something needs renewing, so all parts look failed.
            failed[:, layout_of(self.system).readings] = self.system.failed_reading
            # Any fault will show again in play, where it is better explained.
            for seen in (new, failed):
                with contextlib.suppress(RenewsParts, InputError):
                    self.start()(seen)

    @property
    def may_hide_memory(self) -> bool:
        """Whether it might keep memory inside itself, and so mix up episodes that share a batch."""
        return not (self.shows_state or isinstance(self.policy, BuiltInPolicy | Trained))

    def start(self) -> Controller:
        """A controller for episodes that all start now, after any `reset` of the policy."""
        policy = self.policy
        if isinstance(policy, BuiltInPolicy):
            return policy.controller(self.system)
        # If the policy is a bound method, its object may have the `reset`.
        inner = policy.function if isinstance(policy, Batched) else policy
        if callable(reset := getattr(getattr(inner, "__self__", inner), "reset", None)):
            try:
                reset()
            except Exception as error:
                raise InputError(f"the policy's reset() failed. {describe_error(error)}") from error
        if hasattr(policy, "predict"):
            hint = "" if isinstance(policy, TeamOnSystem) else _BATCH_HINT
            return _blamed(self._from_predict(policy.predict), hint)
        if is_network(policy):
            return _blamed(self._of_network(policy))
        if isinstance(policy, Batched):
            return _blamed(lambda seen: self._checked(inner(seen), len(seen)))
        if self.any_action:
            return _blamed(lambda seen: np.fromiter(map(policy, seen), object))
        if self.system.renews_parts:
            return _blamed(lambda seen: np.array([self._one(policy(one)) for one in seen]))
        return _blamed(functools.partial(_one_at_a_time, policy))

    def _of_network(self, module: Any) -> Controller:
        control = network_controller(module, self.system, self.stochastic)
        return lambda seen: self._checked(control(seen), len(seen))

    def _one(self, action: Any) -> Any:
        """One observation's answer, checked, as an integer or a row."""
        if isinstance(action, list | tuple) or np.ndim(action):
            return self._of_its_kind(checked_rows(self.system, action)[None])[0].copy()
        return self._of_its_kind(np.array([checked_action(action)]))[0]

    def _of_its_kind(self, actions: Integers) -> Integers:
        """The actions as rows if the policy gives any. Its first row raises `RenewsParts`."""
        if actions.ndim > 1 and not self.renews_parts:
            self.renews_parts = True
            raise RenewsParts
        return as_rows(self.system, actions) if self.renews_parts else actions

    def _checked(self, actions: Any, count: int) -> Integers:
        if self.any_action and np.shape(actions)[:1] == (count,):
            return np.asarray(actions)
        return self._of_its_kind(checked_answers(self.system, actions, count))

    def _from_predict(self, predict: Callable[..., Any]) -> Controller:
        state = None
        keywords = _keyword_choices(predict)
        first = True

        def control(seen: Any) -> Integers:
            nonlocal state, first
            offered = {
                "state": state,
                "episode_start": np.full(len(seen), first),
                "deterministic": not self.stochastic,
            }
            while True:
                try:
                    answer = predict(seen, **{name: offered[name] for name in keywords[0]})
                    break
                except (TypeError, ValueError):
                    # Only on the first call may the error mean that a keyword was refused.
                    if not first or len(keywords) == 1:
                        raise
                    del keywords[0]
            first = False
            # Such a pair is (actions, state).
            if isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0]):
                answer, state = answer
                self.shows_state |= state is not None and "state" in keywords[0]
            return self._checked(answer, len(seen))

        return control


def _start_member(system: System, stochastic: bool, member: Any, choices: int) -> Controller:
    """A controller for one member of a team, which has `choices` actions to choose from."""
    if isinstance(member, BuiltInPolicy):
        raise InputError(
            "a team's member is a function from its observation to its own action, a torch "
            f"module, or has a predict method, unlike {type(member).__name__}"
        )
    if is_network(member) and not hasattr(member, "predict"):
        return _blamed(network_controller(member, system, stochastic, choices))
    return Player(member, system, stochastic, any_action=True).start()


def start_controller(policy: Policy, system: System) -> Controller:
    """A controller that gives rows where parts are renewed singly, whichever the policy gives."""
    return Player(policy, system, renews_parts=system.renews_parts).start()


def can_observe_system(policy: Policy) -> bool:
    """Whether its observations may be extended by numbers that describe the system.

    A built-in policy knows its system already, and a team is never given them.
    """
    return not isinstance(policy, BuiltInPolicy | Team | Mapping)


def is_one_at_a_time(policy: Policy) -> bool:
    takes_batches = isinstance(policy, BuiltInPolicy | Batched) or hasattr(policy, "predict")
    return not (takes_batches or is_network(policy))


@contextlib.contextmanager
def seeded_agents(seed: int) -> Iterator[None]:
    """Seed torch, which agents sample from, and leave the caller's generator as it was."""
    if (torch := sys.modules.get("torch")) is None:
        yield
        return
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed % 2**64)
        yield


def _one_at_a_time(policy: Callable[[Any], Any], seen: Any) -> Integers:
    # Such a policy mostly plays one episode at a time, where a loop slows the step by a sixth.
    if len(seen) == 1:
        return _BATCH_OF_ONE[checked_action(policy(seen[0]))]
    return np.array([checked_action(policy(one)) for one in seen], np.int64)


def _keyword_choices(predict: Callable[..., Any]) -> list[list[str]]:
    """The lists of keywords to try on `predict`, the fullest first.

    One with `**options` seems to take any, but may hand them on to a function that takes fewer.
    """
    parameters = inspect.signature(predict).parameters
    ours = ["state", "episode_start", "deterministic"]
    named = [name for name in ours if name in parameters]
    if not any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
        return [named]
    return [ours, [*named, "state", "deterministic"], [*named, "deterministic"], named]


def _blamed(control: Controller, hint: str = "") -> Controller:
    """The controller, with any error in it reported as a fault of the user's policy."""

    def guarded(seen: Any) -> Integers:
        try:
            return control(seen)
        except (InputError, RenewsParts):
            raise
        except Exception as error:
            is_array = isinstance(seen[0], np.ndarray)
            given = f"{seen[0].size} observed numbers" if is_array else "its observation"
            raise InputError(
                f"the policy failed on {given}. {describe_error(error)}{hint}"
            ) from error

    return guarded
