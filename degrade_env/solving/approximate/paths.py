"""Sample paths: the increments of whole cycles, drawn ahead of any decision.

A path has an increment for each step and slot, from new parts to the latest possible failure. An
increment belongs to a slot and not to its part, so one path serves whatever a policy does. The
value network is trained on such paths, and the information relaxation's planner is told them.
"""

import math

import numpy as np

from degrade_env.model.system import System
from degrade_env.model.wear.belief import draw_drifts
from degrade_env.model.wear.increments import LawTable
from degrade_env.simulation.block import Block, make_block
from degrade_env.simulation.driver import Driver
from degrade_env.simulation.engine import Dynamics
from degrade_env.simulation.stages.increments import Mixing, finding_rungs, gaining, make_law
from degrade_env.solving.approximate.setting import Setting, make_setting
from degrade_env.support.arrays import Floats

# The increments that are held at once, as a rule: 8 MB.
_INCREMENTS_AT_ONCE = 1_000_000
# Wear that exceeds D by this share has surely reached D, whatever the rounding of its sum. The
# information relaxation counts a failure as sure from there.
ROUNDING_SLACK = 1e-9
# The steps that are drawn, over those that the drift alone would need. By judgement: more are
# wasted, and with fewer a second round of draws is needed more often.
_SPARE_STEPS = 1.1


class PathSampler:
    """A source of paths for one system.

    Attributes:
        table: the quantiles by which a normal score becomes an increment under the system's law.
            It is None for Wiener's, which needs none.
        most_at_once: how many paths to ask for in one call, to keep memory small.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self._dynamics = Dynamics(system)
        self.table: LawTable | None = self._dynamics.table
        self._nominal_setting = make_setting(system)
        # A rough size will do: a path has a few more steps than the system's life.
        increments_a_path = system.size * (system.life + 2)
        self.most_at_once = max(1, int(_INCREMENTS_AT_ONCE / increments_a_path))

    def setting(self, rng: np.random.Generator) -> Setting:
        """The system's drifts, prices and so on for compiled code, with any hidden rates drawn."""
        # The learner is the prior of hidden rates, and None if the rates are known.
        learner = self._dynamics.learner
        if learner is None:
            return self._nominal_setting
        return make_setting(self.system, draw_drifts(rng, learner, 1)[0])

    def normals(self, rng: np.random.Generator, *shape: int) -> Floats:
        """Standard normals with the slots' correlation, as [*shape, slot].

        They are independent of the increments, and serve to estimate the chance of a failure.
        """
        block = self._draw(rng, self.system.drift, shape)
        return _slots_last(block.scores, shape)

    def increments(self, rng: np.random.Generator, setting: Setting, count: int) -> Floats:
        """Increments by path, step and slot, until on each path the mean wear has reached D.

        No cycle can last longer, as some slot has then failed.
        """
        stretches: list[Floats] = []
        # By path, the mean wear over the slots that is still to be drawn. Twice the slack takes it
        # safely past the level of a sure failure.
        room = np.full(count, setting.failure_level * (1 + 2 * ROUNDING_SLACK))
        mean_drift = setting.drift.mean()
        while room.max() > 0:
            steps = math.ceil(_SPARE_STEPS * room.max() / mean_drift) + 1
            block = self._draw(rng, setting.drift, (count, steps))
            stretch = _slots_last(block.gained, (count, steps))
            stretches.append(stretch)
            room_by_step = room[:, None] - stretch.mean(axis=2).cumsum(axis=1)
            # Wear can fall again, so a path is finished once any step has used up its room.
            is_unfinished = (room > 0) & (room_by_step.min(axis=1) > 0)
            room = np.where(is_unfinished, room_by_step[:, -1], 0.0)
        return np.concatenate(stretches, axis=1)

    def _draw(self, rng: np.random.Generator, drift: Floats, shape: tuple[int, ...]) -> Block:
        """A block with a copy for each entry of `shape`, with its scores and increments drawn."""
        block = make_block(self.system, math.prod(shape))
        size = len(drift)
        block.drift[:] = drift[:, None]
        # Any further rows are for reading errors and factors, which paths do not have.
        block.normals[:size] = rng.standard_normal((block.copies, size)).T
        # `mix` multiplies the normals by `root`, the correlation's Cholesky factor, into `scores`.
        # The law's table has a row for each of several variations, and a *rung* is an increment's
        # place among those rows. `gaining` turns the scores into the increments `gained`.
        mixing = self._dynamics.mix, Mixing(block, self._dynamics.root)
        law = make_law(block, self.table)
        Driver([mixing, *finding_rungs(law), gaining(law)]).run()
        return block


def _slots_last(by_slot_and_copy: Floats, shape: tuple[int, ...]) -> Floats:
    return by_slot_and_copy.T.copy().reshape(*shape, len(by_slot_and_copy))
