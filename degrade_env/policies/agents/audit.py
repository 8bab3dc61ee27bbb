"""Finding out whether a user's policy treats each row of a batch on its own.

The simulator plays episodes side by side, so a *row* here is one episode's observation. A policy
that remembers in its attributes, or mixes rows, would carry one episode into another.

While the first batch of episodes is played, some of the policy's actions are recorded. They are
then asked for again, with the rows shuffled across steps and episodes. If they change, other than
by the policy's own randomness or by rounding, it fails. The simulator then starts over with the
`untouched_policy`, and plays one episode at a time.
"""

import contextlib
import pickle
from typing import Any

import cloudpickle
import numpy as np

from degrade_env.policies.base import Controller
from degrade_env.support.arrays import Integers
from degrade_env.support.fingerprint import fingerprint

# The first steps are all recorded, and then one in `_STRIDE`. That is a prime, so that it seldom
# keeps in step with a policy that acts periodically.
_FIRST_STEPS = 16
_STRIDE = 37
# Recording stops at about this many observed numbers, which bounds the memory.
_MOST_RECORDED = 2**22
# A neural network's rounding can depend on a row's place in its batch, and so tip a close choice.
# Up to this share of the actions may change for that reason.
_ROUNDING = 1e-4


class Audit:
    """A record of some of a policy's answers, and a fingerprint of its state before it played."""

    def __init__(self, policy: Any) -> None:
        self._policy = policy
        self._digest = _digest(policy)
        self._original: bytes | None = None
        with contextlib.suppress(Exception):
            self._original = cloudpickle.dumps(policy)
        # For each recorded step, the observations and the actions, with the episode as first axis.
        self._seen: list[Any] = []
        self._actions: list[Integers] = []

    def watching(self, control: Controller) -> Controller:
        """The controller, with some of its observations and actions recorded."""
        self._control = control
        calls = 0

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
        """Whether the policy can be trusted to keep rows apart. Ask after `watching` it play."""
        seen = np.concatenate(self._seen)
        actions = np.concatenate(self._actions)
        shuffle = np.random.default_rng(0).permutation(len(seen))
        batches = np.split(shuffle, len(self._seen))

        def ask_again() -> Integers:
            return np.concatenate([self._control(seen[rows]) for rows in batches])

        again = ask_again()
        # The share of the observations that get another action, which may have several entries.
        changed = (again != actions[shuffle]).reshape(len(seen), -1).any(1).mean()
        if changed == 0:
            return True
        # The answers changed. If the policy's state did too, or cannot be read, it may have memory.
        if self._digest is None or _digest(self._policy) != self._digest:
            return False
        # A policy that answers the very same batches differently is random. One that repeats itself
        # depends on the other rows, unless the changes are few enough to be rounding.
        return bool(changed <= _ROUNDING or (ask_again() != again).any())

    def untouched_policy(self) -> Any:
        """The policy as it was before it played, if it could be copied."""
        with contextlib.suppress(Exception):
            return pickle.loads(self._original or b"")
        return self._policy


def _digest(policy: Any) -> str | None:
    """A hash of all that the policy could remember in, or None if that cannot be read."""
    try:
        return fingerprint(policy, whole=True)
    except Exception:
        return None
