"""The stages that learn hidden rates from exact increments, by the conjugate normal posterior.

The drifts have a normal prior, and an interval's increments are the drifts plus normal noise.
The *modes* are a basis in which the prior's covariance is diag(a) and the noise's is diag(1 − a),
so that each is updated by itself. The *prior share* a is thus the part of a mode's variance that
comes from the prior. After n increments whose residuals from the prior mean add up to e, a mode has

    mean − prior mean = a e / (1 + (n − 1) a),    variance = a (1 − a) / (1 + (n − 1) a).

The `Learner` holds the constants: a, the prior mean, and the matrices `to_modes` and `from_modes`,
which change to that basis and back. The block's `gained` is the last interval's increments, and its
`order` ranks each group's slots for a reallocation, by the drift that they are believed to have.
"""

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
        steps: n, the increments taken in.
        evidence: [mode, copy], e, their summed residuals.
        expected: [slot, copy], the drift's posterior mean.
        shown: the rates' means and then their deviations, for an observation.
        weights: room for one mode's shift or variance in each copy.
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
        """Have these copies forget all, and give each a row of `drifts` as its true drift.

        `copies` is a slice, a mask or a list, and `drifts` is [copy, slot].
        """
        prior = self.learner.prior_drift
        self.steps[copies] = 0.0
        self.evidence[:, copies] = 0.0
        self.expected[:, copies] = prior[:, None]
        self.block.drift[:, copies] = drifts.T
        self.block.order[copies] = slot_order(system, prior)

    def learning(self) -> list[Call]:
        """What the engine runs after each interval's wear."""
        return [(learn, self)]

    def showing(self) -> list[Call]:
        """What the engine runs before the posterior is observed."""
        return [(show_rates, self)]

    def belief(self, system: System, copy: int) -> Belief:
        rates = self.expected[:, copy] / self.interval
        return conjugate_belief(system, self.learner, rates, int(self.steps[copy]))


def make_posterior(block: Block, learner: Learner, interval: float) -> Posterior:
    # Each call makes two arrays, which are unpacked along its first axis.
    steps, weights = zeros(2, block.copies)
    evidence, expected = zeros(2, *block.drift.shape)
    expected[:] = learner.prior_drift[:, None]
    shown = zeros(2 * block.size, block.copies)
    return Posterior(block, learner, interval, steps, evidence, expected, shown, weights)


@stage
def learn(posterior: Posterior) -> None:
    """Take in the increments, and rank the slots anew."""
    block = posterior.block
    learner = posterior.learner
    # By copy, the present mode's mean less its prior mean.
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
            # `steps` does not count this increment yet, so it is n − 1.
            shift[copy] = share * evidence[copy] / (1 + posterior.steps[copy] * share)
        for slot in range(block.size):
            weight = learner.from_modes[slot, mode]
            prior = learner.prior_drift[slot]
            expected = posterior.expected[slot]
            for copy in range(block.copies):
                # The sum over the modes starts from the prior mean, at the first of them.
                expected[copy] = (expected[copy] if mode else prior) + weight * shift[copy]
    for copy in range(block.copies):
        posterior.steps[copy] += 1
        rank_slots(posterior.expected[:, copy], block.order[copy], block.group_ends)


@stage
def show_rates(posterior: Posterior) -> None:
    """Fill `shown` with the rates' posterior means and standard deviations."""
    block = posterior.block
    learner = posterior.learner
    mode_variance = posterior.weights
    for mode in range(len(learner.prior_share)):
        share = learner.prior_share[mode]
        for copy in range(block.copies):
            steps = posterior.steps[copy]
            after_steps = share * (1 - share) / (1 + (steps - 1) * share)
            # With no steps the formula gives a, except that it is 0 / 0 where a is 1.
            mode_variance[copy] = after_steps if steps else share
        for slot in range(block.size):
            # The row of the deviation first sums the drift's variance over the modes.
            variance = posterior.shown[block.size + slot]
            weight = learner.from_modes[slot, mode]
            for copy in range(block.copies):
                earlier_modes = variance[copy] if mode else 0.0
                variance[copy] = earlier_modes + weight * weight * mode_variance[copy]
    # A rate is a drift over the interval.
    for slot in range(block.size):
        mean = posterior.shown[slot]
        deviation = posterior.shown[block.size + slot]
        for copy in range(block.copies):
            mean[copy] = posterior.expected[slot, copy] / posterior.interval
            deviation[copy] = math.sqrt(deviation[copy]) / posterior.interval
