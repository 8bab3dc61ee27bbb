"""Independent runs of a policy on a system.

A *rule* is a `CompiledPolicy`, which the engine plays without calling Python. Its `as_code` gives
its code, which a family shares, and its own numbers. Any other policy is wrapped in a `Player`, and
is called at each step with a batch of observations.

A `RunBatch` is a block with a run in each copy. A `Lineup` holds the seeds and the numbers of one
or more rules. A *row* here is one run of one of them, counted through the rules in turn.

The *paper's baseline*, `ComponentReplacement`, never reallocates, and renews each part by itself at
a limit of wear. It is played whatever the system's `renewal`, and has the paper's own prices.
"""

import dataclasses
import functools
import math
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from degrade_env.model.system import System
from degrade_env.model.wear.belief import Belief, make_learner
from degrade_env.policies.agents.adapter import (
    Player,
    RenewsParts,
    is_one_at_a_time,
    seeded_agents,
)
from degrade_env.policies.agents.audit import Audit
from degrade_env.policies.agents.trained import Trained
from degrade_env.policies.base import BuiltInPolicy, Controller, Policy
from degrade_env.policies.compiler.decider import Recompiled
from degrade_env.policies.compiler.policy import CompiledPolicy
from degrade_env.policies.rules.component import ComponentReplacement
from degrade_env.simulation.batch import Lineup, RunBatch
from degrade_env.simulation.engine import Dynamics, Engine
from degrade_env.simulation.lanes import play_in_lanes
from degrade_env.simulation.runs import Runs
from degrade_env.simulation.stages.schedule import Schedule, make_schedule
from degrade_env.simulation.stages.window import outlasting_share, without_cycles
from degrade_env.simulation.tally import prices, tally_size
from degrade_env.support import checks
from degrade_env.support.arrays import Flags, Floats
from degrade_env.support.checks import InputError
from degrade_env.support.parallel.threads import run_in_threads, thread_count
from degrade_env.support.progress import Progress, silent

# These two refuse a mistyped number before it fills the memory or runs for days.
MAX_RUNS = 10_000_000
MAX_HORIZON = 10**10
# A rule's block has about this many parts, so that it stays in the processor's nearest caches.
_BLOCK_PARTS = 4_096
# Its copies are a multiple of this, to fill the processor's vector (SIMD) instructions.
_VECTOR = 8
# A full block has between these numbers of copies.
_BLOCK_LIMITS = (32, 256)
# Less work than this many steps of a slot is not worth a thread.
_THREAD_WORK = 500_000
# A policy in Python has a cost for each call, so its blocks are larger.
_MOST_COPIES = 2_048
_MOST_PARTS = 2**18
_STEPS_BETWEEN_REPORTS = 50
# Rules share blocks only up to this many runs in all. Beyond it, each fills its own anyway.
_MOST_TOGETHER = 20_000


class Setup(NamedTuple):
    """How the runs of one kind of policy are played and priced.

    Attributes:
        dynamics: the system, made ready for the engine.
        schedule: when a run ends, and which of its steps count.
        prices: [event, kind of cost], what one of each event in a tally costs.
        outlasting: the share of the parts' service that comes at ages which the runs do not reach.
            It is about how far a run without cycles may be from the long-run rate.
    """

    dynamics: Dynamics
    schedule: Schedule
    prices: Floats
    outlasting: float = 0.0

    def blank_totals(self, count: int) -> Floats:
        """Room for tallies [span, run, entry].

        A span is a whole run or, in a run without cycles, what lies between two of the schedule's
        *cuts*, the steps at which the tally is read. The last span is the run's result.
        """
        # The refusal names the user's two arguments, whose product is the number of runs.
        count = checks.count("replications × rate_draws", count, maximum=MAX_RUNS)
        spans = max(1, len(self.schedule.cuts) - 1)
        return np.zeros((spans, count, tally_size(self.dynamics.system)))

    def start_runs(self, seed: int, runs: range, totals: Floats) -> RunBatch:
        """A batch of runs, for the caller to step. They fill their rows of `totals`."""
        batch = RunBatch(self.dynamics, self.schedule, len(runs))
        batch.start(Lineup(seeds=[seed], numbers=[], runs=runs.stop), runs, totals)
        return batch

    def as_runs(self, totals: Floats) -> Runs:
        dynamics = self.dynamics
        conditional = self.dynamics.risk_model is not None
        return Runs.of(
            totals, dynamics.system, self.prices, dynamics.singly, conditional, self.outlasting
        )


class Simulator:
    """A system made ready for many simulations.

    Runs start from new and last `horizon` steps; with `whole_cycles`, they then finish their
    cycle, and are charged each step's chance of failure in place of the failures that happen.
    With `common`, run r of a seed meets the same randomness under every policy.

    A policy that renews single parts may have no cycles. Its runs get a warm-up, which `stretch`
    multiplies. Any other plays as if the system renewed all its parts together.

    Hidden rates are drawn from `belief` if it is given, and otherwise from the system's prior. With
    `described`, each observation ends with the system's drifts, spreads, prices and failure level.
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
        stretch: int = 1,
        described: bool = False,
    ) -> None:
        self.is_described = described
        self.system = system
        self._belief = belief
        self._stretch = stretch
        self.horizon = checks.count("horizon", horizon, maximum=MAX_HORIZON)
        self._threads = thread_count(threads)
        self._whole_cycles = whole_cycles
        self._common = common
        self._schedule = make_schedule(system, self.horizon, whole_cycles, common)
        self._setups: dict[tuple[bool, bool], Setup] = {}
        self.rates_are_drawn = make_learner(system, belief) is not None

    def setup(self, singly: bool, by_failed_part: bool = False) -> Setup:
        """The setup for policies that renew parts `singly`, or for those that do not.

        `by_failed_part` is for the paper's baseline, in which each failed part bears 1/N of a
        breakdown's price.
        """
        key = singly, by_failed_part
        if key not in self._setups:
            system = self.system
            schedule = self._schedule
            table = prices(system, singly, by_failed_part)
            outlasting = 0.0
            if singly and self._whole_cycles:
                schedule = without_cycles(schedule, system, self._stretch)
                outlasting = outlasting_share(system, schedule)
            elif by_failed_part:
                # The paper's baseline pays for a renewal in the interval that calls for it, even
                # the last. So the run takes one more decision, and is counted from step 0 to there.
                # With a stride of 1, a renewal does not skip ahead in the random numbers, as it
                # otherwise does to keep two policies' cycles in step.
                schedule = Schedule(
                    self.horizon, last_step=self.horizon + 1, stride=1, cuts=(0, self.horizon)
                )
            elif system.renews_parts and not (singly or system.pays_to_inspect):
                system = system.replace(renewal="all")
            conditional = self._whole_cycles
            dynamics = Dynamics(
                system, self._belief, conditional, singly, described=self.is_described
            )
            self._setups[key] = Setup(dynamics, schedule, table, outlasting)
        return self._setups[key]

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
        """Play `count` runs. With `stochastic`, an agent samples its actions if it can.

        A trained agent is refused if it was trained on other observations, such as those of a
        wrapper, unless the user has `vouched` for it.
        """
        if isinstance(policy, CompiledPolicy):
            return self._run_rules([policy], count, [seed], progress)[0]
        if isinstance(policy, BuiltInPolicy):
            policy.require_actions(self.system)
        player = Player(policy, self.system, stochastic)
        with seeded_agents(seed):
            if self.system.renews_parts:
                # Show it a new system, to learn whether it answers with an entry for each slot.
                player.find_kind(Engine(self.setup(False).dynamics, 1).observe())
            try:
                return self._run_player(player, count, seed, progress, vouched)
            except RenewsParts:
                # The policy has turned out to renew single parts. The player now knows it.
                return self._run_player(player, count, seed, progress, vouched)

    def run_together(
        self, policies: Sequence[Policy], count: int, seeds: Sequence[int]
    ) -> list[Runs] | None:
        """What `run` gives for each, from blocks that they share.

        A search has only a few runs at each point, which would leave a block nearly empty. The
        answer is None unless all are rules with the same code, and their runs are few enough.
        """
        rules = [policy for policy in policies if isinstance(policy, CompiledPolicy)]
        kinds = {(type(rule), rule.as_code(self.system)[0]) for rule in rules}
        if len(rules) < len(policies) or len(kinds) > 1 or len(rules) * count > _MOST_TOGETHER:
            return None
        return self._run_rules(rules, count, seeds, silent)

    def _run_rules(
        self, rules: Sequence[CompiledPolicy], count: int, seeds: Sequence[int], progress: Progress
    ) -> list[Runs]:
        rule = rules[0]
        is_papers_baseline = isinstance(rule, ComponentReplacement)
        if not is_papers_baseline:
            rule.require_actions(self.system)
        checks.count("replications × rate_draws", count, maximum=MAX_RUNS)
        setup = self.setup(rule.renews_parts, is_papers_baseline)
        numbers = [each.as_code(self.system)[1] for each in rules]

        def play(schedule: Schedule, runs: range) -> Floats:
            """The tallies of these runs of every rule. With several, `runs` must start at 0."""
            rows = range(runs.start, len(rules) * runs.stop)
            report = progress if len(rows) > 1 else silent
            play_rows = functools.partial(
                self._play_rule,
                setup._replace(schedule=schedule),
                rule,
                Lineup(seeds, numbers, runs.stop),
                rows,
                report,
            )
            try:
                return play_rows()
            except Recompiled:
                # The rule divided by 0, and will now be compiled to allow that as NumPy does.
                return play_rows()

        totals = None
        if len(rules) == 1 and self._has_independent_cycles(setup, rule):
            totals = play_in_lanes(self.system, setup.schedule, count, play)
        if totals is None:
            totals = play(setup.schedule, range(count))
        return [setup.as_runs(own) for own in np.split(totals, len(rules), axis=1)]

    def _has_independent_cycles(self, setup: Setup, policy: CompiledPolicy) -> bool:
        """Whether a long run may be cut into *lanes*: shorter runs that are played side by side.

        Drawn rates and a policy's memory link one cycle to the next. Common random numbers tie each
        cycle to its position in the run.
        """
        if self._common or self.rates_are_drawn or policy.remembers_on(self.system):
            return False
        # With single renewals there may be no cycles. Under paid inspection the first differs from
        # the rest: the readings of a run's first interval are paid for, and none is made just after
        # a replacement.
        return not (setup.dynamics.singly or self.system.pays_to_inspect)

    def _play_rule(
        self, setup: Setup, policy: CompiledPolicy, lineup: Lineup, rows: range, progress: Progress
    ) -> Floats:
        """The tallies of these rows, as [span, row, entry]."""
        system = self.system
        schedule = setup.schedule
        count = len(rows)
        totals = setup.blank_totals(rows.stop)
        # A run goes on for up to about a life past its horizon, to finish its cycle.
        work = count * system.size * (schedule.horizon + system.life)
        threads = min(self._threads, math.ceil(work / _THREAD_WORK))
        most_copies = np.clip(_BLOCK_PARTS // system.size, *_BLOCK_LIMITS)
        chunks_per_thread = math.ceil(count / threads / most_copies)
        copies = math.ceil(count / threads / chunks_per_thread)
        if copies > _VECTOR:
            # Round up to a whole number of vectors.
            copies += -copies % _VECTOR
        chunks = [rows[first : first + copies] for first in range(0, count, copies)]

        def make_batch(chunk: range) -> RunBatch:
            one_seed = len(set(lineup.seeds)) == 1
            return RunBatch(setup.dynamics, schedule, len(chunk), policy, one_seed)

        # Making a batch compiles, so the first is made in the thread that Ctrl-C can reach.
        first = make_batch(chunks[0])
        batches: dict[tuple[int, int], RunBatch] = {}

        def play(chunk: range, cancelled: Flags) -> None:
            # The first chunk also checks that a user's compiled rule acts as it does in Python.
            is_first = chunk.start == rows.start
            # A thread plays its chunks in the same batch, one after another.
            key = threading.get_ident(), len(chunk)
            if key not in batches:
                batches[key] = first if is_first else make_batch(chunk)
            batches[key].start(lineup, chunk, totals)
            batches[key].play(cancelled, is_first)

        run_in_threads(play, chunks, threads, progress)
        return totals[:, rows.start :]

    def _run_player(
        self, player: Player, count: int, seed: int, progress: Progress, vouched: bool
    ) -> Runs:
        setup = self.setup(player.renews_parts)
        totals = setup.blank_totals(count)
        schedule = setup.schedule
        length = schedule.last_step if schedule.cuts else schedule.horizon
        if isinstance(player.policy, Trained):
            player.policy.require_fit(*setup.dynamics.observation_bounds, vouched)

        def play(runs: range, control: Controller) -> None:
            batch = setup.start_runs(seed, runs, totals)
            steps = 0
            seen = batch.observe()
            while not batch.finished:
                seen = batch.step(control(seen))
                steps += 1
                if steps % _STEPS_BETWEEN_REPORTS == 0:
                    progress(runs.start + len(runs) * min(1, steps / length), count)

        play_all(player, count, min(_MOST_COPIES, _MOST_PARTS // self.system.size), play)
        return setup.as_runs(totals)


def play_all(player: Player, count: int, copies: int, play: Callable[[range, Any], None]) -> None:
    """Play `count` runs: side by side where that cannot mix them up, else one after another."""
    batches = split(count, 1 if is_one_at_a_time(player.policy) else copies)
    if len(batches[0]) > 1 and player.may_hide_memory:
        # The first batch is watched, to see whether the policy carries one episode into another.
        # If it does, every run is played again alone, by the policy as it was before any of this.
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
