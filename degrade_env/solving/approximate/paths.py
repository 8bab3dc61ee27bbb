"""The increments of whole cycles, drawn ahead of any decision."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from degrade_env.model.system import System
from degrade_env.model.wear.belief import draw_drifts
from degrade_env.model.wear.increments import LawTable
from degrade_env.simulation.block import make_block
from degrade_env.simulation.driver import Driver
from degrade_env.simulation.engine import Dynamics
from degrade_env.simulation.stages.increments import Mixing, finding_rungs, gaining, make_law
from degrade_env.solving.approximate.setting import Setting, make_setting
from degrade_env.support.arrays import Flags, Floats
from degrade_env.support.parallel.threads import run_in_threads
from degrade_env.support.progress import Progress

Result = TypeVar("Result")

# The increments that are held at once, as a rule: 8 MB.
_HELD = 1_000_000
# Wear that is this share over D has reached it in whatever order it was summed.
SLACK = 1e-9


class Paths:
    """Draws for one system. Any hidden rates are drawn too, and then shown."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._dynamics = Dynamics(system)
        self.table: LawTable | None = self._dynamics.table
        self._setting = make_setting(system)
        self.most_at_once = max(1, int(_HELD / (system.size * (system.life + 2))))

    def setting(self, rng: np.random.Generator) -> Setting:
        if (learner := self._dynamics.learner) is None:
            return self._setting
        return make_setting(self.system, draw_drifts(rng, learner, 1)[0])

    def normals(self, rng: np.random.Generator, *shape: int) -> Floats:
        """Standard normals with the slots' correlation, along a further axis."""
        return self._draw(rng, self.system.drift, shape)[0]

    def increments(self, rng: np.random.Generator, setting: Setting, count: int) -> Floats:
        """By cycle, step and slot, until in each cycle the mean wear has reached D."""
        blocks: list[Floats] = []
        room = np.full(count, setting.level * (1 + 2 * SLACK))
        pace = setting.drift.mean()
        while room.max() > 0:
            shape = count, math.ceil(1.1 * room.max() / pace) + 1
            blocks.append(self._draw(rng, setting.drift, shape)[1])
            left = room[:, None] - blocks[-1].mean(axis=2).cumsum(axis=1)
            room = np.where((room > 0) & (left.min(axis=1) > 0), left[:, -1], 0.0)
        return np.concatenate(blocks, axis=1)

    def _draw(
        self, rng: np.random.Generator, drift: Floats, shape: tuple[int, ...]
    ) -> tuple[Floats, Floats]:
        """Correlated normals and their increments, from a block with a copy for each step."""
        block = make_block(self.system, math.prod(shape))
        size = len(drift)
        block.drift[:] = drift[:, None]
        block.normals[:size] = rng.standard_normal((block.copies, size)).T
        mixing = self._dynamics.mix, Mixing(block, self._dynamics.root)
        law = make_law(block, self.table)
        Driver([mixing, *finding_rungs(law), gaining(law)]).run()
        scores, gained = (
            rows.T.copy().reshape(*shape, size) for rows in (block.scores, block.gained)
        )
        return scores, gained


def map_pieces(
    work: Callable[[int], Result], count: int, threads: int, progress: Progress
) -> list[Result]:
    """The result of each short piece of work, in order."""
    # The first piece compiles, here in the thread that Ctrl-C can reach.
    found = {0: work(0)}

    def run(piece: range, _: Flags) -> None:
        found[piece.start] = work(piece.start)

    run_in_threads(run, [range(piece, piece + 1) for piece in range(1, count)], threads, progress)
    return [found[piece] for piece in range(count)]
