"""A policy that is compiled code with its numbers, whether a user's or the library's."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from degrade_env.model.moves import slot_order
from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy, Controller
from degrade_env.policies.compiler.code import Code
from degrade_env.policies.compiler.decider import Decider, Recompiled, Sight
from degrade_env.support.arrays import Integers
from degrade_env.support.checks import InputError

# A controller holds a user's rule against Python on its first calls, and then on one in so many.
_FIRST_CALLS, _STRIDE = 16, 101


class CompiledPolicy(BuiltInPolicy):
    @abstractmethod
    def as_code(self, system: System) -> tuple[Code, tuple[float, ...]]: ...

    @property
    def part_limit(self) -> float | None:
        """If set, inspections renew singly the parts that failed or read this much."""
        return None

    def decider(
        self, system: System, sight: Sight, actions: Integers, steps_left: Integers
    ) -> Decider:
        return Decider(*self.as_code(system), system, sight, actions, steps_left)

    def controller(self, system: System) -> Controller:
        if self.part_limit is not None:
            raise InputError(
                "an environment has no action that replaces one component; "
                f"give {type(self).__name__} to evaluate() or optimize()"
            )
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
        if len(self._sight.rates):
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
        return decider.frame.actions.copy()

    def _make_decider(self, sight: Sight | None = None) -> None:
        (copies, width), system, size = self._shape, self._system, self._system.size
        if sight is None:
            # Where the ages are not given, parts are taken to be as old as they look.
            ages_from = 3 * size if width > 2 * size else size
            height = max(width, ages_from + size * bool(system.part_fields))
            self._columns = columns = np.empty((height, copies))
            sight = Sight(
                columns[:size], slot_order(system, system.drift)[None], columns[ages_from:]
            )
            if ages_from > size:
                order, expected = np.empty((copies, size), np.int64), np.empty((size, copies))
                sight = sight._replace(
                    order=order, expected=expected, rates=columns[size:ages_from]
                )
        actions, unused = np.zeros(copies, np.int64), np.zeros(1, np.int64)
        self._sight = sight
        self._decider = Decider(self._code, self._numbers, system, sight, actions, unused)
