"""Independent runs of a policy on a system."""

import dataclasses
import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from degrade_env.model.belief import Belief
from degrade_env.model.system import System
from degrade_env.policies.agents.adapter import Player, is_one_at_a_time, seeded_agents
from degrade_env.policies.agents.audit import Audit
from degrade_env.policies.agents.trained import Trained
from degrade_env.policies.base import Controller, Policy
from degrade_env.policies.compiler.decider import Recompiled
from degrade_env.policies.compiler.policy import CompiledPolicy
from degrade_env.simulation.batch import Batch
from degrade_env.simulation.engine import Dynamics
from degrade_env.simulation.runs import Runs
from degrade_env.simulation.stages.schedule import make_schedule, without_cycles
from degrade_env.simulation.tally import prices, tally_size
from degrade_env.support import checks
from degrade_env.support.arrays import Flags, Floats
from degrade_env.support.checks import InputError
from degrade_env.support.parallel.threads import run_in_threads, thread_count
from degrade_env.support.progress import Progress, silent

MAX_RUNS = 10_000_000
MAX_HORIZON = 10**10
# A rule's block has about this many parts, so that it stays in the processor's nearest caches. Its
# copies are a whole number of vectors, and within these limits.
_BLOCK_PARTS, _VECTOR, _BLOCK_LIMITS = 4_096, 8, (32, 256)
# Less work than this many steps of a slot is not worth a thread.
_THREAD_WORK = 500_000
# A policy in Python has a cost for each call, so its blocks are larger.
_MOST_COPIES, _MOST_PARTS = 2_048, 2**18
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
        self._threads = thread_count(threads)
        self._dynamics = Dynamics(system, belief, conditional=whole_cycles)
        self._schedule = make_schedule(system, self.horizon, whole_cycles, common)

    @property
    def rates_are_drawn(self) -> bool:
        return self._dynamics.learner is not None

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
        totals = self.blank_totals(count)
        if isinstance(policy, CompiledPolicy):
            try:
                self._run_rule(policy, seed, totals, progress)
            except Recompiled:
                self._run_rule(policy, seed, totals, progress)
            return self.as_runs(totals, singly=policy.part_limit is not None)
        player = Player(policy, self.system, stochastic)
        if isinstance(player.policy, Trained):
            player.policy.require_fit(*self._dynamics.observation_bounds, vouched)
        with seeded_agents(seed):
            self._run_player(player, seed, totals, progress)
        return self.as_runs(totals)

    def blank_totals(self, count: int) -> Floats:
        count = checks.count("replications × rate_draws", count, maximum=MAX_RUNS)
        return np.zeros((count, tally_size(self.system)))

    def start_runs(self, seed: int, runs: range, totals: Floats) -> Batch:
        """These runs side by side, for the caller to step. They fill their rows of `totals`."""
        batch = Batch(self._dynamics, self._schedule, len(runs))
        batch.start(seed, runs, totals)
        return batch

    def as_runs(self, totals: Floats, singly: bool = False) -> Runs:
        return Runs.of(totals, self.system, singly, self._dynamics.risk_model is not None)

    def _run_rule(
        self, policy: CompiledPolicy, seed: int, totals: Floats, progress: Progress
    ) -> None:
        system, schedule, count = self.system, self._schedule, len(totals)
        if policy.part_limit is not None:
            prices(system, singly=True)  # A missing price should not wait for the runs to end.
            schedule = without_cycles(schedule, system)
        work = count * system.size * (schedule.horizon + system.life)
        threads = min(self._threads, math.ceil(work / _THREAD_WORK))
        most = np.clip(_BLOCK_PARTS // system.size, *_BLOCK_LIMITS)
        copies = math.ceil(count / threads / math.ceil(count / threads / most))
        chunks = split(count, copies + -copies % _VECTOR * (copies > _VECTOR))
        # Making a batch compiles, so the first is made in the thread that Ctrl-C can reach.
        first = Batch(self._dynamics, schedule, len(chunks[0]), policy)
        batches: dict[tuple[int, int], Batch] = {}

        def play(runs: range, cancelled: Flags) -> None:
            if (key := (threading.get_ident(), len(runs))) not in batches:
                batches[key] = (
                    Batch(self._dynamics, schedule, len(runs), policy) if runs.start else first
                )
            batches[key].start(seed, runs, totals)
            batches[key].play(cancelled, is_first=runs.start == 0)

        run_in_threads(play, chunks, threads, progress)

    def _run_player(self, player: Player, seed: int, totals: Floats, progress: Progress) -> None:
        def play(runs: range, control: Controller) -> None:
            batch, steps = self.start_runs(seed, runs, totals), 0
            seen = batch.observe()
            while not batch.finished:
                seen = batch.step(control(seen))
                if (steps := steps + 1) % _STEPS_BETWEEN_REPORTS == 0:
                    progress(runs.start + len(runs) * min(1, steps / self.horizon), len(totals))

        play_all(player, len(totals), min(_MOST_COPIES, _MOST_PARTS // self.system.size), play)


def play_all(player: Player, count: int, copies: int, play: Callable[[range, Any], None]) -> None:
    """Play `count` runs: side by side where that cannot mix them up, else one after another."""
    batches = split(count, 1 if is_one_at_a_time(player.policy) else copies)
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
