"""The compiled simulation of a rule: runs from new, each reduced to a row of totals."""

from typing import NamedTuple

import numpy as np

from degrade_env.model.belief import Learner, draw_drift, learn, rank_slots
from degrade_env.model.dynamics import NOTHING, REALLOCATE, REPLACE, renew, transition
from degrade_env.model.noise import draw_noise
from degrade_env.policies.rules import Rule, decide
from degrade_env.support.arrays import Flags, Floats, Integers
from degrade_env.support.compiling import compiled

# The columns of a run's totals.
STEPS, REALLOCATIONS, REPLACEMENTS, FAILURES = range(4)


class Plant(NamedTuple):
    """A system as plain arrays.

    For two slots `drift` is a tuple. Its length is then part of its type, and the compiler
    unrolls the loops over the slots.
    """

    drift: Floats | tuple[float, ...]
    spread: Floats
    noise_root: Floats
    failure_level: float


class Schedule(NamedTuple):
    """When a run ends, and how it uses its noise.

    A run lasts `horizon` steps and then, up to `last_step`, until its cycle ends. Noise comes
    in blocks of `block_steps`; a new cycle takes a new block if `skip_from` steps are used.
    """

    horizon: int
    last_step: int
    block_steps: int
    skip_from: int


class Workspace(NamedTuple):
    """The arrays that one thread works in, since compiled code allocates nothing."""

    wear: Floats
    drift: Floats
    expected_drift: Floats
    evidence: Floats
    scratch: Floats
    order: Integers
    noise: Floats


def make_workspace(size: int, block_steps: int) -> Workspace:
    # The margins keep two threads' small arrays out of each other's cache lines.
    margin = 16
    rows = np.zeros((5, size + 2 * margin))[:, margin:-margin]
    order = np.arange(-margin, size + margin)[margin:-margin]
    return Workspace(*rows, order, np.empty((block_steps, size)))  # type: ignore[call-arg]


@compiled
def run_rule(
    rng: np.random.Generator,
    rule: Rule,
    plant: Plant,
    learner: Learner | None,
    schedule: Schedule,
    work: Workspace,
    cancelled: Flags,
    totals: Floats,
) -> None:
    """Fill each row of `totals` with one run."""
    wear, drift, expected, evidence, scratch, order, noise = work
    # This is also how the compiler learns the length of `wear`, which it needs to unroll.
    if len(wear) != len(plant.drift):
        raise ValueError("the workspace does not fit the plant")
    cursor = len(noise)
    for run in range(len(totals)):
        start_run(rng, plant, learner, work)
        steps = reallocations = replacements = failures = 0
        failed = False
        while steps < schedule.last_step:
            action = decide(rule, wear, order, expected, plant.spread, plant.failure_level, scratch)
            if steps == 0 and schedule.last_step > schedule.horizon:
                # Whole cycles pay for the decision at their end, so not for this one too.
                action = NOTHING
            reallocations += action == REALLOCATE
            replacements += action == REPLACE
            if failed or action == REPLACE:
                if steps >= schedule.horizon:
                    break
                if cursor >= schedule.skip_from:
                    cursor = len(noise)
            if cursor == len(noise):
                if cancelled[0]:
                    return
                draw_noise(rng, plant.noise_root, noise)
                cursor = 0
            failed = transition(wear, action, order, drift, noise[cursor], plant.failure_level)
            failures += failed
            steps += 1
            if learner is not None:
                learn(learner, drift, noise[cursor], steps, evidence, expected, order)
            cursor += 1
        totals[run, STEPS] = steps
        totals[run, REALLOCATIONS] = reallocations
        totals[run, REPLACEMENTS] = replacements
        totals[run, FAILURES] = failures


@compiled
def start_run(
    rng: np.random.Generator, plant: Plant, learner: Learner | None, work: Workspace
) -> None:
    renew(work.wear)
    for slot in range(len(work.wear)):
        work.drift[slot] = work.expected_drift[slot] = plant.drift[slot]
        work.evidence[slot] = 0.0
    rank_slots(work.expected_drift, work.order)
    if learner is not None:
        draw_drift(rng, learner, work.scratch, work.drift)
