"""Independent runs of a policy on a system, by whichever driver suits the policy."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from degrade_env.model.belief import Belief
from degrade_env.model.system import System
from degrade_env.policies.adapter import Player, is_one_at_a_time, seeded_agents
from degrade_env.policies.audit import Audit
from degrade_env.policies.base import Controller, Policy
from degrade_env.policies.compiled_policy import CompiledPolicy
from degrade_env.policies.frames import make_facts
from degrade_env.policies.trained import Trained
from degrade_env.simulation.lane_runs import LaneRuns, normals_ahead
from degrade_env.simulation.lanes import Lanes
from degrade_env.simulation.plant import make_plant
from degrade_env.simulation.rule_driver import make_workspace, run_rule
from degrade_env.simulation.runs import Runs
from degrade_env.simulation.schedule import make_schedule, without_cycles
from degrade_env.simulation.streams import Streams
from degrade_env.simulation.tally import prices, tally_size
from degrade_env.support import checks
from degrade_env.support.arrays import Flags, Floats
from degrade_env.support.checks import InputError
from degrade_env.support.compiling import specialized
from degrade_env.support.progress import Progress, silent
from degrade_env.support.threads import run_in_threads, thread_count

MAX_RUNS = 10_000_000
MAX_HORIZON = 10**10
# A chunk is a few milliseconds of work. Chunks own the streams, so results ignore the threads.
_CHUNK_DRAWS = 500_000
_MAX_LANES, _MAX_LANE_VALUES = 2_048, 2**24
_STEPS_BETWEEN_REPORTS = 50


class Simulator:
    """A system made ready for many simulations.

    Runs start from new and last `horizon` steps; with `whole_cycles`, they then finish their
    cycle, and are charged each step's chance of failure in place of the failures that happen.
    With `common`, run r of a seed meets the same randomness under every policy.
    """

    def __init__(
        self,
        system: System,
        horizon: int,
        *,
        whole_cycles: bool,
        common: bool,
        belief: Belief | None = None,
        threads: int | None = None,
    ) -> None:
        self.system = system
        self.horizon = checks.count("horizon", horizon, maximum=MAX_HORIZON)
        self._common, self._threads = common, thread_count(threads)
        self._plant = make_plant(system, belief, conditional=whole_cycles)
        self._facts = make_facts(system)
        self._schedule = make_schedule(system, self.horizon, whole_cycles, common)
        self._drivers: dict[bool, Callable[..., bool]] = {}

    @property
    def rates_are_drawn(self) -> bool:
        return self._plant.learner is not None

    def run(
        self,
        policy: Policy,
        count: int,
        seed: int,
        progress: Progress = silent,
        *,
        stochastic: bool = False,
        vouched: bool = False,
    ) -> Runs:
        """`vouched` lets a trained agent play although its observations looked different."""
        totals, singly = self.blank_totals(count), False
        if isinstance(policy, CompiledPolicy):
            singly = policy.part_limit is not None
            self._run_rule(policy, seed, totals, progress)
            return self.as_runs(totals, singly)
        player = Player(policy, self.system, stochastic)
        if isinstance(player.policy, Trained):
            bounds = Lanes(self.system, 1, self._plant).observation_bounds
            player.policy.require_fit(*bounds, vouched)
        with seeded_agents(seed):
            self._run_in_lanes(player, seed, totals, progress)
        return self.as_runs(totals)

    def blank_totals(self, count: int) -> Floats:
        count = checks.count("replications × rate_draws", count, maximum=MAX_RUNS)
        return np.zeros((count, tally_size(self.system)))

    def start_runs(self, seed: int, runs: range, totals: Floats) -> LaneRuns:
        """These runs in lanes, for the caller to step. They fill their rows of `totals`."""
        lanes = Lanes(self.system, len(runs), self._plant)
        return LaneRuns(lanes, self._schedule, seed, runs, totals[runs.start : runs.stop])

    def as_runs(self, totals: Floats, singly: bool = False) -> Runs:
        return Runs.of(totals, self.system, singly, self._plant.hazard is not None)

    def _run_rule(
        self, policy: CompiledPolicy, seed: int, totals: Floats, progress: Progress
    ) -> None:
        plant, schedule, program = self._plant, self._schedule, policy.program()
        if singly := policy.part_limit is not None:
            prices(self.system, singly)  # A missing price should not wait for the runs to end.
            plant = plant._replace(part_limit=policy.part_limit)
            schedule = without_cycles(schedule, self.system)
        fixed = program, self._facts, plant, schedule

        def run_chunk(chunk: range, cancelled: Flags) -> None:
            streams = Streams(seed)
            work = make_workspace(self.system, plant, program, schedule.block_steps)
            if singly not in self._drivers:
                arguments = streams.open(0), *fixed, work, cancelled, totals
                self._drivers[singly] = specialized(run_rule, *arguments)
            per_stream = 1 if self._common else max(1, len(chunk))
            for first in chunk[::per_stream]:
                rng, rows = streams.open(first), totals[first : first + per_stream]
                if not self._drivers[singly](rng, *fixed, work, cancelled, rows):
                    order, drift = work.state.order[0], work.state.expected[0]
                    raise policy.fault(self.system, work.seen, order, drift, work.memory)

        draws_per_run = self.system.size * (self.horizon + math.ceil(self.system.life))
        is_brief = draws_per_run * len(totals) <= _CHUNK_DRAWS
        # Even with no runs this compiles, here in the thread that Ctrl-C can reach.
        run_chunk(range(len(totals) * is_brief), np.zeros(1, np.bool_))
        if not is_brief:
            chunks = split(len(totals), _CHUNK_DRAWS // draws_per_run)
            run_in_threads(run_chunk, chunks, self._threads, progress)

    def _run_in_lanes(self, player: Player, seed: int, totals: Floats, progress: Progress) -> None:
        def play(batch: range, control: Controller) -> None:
            runs, steps = self.start_runs(seed, batch, totals), 0
            while not runs.finished:
                runs.step(control(runs.observe()))
                if (steps := steps + 1) % _STEPS_BETWEEN_REPORTS == 0:
                    progress(batch.start + len(batch) * min(1, steps / self.horizon), len(totals))

        held = math.prod(normals_ahead(self._schedule, self._plant))
        play_all(player, len(totals), min(_MAX_LANES, _MAX_LANE_VALUES // held), play)


def play_all(player: Player, count: int, lanes: int, play: Callable[[range, Any], None]) -> None:
    """Play `count` runs: side by side where that cannot mix them up, else one after another."""
    batches = split(count, 1 if is_one_at_a_time(player.policy) else lanes)
    if len(batches[0]) > 1 and player.may_hide_memory:
        audit = Audit(player.policy)
        play(batches.pop(0), audit.watching(player.start()))
        if player.may_hide_memory and not audit.passes():
            _play_alone(dataclasses.replace(player, policy=audit.untouched_policy()), count, play)
            return
    for batch in batches:
        play(batch, player.start())


def _play_alone(player: Player, count: int, play: Callable[[range, Any], None]) -> None:
    try:
        for batch in split(count, 1):
            play(batch, player.start())
    except InputError as error:
        raise InputError(
            "the policy has memory of its own, so episodes cannot share it, and it does not play "
            "them one at a time either. Keep the memory in the state of predict(observations, "
            f"state, episode_start) -> (actions, state). Alone, {error}"
        ) from error


def split(count: int, size: int) -> list[range]:
    size = max(1, size)
    return [range(first, min(first + size, count)) for first in range(0, count, size)]
