"""An engine whose copies play different systems, for an environment that is given a list of them.

The stages work on copies of one system. So each system has an engine of its own, whose copies are
called *lanes* here, and each of the environment's copies is given a lane for its episode. A step
scatters the actions and the normals to the lanes, steps each engine in use, and gathers what they
show. Lanes that no copy holds are stepped too, and ignored.

The *normals* are the standard normal draws that drive one step. A `Display` holds what the caller
is shown after a step: the observations, and the costs with a row for each kind and for the reward.

Indices are cast to `uint64`, which spares compiled code the check for a negative one.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import uint64

from degrade_env.simulation.block import draws_per_slot
from degrade_env.simulation.engine import Dynamics, Engine, Occupancy
from degrade_env.simulation.snapshots import load_snapshot, take_snapshot
from degrade_env.simulation.stages.display import Display
from degrade_env.support.arrays import Floats, Integers, Observations
from degrade_env.support.native.compiling import Call, stage
from degrade_env.support.native.structs import IntVector, Struct

_FREE = -1
# This many free lanes, two vector instructions' worth, cost less than making an engine anew.
_FEW_LANES = 16


@dataclass(frozen=True, eq=False)
class Routing(Struct):
    """The way between an environment's copies and one system's lanes.

    Attributes:
        whole: the display, and through it the block, that the environment reads and writes.
        lanes: the same of the system's engine.
        holders: by lane, the copy that holds it, or `_FREE`.
    """

    whole: Display
    lanes: Display
    holders: IntVector


@stage
def scatter(routing: Routing) -> None:
    """Give each lane its copy's action, its requests for single slots (`renewing`) and its normals.

    A free lane is given the first copy's, which are as good as any.
    """
    whole = routing.whole.block
    lanes = routing.lanes.block
    holders = routing.holders
    for lane in range(lanes.copies):
        lanes.actions[lane] = whole.actions[uint64(max(holders[lane], 0))]
    for slot in range(len(lanes.renewing)):
        for lane in range(lanes.copies):
            lanes.renewing[slot, lane] = whole.renewing[slot, uint64(max(holders[lane], 0))]
    for draw in range(len(lanes.normals)):
        for lane in range(lanes.copies):
            lanes.normals[draw, lane] = whole.normals[draw, uint64(max(holders[lane], 0))]


@stage
def gather(routing: Routing) -> None:
    """Give each copy its lane's observation and costs, and whether it had a breakdown."""
    whole = routing.whole
    lanes = routing.lanes
    # `bounds` has a column for each entry of an observation that changes from step to step. Any
    # further entries describe the system, by its drifts, prices and so on, and `observe` sets them.
    changing_entries = lanes.bounds.shape[1]
    for lane in range(lanes.block.copies):
        if routing.holders[lane] == _FREE:
            continue
        copy = uint64(routing.holders[lane])
        whole.block.failed[copy] = lanes.block.failed[lane]
        for entry in range(changing_entries):
            whole.observations[copy, entry] = lanes.observations[lane, entry]
        for kind in range(len(lanes.costs)):
            whole.costs[kind, copy] = lanes.costs[kind, lane]


class _SystemLanes:
    """One system's engine, and which copy holds each of its lanes."""

    def __init__(self, dynamics: Dynamics, count: int, whole: Display) -> None:
        self.engine = Engine(dynamics, count)
        self.holders = np.full(count, _FREE)
        self._routing = Routing(whole, self.engine.display, self.holders)

    @functools.cached_property
    def calls(self) -> list[Call]:
        return [(scatter, self._routing), *self.engine.playing(), (gather, self._routing)]


class Mixture(Engine):
    """An engine of engines. Its own block and display only hold what goes in and comes out.

    Attributes:
        system_indices: by copy, its system's index in `choices`, or `_FREE` until it has one.
    """

    def __init__(self, choices: Sequence[Dynamics], copies: int) -> None:
        # Every copy draws as many normals as the system that needs the most.
        widest = max(choices, key=lambda dynamics: draws_per_slot(dynamics.system))
        super().__init__(widest, copies)
        self._choices = choices
        self._by_system: dict[int, _SystemLanes] = {}
        # By copy, the lane that it holds in its system's engine.
        self._lane_by_copy = np.zeros(copies, np.int64)
        self.system_indices = np.full(copies, _FREE)

    def assign(self, copies: Integers, system_indices: Integers) -> None:
        """Give these copies lanes of these systems. Each then needs a `restart` or a snapshot."""
        earlier = self.system_indices[copies]
        self.system_indices[copies] = system_indices
        vacated = np.unique(earlier[earlier != _FREE])
        for index in vacated.tolist():
            leaving = copies[earlier == index]
            self._by_system[index].holders[self._lane_by_copy[leaving]] = _FREE
        for index in np.union1d(vacated, system_indices).tolist():
            arriving = copies[system_indices == index]
            holders = self._with_room(index, len(arriving)).holders
            lanes = np.flatnonzero(holders == _FREE)[: len(arriving)]
            holders[lanes] = arriving
            self._lane_by_copy[arriving] = lanes

    def _with_room(self, index: int, arrivals: int) -> _SystemLanes:
        """The system's lanes, made anew if too few are free, or if most would be."""
        old = self._by_system.get(index)
        old_holders = np.empty(0, np.int64) if old is None else old.holders
        taken = np.flatnonzero(old_holders != _FREE)
        needed = len(taken) + arrivals
        if old is not None and needed <= len(old.holders) <= 2 * needed + _FEW_LANES:
            return old
        # Copies draw their systems at random, so the number that need lanes is about Poisson. One
        # standard deviation to spare makes regrowth rare.
        count = min(needed + math.isqrt(needed) + 1, self.block.copies)
        new = _SystemLanes(self._choices[index], count, self.display)
        if old is not None:
            # The episodes under way move, with all their state, to the new engine's first lanes.
            new_lanes = np.arange(len(taken))
            load_snapshot(new.engine, new_lanes, take_snapshot(old.engine, taken))
            staying = old_holders[taken]
            new.holders[new_lanes] = staying
            self._lane_by_copy[staying] = new_lanes
        self._by_system[index] = new
        return new

    def occupancy(self, copies: Any = slice(None)) -> list[Occupancy]:
        """For each system that these copies play: its engine, which copies, and their lanes."""
        chosen = np.arange(self.block.copies)[copies]
        indices = self.system_indices[chosen]
        found = []
        for index in np.unique(indices).tolist():
            of_system = chosen[indices == index]
            found.append(
                Occupancy(self._by_system[index].engine, of_system, self._lane_by_copy[of_system])
            )
        return found

    def lane_of(self, copy: int) -> tuple[Engine, int]:
        if self.system_indices[copy] == _FREE:
            # Before the first reset, a caller may still ask what kind of system is played.
            return self, copy
        return self._by_system[self.system_indices[copy]].engine, int(self._lane_by_copy[copy])

    def playing(self) -> list[Call]:
        """The calls that make one step of every system in use. They change with `assign`."""
        in_use = np.unique(self.system_indices).tolist()
        return [call for index in in_use for call in self._by_system[index].calls]

    def observe(self) -> Observations:
        for engine, copies, lanes in self.occupancy():
            self.display.observations[copies] = engine.observe()[lanes]
            self.block.failed[copies] = engine.block.failed[lanes]
        return self.display.observations.copy()

    def restart(self, copies: Any, rates: np.random.Generator | Floats | None) -> None:
        """Begin an episode in these copies. `rates` is the generator of any hidden rates."""
        for engine, _, lanes in self.occupancy(copies):
            engine.restart(lanes, rates)
