"""The compiled simulation of component-level replacement, which has no common renewal."""

import numpy as np

from degrade_env.evaluation.kernel import (
    FAILURES,
    REPLACEMENTS,
    STEPS,
    Plant,
    Schedule,
    Workspace,
    start_run,
)
from degrade_env.model.belief import Learner
from degrade_env.model.dynamics import add_wear
from degrade_env.model.noise import draw_noise
from degrade_env.support.arrays import Flags, Floats
from degrade_env.support.compiling import compiled

# REPLACEMENTS and FAILURES count visits, without and with a failure. These count components.
WORN_PARTS, FAILED_PARTS = 4, 5


@compiled
def run_components(
    rng: np.random.Generator,
    replace_at: float,
    plant: Plant,
    learner: Learner | None,
    schedule: Schedule,
    work: Workspace,
    cancelled: Flags,
    totals: Floats,
) -> None:
    """Fill each row of `totals` with the last `horizon` steps of a run of `last_step`."""
    wear, noise = work.wear, work.noise
    cursor = len(noise)
    for run in range(len(totals)):
        start_run(rng, plant, learner, work)
        for step in range(schedule.last_step):
            if cursor == len(noise):
                if cancelled[0]:
                    return
                draw_noise(rng, plant.noise_root, noise)
                cursor = 0
            worst = add_wear(wear, work.drift, noise[cursor])
            cursor += 1
            if worst < min(replace_at, plant.failure_level):
                continue
            counted = step >= schedule.last_step - schedule.horizon
            totals[run, FAILURES if worst >= plant.failure_level else REPLACEMENTS] += counted
            for slot in range(len(wear)):
                failed = wear[slot] >= plant.failure_level
                if failed or wear[slot] >= replace_at:
                    totals[run, FAILED_PARTS if failed else WORN_PARTS] += counted
                    wear[slot] = 0.0
        totals[run, STEPS] = schedule.horizon
