"""How compiled code calls a rule that it was not compiled with.

A rule becomes a C function of one address: that of a *frame*, a few integers which say where the
rule's arguments lie. So the drivers are compiled once for all rules, and a new rule compiles alone.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from degrade_env.model.moves import group_ends
from degrade_env.model.system import System
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.compiling import inlined, stage

# A frame holds the address and the length of each of these arrays.
_SEEN, _NUMBERS, _ORDER, _ENDS, _DRIFT, _CONSTANTS, _SCRATCH, _MEMORY, FRAME_SIZE = range(0, 18, 2)
# What a rule answers in place of an action if it raises or returns anything else.
BROKEN = -1
# Numba's type hints describe these two as Python sees them, not as compiled code does.
_intrinsic: Any = intrinsic
_carray: Any = vars(numba)["carray"]


class Slots(NamedTuple):
    """What a rule is told of the system, if it has the keyword-only parameter `slots`.

    Attributes:
        order: the slots group by group, and in each from the fastest to the slowest.
        group_ends: where each group ends in `order`.
        drift: μδ, the mean wear in one interval; with hidden rates, its posterior mean.
        spread: σ√δ.
        reading_error: e.
        failure_level: D.
        scratch: a number for each slot to work in, which is quicker than a new array.
        memory: the numbers that the rule keeps from step to step, 0 at an episode's start.
    """

    order: Integers
    group_ends: Integers
    drift: Floats
    spread: Floats
    reading_error: Floats
    failure_level: float
    scratch: Floats
    memory: Floats


class Program(NamedTuple):
    """A rule ready to run: its address, its parameters, and the sizes of what it uses."""

    address: int
    numbers: Floats
    memory: int
    wear_only: bool


class Facts(NamedTuple):
    """What every lane tells a rule alike. `constants` has the spreads, the errors and D."""

    constants: Floats
    group_ends: Integers


def make_facts(system: System) -> Facts:
    constants = np.concatenate([system.spread, system.reading_errors, [system.failure_level]])
    return Facts(constants, group_ends(system))


@_intrinsic
def _as_pointer(_context: Any, address: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], ir.IntType(8).as_pointer())

    return types.voidptr(types.int64), emit


@_intrinsic
def _call(_context: Any, function: Any, argument: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.int64(types.int64, types.int64), emit


@stage
def _note(frame: Integers, place: int, array: Any) -> None:
    frame[place], frame[place + 1] = array.ctypes.data, len(array)


@inlined
def _array(address: int, place: int, kind: Any) -> Any:
    frame = _carray(_as_pointer(address), FRAME_SIZE, types.int64)
    return _carray(_as_pointer(frame[place]), frame[place + 1], kind)


@stage
def fill_frame(
    frame: Integers,
    program: Program,
    facts: Facts,
    seen: Floats,
    order: Integers,
    drift: Floats,
    scratch: Floats,
    memory: Floats,
) -> None:
    _note(frame, _SEEN, seen)
    _note(frame, _NUMBERS, program.numbers)
    _note(frame, _ORDER, order)
    _note(frame, _ENDS, facts.group_ends)
    _note(frame, _DRIFT, drift)
    _note(frame, _CONSTANTS, facts.constants)
    _note(frame, _SCRATCH, scratch)
    _note(frame, _MEMORY, memory)


@stage
def decide(program: Program, frame: Integers) -> int:
    """The rule's action for what the frame's arrays hold now, or `BROKEN`."""
    action: int = _call(program.address, frame.ctypes.data)
    return action


@inlined
def arguments_at(address: int) -> tuple[Floats, Floats, Slots]:
    """The rule's side of the call. The compiler drops whatever the rule does not use."""
    order, constants = (
        _array(address, _ORDER, types.int64),
        _array(address, _CONSTANTS, types.float64),
    )
    size = len(order)
    slots = Slots(
        order,
        _array(address, _ENDS, types.int64),
        _array(address, _DRIFT, types.float64),
        constants[:size],
        constants[size:-1],
        constants[-1],
        _array(address, _SCRATCH, types.float64),
        _array(address, _MEMORY, types.float64),
    )
    return _array(address, _SEEN, types.float64), _array(address, _NUMBERS, types.float64), slots
