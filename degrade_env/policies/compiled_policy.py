"""A policy that is a compiled rule with its numbers, whether a user's or the library's."""

import reprlib
import sys
from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from degrade_env.model.actions import checked_action
from degrade_env.model.moves import slot_order
from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy, Controller, read_observations
from degrade_env.policies.compiler import interpreted, place_of
from degrade_env.policies.frames import (
    BROKEN,
    FRAME_SIZE,
    Facts,
    Program,
    Slots,
    decide,
    fill_frame,
    make_facts,
)
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.checks import InputError
from degrade_env.support.compiling import compiled
from degrade_env.support.users_code import describe

if TYPE_CHECKING:
    from degrade_env.policies.rule import Rule


class CompiledPolicy(BuiltInPolicy):
    @abstractmethod
    def as_rule(self) -> tuple["Rule", tuple[float, ...]]: ...

    @property
    def part_limit(self) -> float | None:
        """If set, inspections renew singly the parts that failed or read this much."""
        return None

    @property
    def has_memory(self) -> bool:
        return self.as_rule()[0].memory > 0

    def program(self) -> Program:
        rule, numbers = self.as_rule()
        return rule.program(numbers)

    def controller(self, system: System) -> Controller:
        if self.part_limit is not None:
            raise InputError(
                "an environment has no action that replaces one component; "
                f"give {type(self).__name__} to evaluate() or optimize()"
            )
        program, facts, size = self.program(), make_facts(system), system.size
        frame, scratch = np.empty(FRAME_SIZE, np.int64), np.empty(size)
        memory, usual_order = np.zeros((0, 0)), slot_order(system, system.drift)[None]

        def control(observations: Any) -> Integers:
            nonlocal memory
            shown = np.asarray(observations)[:, : size if program.wear_only else None]
            if len(memory) != len(shown):
                memory = np.zeros((len(shown), program.memory * size))
            drift, order = system.drift[None], usual_order
            if np.shape(observations)[1] > size:
                drift = read_observations(system, observations)[1]
                order = slot_order(system, drift)
            # The rule gets a copy, which it may change.
            seen, actions = np.array(shown, np.float64, order="C"), np.empty(len(shown), np.int64)
            lane = _decide_all(program, facts, frame, seen, order, drift, scratch, memory, actions)
            if lane >= 0:
                row = lane % len(order)
                raise self.fault(system, shown[lane], order[row], drift[row], memory[lane])
            return actions

        return control

    def fault(
        self, system: System, seen: Any, order: Integers, drift: Floats, memory: Floats
    ) -> InputError:
        """Why the rule gave no action here. Compiled code cannot say, so Python runs it again."""
        rule, numbers = self.as_rule()
        constants = system.spread, system.reading_errors, system.failure_level
        slots = Slots(order, make_facts(system).group_ends, drift, *constants, 0 * drift, memory)
        keywords = {"slots": slots} if rule.call.takes_slots else {}
        shown = np.array2string(np.asarray(seen), precision=4, threshold=12, separator=", ")
        opening = f"the rule {rule.function.__name__} gave no action for the observation {shown}."
        try:
            answer, place = _traced(
                interpreted(rule.function), np.array(seen, np.float64), *numbers, **keywords
            )
        except Exception as error:
            return InputError(f"{opening} {describe(error)}")
        try:
            checked_action(answer)
        except InputError:
            cause = f"It returned {reprlib.repr(answer)}, and an action is the integer 0, 1 or 2"
            return InputError(f"{opening} {cause}\n{place}")
        return InputError(
            f"{opening} It does in Python, but not compiled, where a variable that is "
            f"ever a float is always one. Try int(...) on its answer\n{place_of(rule.function)}"
        )


def _traced(function: Any, *arguments: Any, **keywords: Any) -> tuple[Any, str]:
    """The function's answer, and the place where it returned."""
    line, usual = None, sys.getprofile()

    def watch(frame: Any, event: str, _: Any) -> None:
        nonlocal line
        if event == "return" and frame.f_code is function.__code__:
            line = frame.f_lineno

    sys.setprofile(watch)
    try:
        with np.errstate(all="ignore"):
            return function(*arguments, **keywords), place_of(function, line)
    finally:
        sys.setprofile(usual)


@compiled
def _decide_all(
    program: Program,
    facts: Facts,
    frame: Integers,
    seen: Floats,
    order: Integers,
    drift: Floats,
    scratch: Floats,
    memory: Floats,
    actions: Integers,
) -> int:
    """Fill `actions`. Return the first lane for which the rule gave none, or else −1."""
    for lane in range(len(seen)):
        row = min(lane, len(order) - 1)
        fill_frame(frame, program, facts, seen[lane], order[row], drift[row], scratch, memory[lane])
        actions[lane] = decide(program, frame)
        if actions[lane] == BROKEN:
            return lane
    return -1
