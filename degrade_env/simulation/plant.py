"""A system and the state of its copies, as the plain arrays that compiled code works on."""

from typing import Any, NamedTuple

import numpy as np

from degrade_env.model.belief import Belief, Learner, make_learner
from degrade_env.model.increments import LawTable, make_table
from degrade_env.model.moves import group_ends, slot_order
from degrade_env.model.noise import Mixer, by_slot, make_mixer
from degrade_env.model.risk import Hazard, make_hazard
from degrade_env.model.system import System
from degrade_env.support.arrays import BySlot, Floats, Integers
from degrade_env.support.compiling import stage

# Numbers on either side of an array, which keep two threads out of each other's cache lines.
_PADDING = 16


class Plant(NamedTuple):
    """What stays the same from step to step. A part that is None is compiled away.

    Attributes:
        drift: μδ; with hidden rates, its prior mean.
        table: the law of wear, unless it is Wiener's.
        errors: the reading errors.
        learner: for hidden rates.
        hazard: to count each step's chance of failure.
        part_limit: to renew parts singly, on failure or from this reading on.
    """

    drift: BySlot
    spread: BySlot
    mixer: Mixer
    group_ends: Integers
    failure_level: float
    interval: float
    table: LawTable | None
    errors: Floats | None
    learner: Learner | None
    hazard: Hazard | None
    part_limit: float | None = None

    @property
    def draws(self) -> int:
        """The standard normals that a step takes: one a slot for wear, then any for readings."""
        return len(self.drift) * (1 if self.errors is None else 2)


class State(NamedTuple):
    """Copies of a system, each a *lane* with a row in these arrays; or one lane's rows alone.

    `drift` is the true one, `expected` its posterior mean, and `order` ranks the slots by that.
    The rows of `scratch` are shared by all the lanes.
    """

    wear: Floats
    readings: Floats
    drift: Floats
    expected: Floats
    evidence: Floats
    order: Integers
    scratch: Floats


def make_plant(system: System, belief: Belief | None = None, conditional: bool = False) -> Plant:
    learner = make_learner(system, belief)
    return Plant(
        drift=by_slot(system.drift if learner is None else learner.prior_drift),
        spread=by_slot(system.spread),
        mixer=make_mixer(system),
        group_ends=group_ends(system),
        failure_level=system.failure_level,
        interval=system.interval,
        table=make_table(system, learner),
        errors=system.reading_errors if system.reading_error else None,
        learner=learner,
        hazard=make_hazard(system) if conditional else None,
    )


def make_state(system: System, plant: Plant, count: int) -> State:
    """Lanes with new parts, and the prior drift."""
    wear, readings, drift, expected, evidence = padded(5, count, system.size)
    order = padded(count, system.size, kind=np.int64)
    drift[:] = expected[:] = plant.drift
    order[:] = slot_order(system, expected[0])
    return State(wear, readings, drift, expected, evidence, order, padded(3, system.size))


def padded(*shape: int, kind: Any = np.float64) -> Any:
    return np.zeros(np.prod(shape) + 2 * _PADDING, kind)[_PADDING:-_PADDING].reshape(shape)


@stage
def lane_of(state: State, index: int) -> State:
    return State(
        state.wear[index],
        state.readings[index],
        state.drift[index],
        state.expected[index],
        state.evidence[index],
        state.order[index],
        state.scratch,
    )
