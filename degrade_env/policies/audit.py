"""Finding out whether a policy that takes batches treats each row on its own.

One that remembers in its attributes, or mixes rows, would carry one episode into another. Some of
its answers are recorded and asked for again in another order. Where they change, only a policy
that is merely random may keep its score.
"""

import contextlib
import hashlib
import io
import pickle
import random
import sys
import types
from typing import Any

import cloudpickle
import numpy as np

from degrade_env.policies.base import Controller
from degrade_env.support.arrays import Integers
from degrade_env.support.users_code import is_users, references

# The first steps are all recorded, and then one in so many: a prime, to miss no phase of a cycle.
_FIRST_STEPS, _STRIDE = 16, 37
_MOST_RECORDED = 2**22
# A network's rounding can depend on a row's place, and tip this share of close calls.
_ROUNDING = 1e-4
_GENERATORS = np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random


class Audit:
    def __init__(self, policy: Any) -> None:
        self._policy, self._digest = policy, _digest(policy)
        self._original: bytes | None = None
        with contextlib.suppress(Exception):
            self._original = cloudpickle.dumps(policy)
        self._seen: list[Any] = []
        self._actions: list[Integers] = []

    def watching(self, control: Controller) -> Controller:
        self._control, calls = control, 0

        def watched(seen: Any) -> Integers:
            nonlocal calls
            calls += 1
            is_due = calls <= _FIRST_STEPS or calls % _STRIDE == 0
            if not is_due or len(self._seen) * seen.size > _MOST_RECORDED:
                return control(seen)
            self._seen.append(seen.copy())
            self._actions.append(control(seen).copy())
            return self._actions[-1]

        return watched

    def passes(self) -> bool:
        seen, actions = np.concatenate(self._seen), np.concatenate(self._actions)
        shuffle = np.random.default_rng(0).permutation(len(seen))
        batches = np.split(shuffle, len(self._seen))

        def ask_again() -> Integers:
            return np.concatenate([self._control(seen[rows]) for rows in batches])

        changed = ((again := ask_again()) != actions[shuffle]).mean()
        if changed == 0:
            return True
        if self._digest is None or _digest(self._policy) != self._digest:
            return False
        return bool(changed <= _ROUNDING or (ask_again() != again).any())

    def untouched_policy(self) -> Any:
        """The policy as it was before it played, if it could be copied."""
        with contextlib.suppress(Exception):
            return pickle.loads(self._original or b"")
        return self._policy


class _StatePickler(pickle.Pickler):
    """Writes all that a policy can remember in, its globals too, but not its random generators."""

    def reducer_override(self, thing: Any) -> Any:
        torch = sys.modules.get("torch")
        if isinstance(thing, _GENERATORS) or (torch and isinstance(thing, torch.Generator)):
            held = []
        elif isinstance(thing, types.FunctionType) and (_is_own(thing) or thing.__closure__):
            values = references(thing)
            names = values if _is_own(thing) else values.keys() & thing.__code__.co_freevars
            held = [vars(thing), thing.__defaults__, *(values[name] for name in sorted(names))]
        elif isinstance(thing, type | types.ModuleType) and _is_own(thing):
            own = vars(thing).items()
            held = [v for k, v in own if k == "__call__" or not k.startswith(("__", "_abc"))]
        elif isinstance(thing, types.ModuleType | property | staticmethod | classmethod):
            held = []
        else:
            return NotImplemented
        return list, (), None, iter(held)


def _is_own(thing: Any) -> bool:
    module = thing if isinstance(thing, types.ModuleType) else sys.modules.get(thing.__module__)
    return is_users(thing) and "-packages" not in str(getattr(module, "__file__", ""))


def _digest(policy: Any) -> bytes | None:
    stream = io.BytesIO()
    try:
        _StatePickler(stream).dump(policy)
    except Exception:
        return None
    return hashlib.sha256(stream.getbuffer()).digest()
