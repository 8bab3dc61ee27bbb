"""The kernel's runs for a policy written in Python, stepped side by side to batch its calls."""

import numpy as np

from degrade_env.evaluation.kernel import FAILURES, REALLOCATIONS, REPLACEMENTS, STEPS, Schedule
from degrade_env.evaluation.streams import Streams
from degrade_env.model.dynamics import NOTHING, REALLOCATE, REPLACE
from degrade_env.model.lanes import Lanes
from degrade_env.policies.base import Controller
from degrade_env.support.arrays import Floats
from degrade_env.support.progress import Progress


def run_lanes(
    control: Controller,
    lanes: Lanes,
    schedule: Schedule,
    seed: int,
    runs: range,
    totals: Floats,
    progress: Progress,
) -> None:
    """Fill `totals` as the kernel would with a stream for each run."""
    generators = [Streams(seed).open(run) for run in runs]
    for lane, rng in enumerate(generators):
        lanes.draw_rates(lane, rng)
    normals = np.zeros((len(runs), schedule.block_steps, lanes.system.size))
    cursor = np.full(len(runs), schedule.block_steps)
    every_lane, root = np.arange(len(runs)), lanes.noise_root
    running, failed = np.ones(len(runs), np.bool_), np.zeros(len(runs), np.bool_)
    seen = lanes.observe()
    for step in range(schedule.last_step):
        actions = control(seen)
        if step == 0 and schedule.last_step > schedule.horizon:
            actions = np.full_like(actions, NOTHING)
        totals[:, REALLOCATIONS] += running & (actions == REALLOCATE)
        totals[:, REPLACEMENTS] += running & (actions == REPLACE)
        renewed = failed | (actions == REPLACE)
        if step >= schedule.horizon:
            running &= ~renewed
            if not running.any():
                break
        spent = (cursor == schedule.block_steps) | (renewed & (cursor >= schedule.skip_from))
        for lane in np.flatnonzero(spent).tolist():
            generators[lane].standard_normal(out=normals[lane])
        cursor[spent] = 0
        drawn = normals[every_lane, cursor]
        seen, failed = lanes.step(actions, drawn * root if len(root) == 1 else drawn @ root.T)
        cursor += 1
        totals[:, FAILURES] += running & failed
        totals[:, STEPS] += running
        progress(min(step + 1, schedule.horizon), schedule.horizon)
