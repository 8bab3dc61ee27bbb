"""Turning any kind of policy into a controller for a batch of episodes."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from degrade_env.model.actions import checked_action, checked_actions
from degrade_env.model.system import System
from degrade_env.policies.base import Batched, BuiltInPolicy, Controller, Policy
from degrade_env.support.arrays import Integers
from degrade_env.support.checks import InputError


def start_controller(policy: Policy, system: System) -> Controller:
    """A controller for episodes that all start now, with any memory of the policy cleared."""
    if isinstance(policy, BuiltInPolicy):
        return policy.controller(system)
    if isinstance(policy, type):
        raise InputError(f"the policy is the class {policy.__name__}; give an instance of it")
    if hasattr(policy, "predict"):
        return _blamed(_from_predict(policy.predict))
    if isinstance(policy, Batched):
        return _blamed(lambda seen: checked_actions(policy(seen), len(seen)))
    if callable(policy):
        return _blamed(lambda seen: np.array([checked_action(policy(row)) for row in seen]))
    raise InputError(f"a policy is a function or has a predict method, unlike {policy!r}")


def is_one_at_a_time(policy: Policy) -> bool:
    return not (isinstance(policy, BuiltInPolicy | Batched) or hasattr(policy, "predict"))


def _blamed(control: Controller) -> Controller:
    def guarded(seen: Any) -> Integers:
        try:
            return control(seen)
        except InputError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(
                f"the policy failed on {seen.shape[1]} observed numbers. {cause}"
            ) from error

    return guarded


def _from_predict(predict: Callable[..., Any]) -> Controller:
    parameters = inspect.signature(predict).parameters
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    state, first = None, True

    def control(seen: Any) -> Integers:
        nonlocal state, first
        starts = np.full(len(seen), first)
        offered = {"state": state, "episode_start": starts, "deterministic": True}
        answer = predict(seen, **{k: v for k, v in offered.items() if takes_any or k in parameters})
        first = False
        if isinstance(answer, tuple) and len(answer) == 2:
            answer, state = answer
        return checked_actions(answer, len(seen))

    return control
