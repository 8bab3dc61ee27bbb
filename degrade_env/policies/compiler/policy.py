"""A policy that is compiled code with its numbers, whether a user's or the library's."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from degrade_env.model.acting.moves import slot_order
from degrade_env.model.acting.renewal import RENEW
from degrade_env.model.dynamics import REALLOCATE, REPLACE
from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy, Controller
from degrade_env.policies.compiler.code import Code
from degrade_env.policies.compiler.decider import Decider, Recompiled, Sight
from degrade_env.support.arrays import Integers

# A controller holds a user's rule against Python on its first calls, and then on one in so many.
_FIRST_CALLS, _STRIDE = 16, 101


class CompiledPolicy(BuiltInPolicy):
    @abstractmethod
    def as_code(self, system: System) -> tuple[Code, tuple[float, ...]]: ...

    @property
    def part_limit(self) -> float | None:
        """The wear at which each part is renewed by itself, if the policy does only that."""
        return None

    def decider(
        self, system: System, sight: Sight, actions: Integers, steps_left: Integers
    ) -> Decider:
        return Decider(*self.as_code(system), system, sight, actions, steps_left)

    def controller(self, system: System) -> Controller:
        self.require_actions(system)
        return Control(*self.as_code(system), system)


class Control:
    """The policy's stage, on a block that is filled from observations.

    Args:
        memory: what every episode remembers at first, in place of zeros.
    """

    def __init__(
        self, code: Code, numbers: tuple[float, ...], system: System, memory: ArrayLike = 0.0
    ) -> None:
        self._code, self._numbers, self._system, self._memory = code, numbers, system, memory
        self._shape, self._calls = (0, 0), 0

    def __call__(self, observations: Any) -> Integers:
        seen, system, size = np.asarray(observations), self._system, self._system.size
        if seen.shape != self._shape:
            self._shape = seen.shape
            self._make_decider()
            self._decider.frame.memory.T[:] = self._memory
        self._columns[: seen.shape[1]] = seen.T
        if len(self._sight.expected):
            self._sight.expected[:] = self._columns[size : 2 * size] * system.interval
            self._sight.order[:] = slot_order(system, self._sight.expected.T)
        if seen.shape[1] < len(self._columns):
            self._sight.ages[:] = system.curve.age_at(self._sight.readings)
        self._calls += 1
        memory = self._decider.frame.memory.copy()
        try:
            return self._decide()
        except Recompiled:
            self._make_decider(self._sight)
            self._decider.frame.memory[:] = memory
            return self._decide()

    def _decide(self) -> Integers:
        decider = self._decider
        if self._calls <= _FIRST_CALLS or self._calls % _STRIDE == 0:
            decider.check_sample()
        decider.stage(decider.frame)
        decider.require_actions()
        actions, marks = decider.frame.actions, self._sight.marks
        if marks is None:
            return actions.copy()
        return np.column_stack(
            [np.where(actions == REPLACE, RENEW, marks).T, actions == REALLOCATE]
        )

    def _make_decider(self, sight: Sight | None = None) -> None:
        (copies, width), system, size = self._shape, self._system, self._system.size
        if sight is None:
            # Where the ages are not given, parts are taken to be as old as they look.
            ages_from = size * (2 if system.pays_to_inspect else 3 if width > 2 * size else 1)
            height = max(width, ages_from + size * bool(system.part_fields))
            self._columns = columns = np.empty((height, copies))
            order, expected = slot_order(system, system.drift)[None], np.empty((0, 0))
            if ages_from == 3 * size:
                order, expected = np.empty((copies, size), np.int64), np.empty((size, copies))
            marks = np.zeros((size, copies), np.int64) if self._code.marks else None
            readings, rates, ages = np.split(columns, [size, ages_from])
            sight = Sight(readings, order, ages, expected, rates, marks)
        actions, unused = np.zeros(copies, np.int64), np.zeros(1, np.int64)
        self._sight = sight
        self._decider = Decider(self._code, self._numbers, system, sight, actions, unused)
