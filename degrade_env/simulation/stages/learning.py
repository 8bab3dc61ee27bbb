"""The stages that learn hidden rates from exact increments, as in `model/wear/belief.py`."""

import math
from dataclasses import dataclass
from typing import Any

from degrade_env.model.acting.moves import slot_order
from degrade_env.model.dynamics import rank_slots
from degrade_env.model.system import System
from degrade_env.model.wear.belief import Belief, Learner, conjugate_belief
from degrade_env.simulation.block import Block
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import Call, stage
from degrade_env.support.native.structs import Matrix, Struct, Vector, zeros


@dataclass(frozen=True, eq=False)
class Posterior(Struct):
    """What each copy has learnt. It belongs to the slots, and outlives the parts.

    Attributes:
        steps: the increments taken in.
        evidence: [mode, copy], their summed surprises.
        expected: [slot, copy], the drift's posterior mean.
        shown: the rates' means and then their deviations, for an observation.
        weights: room to work in.
    """

    block: Block
    learner: Learner
    interval: float
    steps: Vector
    evidence: Matrix
    expected: Matrix
    shown: Matrix
    weights: Vector

    def restart(self, system: System, copies: Any, drifts: Floats) -> None:
        """Have these copies forget all, and give each a row of `drifts` as its true drift."""
        prior = self.learner.prior_drift
        self.steps[copies] = self.evidence[:, copies] = 0.0
        self.expected[:, copies], self.block.drift[:, copies] = prior[:, None], drifts.T
        self.block.order[copies] = slot_order(system, prior)

    def learning(self) -> list[Call]:
        return [(learn, self)]

    def showing(self) -> list[Call]:
        return [(show_rates, self)]

    def belief(self, system: System, copy: int) -> Belief:
        rates = self.expected[:, copy] / self.interval
        return conjugate_belief(system, self.learner, rates, int(self.steps[copy]))


def make_posterior(block: Block, learner: Learner, interval: float) -> Posterior:
    (steps, weights) = zeros(2, block.copies)
    (evidence, expected) = zeros(2, *block.drift.shape)
    expected[:] = learner.prior_drift[:, None]
    shown = zeros(2 * block.size, block.copies)
    return Posterior(block, learner, interval, steps, evidence, expected, shown, weights)


@stage
def learn(posterior: Posterior) -> None:
    """Take in the increments, and rank the slots anew."""
    block = posterior.block
    learner = posterior.learner
    shift = posterior.weights
    for mode in range(len(learner.prior_share)):
        evidence = posterior.evidence[mode]
        share = learner.prior_share[mode]
        for slot in range(block.size):
            weight = learner.to_modes[mode, slot]
            prior = learner.prior_drift[slot]
            for copy in range(block.copies):
                evidence[copy] += weight * (block.gained[slot, copy] - prior)
        for copy in range(block.copies):
            shift[copy] = share * evidence[copy] / (1 + posterior.steps[copy] * share)
        for slot in range(block.size):
            weight = learner.from_modes[slot, mode]
            prior = learner.prior_drift[slot]
            expected = posterior.expected[slot]
            for copy in range(block.copies):
                expected[copy] = (expected[copy] if mode else prior) + weight * shift[copy]
    for copy in range(block.copies):
        posterior.steps[copy] += 1
        rank_slots(posterior.expected[:, copy], block.order[copy], block.group_ends)


@stage
def show_rates(posterior: Posterior) -> None:
    block = posterior.block
    learner = posterior.learner
    left = posterior.weights
    for mode in range(len(learner.prior_share)):
        share = learner.prior_share[mode]
        for copy in range(block.copies):
            steps = posterior.steps[copy]
            left[copy] = share * (1 - share) / (1 + (steps - 1) * share) if steps else share
        for slot in range(block.size):
            variance = posterior.shown[block.size + slot]
            weight = learner.from_modes[slot, mode]
            for copy in range(block.copies):
                variance[copy] = (variance[copy] if mode else 0.0) + weight * weight * left[copy]
    for slot in range(block.size):
        mean = posterior.shown[slot]
        deviation = posterior.shown[block.size + slot]
        for copy in range(block.copies):
            mean[copy] = posterior.expected[slot, copy] / posterior.interval
            deviation[copy] = math.sqrt(deviation[copy]) / posterior.interval
