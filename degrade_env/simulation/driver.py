"""The driver: it calls a list of stages in turn, step after step.

The same driver serves to simulate a compiled rule, a policy in Python and a Gymnasium environment.
Only the list differs. A stage that a system has no use for is left out, and so is never compiled.

A stage is a compiled function of one argument, a `Struct` of numbers and arrays. A `Call` is the
pair of a stage and its struct. A stage is compiled for the type of its struct, on first use:
`code_for(struct)` gives that code as a Python callable, and `address_for(struct)` its address.
The loop calls stages by address, so it need not be compiled again for each list.
"""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from degrade_env.support.native.compiling import Call, call, stage
from degrade_env.support.native.structs import IntMatrix, IntVector, Struct, zeros


@dataclass(frozen=True, eq=False)
class Program(Struct):
    """What the driver is to do.

    Attributes:
        calls: a row for each stage, with the address of its code and that of its struct.
        steps_left: one number, which counts down. It is an array so that stages can share it.
    """

    calls: IntMatrix
    steps_left: IntVector


@stage
def drive(program: Program) -> None:
    """Call the stages until no step is left. A stage stops it at once by making `steps_left` 0."""
    while program.steps_left[0] > 0:
        for index in range(len(program.calls)):
            # Run the code at the first address, on the struct at the second.
            call(program.calls[index, 0], program.calls[index, 1])
            if program.steps_left[0] == 0:
                return
        program.steps_left[0] -= 1


def step_counter() -> IntVector:
    """A `steps_left`, for a driver and the stages that may stop it to share."""
    counter: IntVector = zeros(1, kind=np.int64)
    return counter


class Driver:
    """A list of stages, ready to be run from Python."""

    def __init__(self, calls: Sequence[Call], steps_left: IntVector | None = None) -> None:
        # The program holds only addresses, so the structs are kept alive here.
        self._calls = calls
        self._steps_left = step_counter() if steps_left is None else steps_left
        addresses = [(a_stage.address_for(struct), struct.address) for a_stage, struct in calls]
        self._program = Program(np.array(addresses, np.int64), self._steps_left)
        # An environment's whole step is about a microsecond, so these are looked up just once.
        # `data` is a memoryview of the array, which is quicker to write to.
        self._counter = self._steps_left.data
        self._drive = drive.code_for(self._program)
        self._pointer = ctypes.c_void_p(self._program.address)

    def __reduce__(self) -> tuple[Any, ...]:
        # The addresses would be wrong in a copy or in another process, so the driver is rebuilt.
        return Driver, (self._calls, self._steps_left)

    def run(self, steps: int = 1) -> None:
        """Take this many steps, unless a stage stops the driver sooner."""
        self._counter[0] = steps
        self._drive(self._pointer)
