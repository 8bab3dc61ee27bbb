"""A batch of runs, one in each copy of a block, kept to a schedule."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from degrade_env.model.wear.belief import Learner, draw_drifts
from degrade_env.policies.compiler.decider import Decider
from degrade_env.policies.compiler.policy import CompiledPolicy
from degrade_env.policies.sight import NOT_SHOWN, Sight
from degrade_env.simulation.driver import Driver, step_counter
from degrade_env.simulation.engine import Dynamics, Engine
from degrade_env.simulation.stages.normals import make_noise, scramble, scramble_by_copy, transform
from degrade_env.simulation.stages.schedule import Schedule, Timetable, keep_schedule
from degrade_env.simulation.stages.window import Window, keep_window
from degrade_env.simulation.tally import CUT_OFF, STEPS
from degrade_env.support.arrays import Flags, Floats, Integers, Observations
from degrade_env.support.native.compiling import Call
from degrade_env.support.native.structs import zeros

# This many runs draw their hidden rates from one generator, in turn.
_RUNS_A_GENERATOR = 64
# The steps of a slot between two looks at whether the work is cancelled: a few milliseconds.
_BURST = 1_000_000


class Lineup(NamedTuple):
    """Some members of a family, each of which plays `runs` runs. A *row* counts through them all.

    Attributes:
        seeds, numbers: each member's. A policy in Python has no numbers.
    """

    seeds: Sequence[int]
    numbers: Sequence[tuple[float, ...]]
    runs: int

    def split(self, rows: range) -> Iterator[tuple[int, range, slice]]:
        """Each member that has some of these rows, with its runs and their places in `rows`."""
        for member in range(rows.start // self.runs, (rows.stop - 1) // self.runs + 1):
            origin = member * self.runs
            first, end = max(rows.start, origin), min(rows.stop, origin + self.runs)
            yield (
                member,
                range(first - origin, end - origin),
                slice(first - rows.start, end - rows.start),
            )


class Batch:
    """With a `rule`, `play` takes the runs to their end. Without, `step` takes Python's actions."""

    def __init__(
        self,
        dynamics: Dynamics,
        schedule: Schedule,
        copies: int,
        rule: CompiledPolicy | None = None,
        one_seed: bool = True,
    ) -> None:
        self.schedule = schedule
        self.engine = engine = Engine(dynamics, copies)
        block = engine.block
        posterior = engine.posterior
        steps_left = step_counter()
        self._noise = make_noise(block)
        totals = np.zeros(block.tally.shape[::-1])
        clock = zeros(1, kind=np.int64)
        running = zeros(copies, kind=np.int64)
        self._timetable = Timetable(self._noise, *schedule[:3], clock, running, totals, steps_left)
        # A memoryview gives a Python integer faster than an array does.
        self._clock = clock.data
        self._window: Window | None = None
        calls: list[Call] = [(keep_schedule, self._timetable), *engine.acting()]
        if schedule.cuts:
            cuts = np.array(schedule.cuts)
            sums = zeros(len(schedule.cuts), *block.tally.shape)
            timing = cuts, schedule.ramp, schedule.stride, clock
            self._window = Window(self._noise, engine.visit, *timing, sums)
            calls = [*calls[1:], (keep_window, self._window)]
        calls.append((scramble if one_seed else scramble_by_copy, self._noise))
        calls += [(transform, self._noise), *engine.wearing()]
        self._decider: Decider | None = None
        if rule is None:
            calls += self.engine.showing()
        else:
            expected = posterior.expected if posterior else NOT_SHOWN
            marks = block.renewing if dynamics.singly else None
            sight = Sight(
                block.readings, engine.estimates, block.ages, block.order, expected, marks
            )
            self._decider = decider = rule.decider(
                dynamics.system, sight, block.actions, steps_left
            )
            estimating = engine.estimating() if decider.sees_estimates else []
            calls = [*estimating, *decider.deciding, *decider.following, *calls]
        self._driver = Driver(calls, steps_left)

    def start(self, lineup: Lineup, rows: range, totals: Floats) -> None:
        """Begin these rows' runs. When they are over, their tallies fill those rows of `totals`.

        That is [span, row, entry], with one span unless the schedule's cuts make more.
        """
        learner = self.engine.dynamics.learner
        for member, runs, copies in lineup.split(rows):
            seed = lineup.seeds[member]
            self.engine.restart(copies, _drifts(learner, seed, runs) if learner else None)
            self._noise.start(copies, seed, runs)
            if self._decider:
                self._decider.frame.numbers.T[copies] = lineup.numbers[member]
        self._timetable.clock[0] = 0
        self._timetable.running[:] = 1
        if self._window:
            self._window.sums[:] = 0.0
        self._totals = totals[:, rows.start : rows.stop]
        self.finished = False

    def observe(self) -> Observations:
        return self.engine.observe()

    def step(self, actions: Integers) -> Observations:
        self.engine.take(actions)
        self._advance(1)
        return self.engine.display.observations.copy()

    def play(self, cancelled: Flags, is_first: bool) -> None:
        """The first batch of a simulation stops now and then, to hold the rule against Python."""
        decider = self._decider
        schedule = self.schedule
        clock = self._clock
        assert decider is not None
        decider.forget()
        checks = decider.steps_to_check(schedule.horizon) if is_first else []
        burst = 1 + _BURST // self.engine.block.wear.size
        for stop in itertools.chain(sorted(checks), [schedule.last_step]):
            while clock[0] < stop and not self.finished:
                if cancelled[0]:
                    return
                self._advance(min(burst, stop - clock[0]))
                decider.require_actions()
            if stop in checks:
                decider.check_sample()

    def _advance(self, steps: int) -> None:
        due = self._clock[0] + steps
        self._driver.run(steps)
        now = self._clock[0]
        if now == self.schedule.last_step or (now < due and not self._timetable.running.any()):
            self._finish()

    def _finish(self) -> None:
        table = self._timetable
        tally = self.engine.block.tally
        self.finished = True
        if self._window is None:
            self._totals[:] = np.where(table.running[:, None], tally.T, table.totals)
            if self.schedule.last_step > self.schedule.horizon:
                self._totals[..., CUT_OFF] = table.running
        else:
            spans = np.diff(self._window.sums, axis=0).transpose(0, 2, 1)
            self._totals[:] = spans * (self.schedule.horizon / spans[-1, 0, STEPS])


def _drifts(learner: Learner, seed: int, runs: range) -> Floats:
    """The runs' true drifts, which do not depend on how they are split into batches."""
    first, skipped = divmod(runs.start, _RUNS_A_GENERATOR)
    groups = range(first, (runs.stop - 1) // _RUNS_A_GENERATOR + 1)
    drawn = [
        draw_drifts(
            np.random.default_rng([group, seed]),
            learner,
            min(_RUNS_A_GENERATOR, runs.stop - group * _RUNS_A_GENERATOR),
        )
        for group in groups
    ]
    return np.concatenate(drawn)[skipped:]
