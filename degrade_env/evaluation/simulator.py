"""Independent runs of a policy on a system, by whichever engine suits the policy."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from degrade_env.evaluation import component_kernel, kernel
from degrade_env.evaluation.lane_runs import run_lanes
from degrade_env.evaluation.streams import Streams, make_schedule
from degrade_env.model.belief import Belief, make_learner
from degrade_env.model.lanes import Lanes
from degrade_env.model.noise import noise_root
from degrade_env.model.system import Costs, System
from degrade_env.policies.adapter import start_controller
from degrade_env.policies.base import Policy
from degrade_env.policies.heuristics import ComponentReplacement, RulePolicy
from degrade_env.support import checks
from degrade_env.support.arrays import Flags, Floats
from degrade_env.support.checks import InputError
from degrade_env.support.compiling import specialized
from degrade_env.support.progress import Progress, part, silent
from degrade_env.support.threads import run_in_threads, thread_count

MAX_RUNS = 10_000_000
MAX_HORIZON = 10**10
# A chunk is a few milliseconds of work. Chunks own the streams, so results ignore the threads.
_CHUNK_DRAWS = 500_000
_MAX_LANES, _MAX_LANE_VALUES = 2_048, 2**24
_COLUMNS = component_kernel.FAILED_PARTS + 1
_WARM_UP_LIVES = 100


class Runs(NamedTuple):
    """The totals of each run. `costs` has a column for each kind, in the order of `Costs`."""

    time: Floats
    costs: Floats
    reallocations: Floats
    replacements: Floats
    failures: Floats

    @property
    def cost_rates(self) -> Floats:
        return np.asarray(self.costs.sum(axis=1) / self.time)


class Simulator:
    """A system made ready for many simulations.

    Runs start from new and last `horizon` steps; with `whole_cycles`, they then finish their
    cycle. With `common`, run r of a seed meets the same randomness under every policy.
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
        self._whole_cycles, self._common, self._belief = whole_cycles, common, belief
        self._threads = thread_count(threads)
        self._learner = make_learner(system, belief)
        drift = system.drift if self._learner is None else self._learner.prior_drift
        self._plant = kernel.Plant(
            tuple(drift.tolist()) if system.size == 2 else drift,
            system.spread,
            noise_root(system),
            system.failure_level,
        )
        self._schedule = make_schedule(system, self.horizon, whole_cycles, common)
        self._kernels: dict[Callable[..., None], Callable[..., None]] = {}

    @property
    def rates_are_drawn(self) -> bool:
        return self._learner is not None

    def run(self, policy: Policy, count: int, seed: int, progress: Progress = silent) -> Runs:
        count = checks.count("replications × rate_draws", count, maximum=MAX_RUNS)
        totals = np.zeros((count, _COLUMNS))
        prices = _prices(self.system, policy)
        if isinstance(policy, ComponentReplacement):
            # With no renewal to end on, a warm-up takes away the bias of starting from new.
            warm_up = math.ceil(_WARM_UP_LIVES * self.system.life) * self._whole_cycles
            schedule = self._schedule._replace(last_step=self.horizon + warm_up)
            run = component_kernel.run_components
            self._run_compiled(run, policy.replace_at, schedule, seed, totals, progress)
        elif isinstance(policy, RulePolicy):
            rule = policy._rule()
            self._run_compiled(kernel.run_rule, rule, self._schedule, seed, totals, progress)
        else:
            self._run_in_python(policy, seed, totals, progress)
        return Runs(
            time=totals[:, kernel.STEPS] * self.system.interval,
            costs=totals @ prices,
            reallocations=totals[:, kernel.REALLOCATIONS],
            replacements=totals[:, kernel.REPLACEMENTS],
            failures=totals[:, kernel.FAILURES],
        )

    def _run_compiled(
        self,
        run: Callable[..., None],
        rule: Any,
        schedule: kernel.Schedule,
        seed: int,
        totals: Floats,
        progress: Progress,
    ) -> None:
        # Compiling happens here, in the thread that Ctrl-C can reach.
        if run not in self._kernels:
            fixed = rule, self._plant, self._learner, schedule
            idle = kernel.make_workspace(self.system.size, 2), np.zeros(1, np.bool_), totals
            self._kernels[run] = specialized(run, Streams(seed).open(0), *fixed, *idle)
        run = self._kernels[run]

        def run_chunk(chunk: range, cancelled: Flags) -> None:
            streams = Streams(seed)
            work = kernel.make_workspace(self.system.size, schedule.block_steps)
            per_stream = 1 if self._common else len(chunk)
            for first in chunk[::per_stream]:
                rng, rows = streams.open(first), totals[first : first + per_stream]
                run(rng, rule, self._plant, self._learner, schedule, work, cancelled, rows)

        draws_per_run = self.system.size * (self.horizon + math.ceil(self.system.life))
        if draws_per_run * len(totals) <= _CHUNK_DRAWS:
            run_chunk(range(len(totals)), np.zeros(1, np.bool_))
        else:
            chunks = _split(len(totals), _CHUNK_DRAWS // draws_per_run)
            run_in_threads(run_chunk, chunks, self._threads, progress)

    def _run_in_python(self, policy: Policy, seed: int, totals: Floats, progress: Progress) -> None:
        block_values = self._schedule.block_steps * self.system.size
        batches = _split(len(totals), min(_MAX_LANES, _MAX_LANE_VALUES // block_values))
        for index, batch in enumerate(batches):
            lanes = Lanes(self.system, len(batch), self._belief)
            control = start_controller(policy, self.system)
            rows, report = totals[batch.start : batch.stop], part(progress, index, len(batches))
            run_lanes(control, lanes, self._schedule, seed, batch, rows, report)


def _split(count: int, size: int) -> list[range]:
    size = max(1, size)
    return [range(first, min(first + size, count)) for first in range(0, count, size)]


def _prices(system: System, policy: Policy) -> Floats:
    """What one of each counted event (row) adds to each kind of cost (column)."""
    costs = system.costs
    prices = np.zeros((_COLUMNS, 3))
    if isinstance(policy, ComponentReplacement):
        setup = _setup_cost(costs)
        prices[kernel.REPLACEMENTS, 1] = prices[kernel.FAILURES, 2] = setup
        prices[component_kernel.WORN_PARTS, 1] = (costs.preventive - setup) / system.size
        prices[component_kernel.FAILED_PARTS, 2] = (costs.corrective - setup) / system.size
    else:
        prices[kernel.REALLOCATIONS, 0] = costs.reallocate
        prices[kernel.REPLACEMENTS, 1] = costs.preventive
        prices[kernel.FAILURES, 2] = costs.corrective
    return prices


def _setup_cost(costs: Costs) -> float:
    if costs.setup is None:
        raise InputError("component-level replacement needs costs.setup, the price of a visit")
    if costs.setup > min(costs.preventive, costs.corrective):
        raise InputError("costs.setup is part of a replacement's price, so it cannot exceed it")
    return costs.setup
