"""The increments of whole cycles, drawn ahead of any decision."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from degrade_env.model.belief import draw_drift, make_learner
from degrade_env.model.increments import LawTable, increment, make_table
from degrade_env.model.noise import Mixer, make_mixer, mix
from degrade_env.model.system import System
from degrade_env.policies.outlook import Outlook, make_outlook
from degrade_env.support.arrays import Flags, Floats
from degrade_env.support.compiling import compiled
from degrade_env.support.progress import Progress
from degrade_env.support.threads import run_in_threads

Result = TypeVar("Result")

# The increments that are held at once, as a rule: 8 MB.
_HELD = 1_000_000
# Wear that is this share over D has reached it in whatever order it was summed.
SLACK = 1e-9


class Paths:
    """Draws for one system. Any hidden rates are drawn too, and then shown."""

    def __init__(self, system: System) -> None:
        self.system, self._learner = system, make_learner(system)
        self.table, self._mixer = make_table(system, self._learner), make_mixer(system)
        self._outlook = make_outlook(system)
        self.most_at_once = max(1, int(_HELD / (system.size * (system.life + 2))))

    def outlook(self, rng: np.random.Generator) -> Outlook:
        if self._learner is None:
            return self._outlook
        drift = np.empty(self.system.size)
        draw_drift(rng, self._learner, np.empty_like(drift), drift)
        return make_outlook(self.system, drift)

    def normals(self, rng: np.random.Generator, *shape: int) -> Floats:
        """Standard normals with the slots' correlation, along a further axis."""
        size = self.system.size
        return self._draw(rng, None, np.zeros(size), np.ones(size), shape)

    def increments(self, rng: np.random.Generator, outlook: Outlook, count: int) -> Floats:
        """By cycle, step and slot, until in each cycle the mean wear has reached D."""
        blocks: list[Floats] = []
        room, pace = np.full(count, outlook.level * (1 + 2 * SLACK)), outlook.drift.mean()
        while room.max() > 0:
            shape = count, math.ceil(1.1 * room.max() / pace) + 1
            blocks.append(self._draw(rng, self.table, outlook.drift, outlook.spread, shape))
            left = room[:, None] - blocks[-1].mean(axis=2).cumsum(axis=1)
            room = np.where((room > 0) & (left.min(axis=1) > 0), left[:, -1], 0.0)
        return np.concatenate(blocks, axis=1)

    def _draw(
        self,
        rng: np.random.Generator,
        table: LawTable | None,
        drift: Floats,
        spread: Floats,
        shape: tuple[int, ...],
    ) -> Floats:
        normals = rng.standard_normal((math.prod(shape), len(drift)))
        gained = np.empty_like(normals)
        _transform(self._mixer, table, drift, spread, normals, gained)
        return gained.reshape(*shape, len(drift))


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


@compiled
def _transform(
    mixer: Mixer,
    table: LawTable | None,
    drift: Floats,
    spread: Floats,
    normals: Floats,
    gained: Floats,
) -> None:
    for row in range(len(normals)):
        mix(mixer, normals[row], gained[row])
        for slot in range(len(drift)):
            gained[row, slot] = increment(table, slot, drift[slot], spread[slot], gained[row, slot])
