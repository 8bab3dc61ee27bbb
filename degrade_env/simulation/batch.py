"""A batch of runs, one in each copy of a block, kept to a schedule.

A run with cycles lasts `horizon` steps. If the schedule `finishes_cycles`, a `Timetable` then lets
it go on to the end of its cycle, but not past `last_step`, where it is marked as `CUT_OFF`.

Where no renewal of the whole system may ever come, the schedule has `cuts`, and a `Window` takes
over the clock from the timetable. It reads the running tally at each cut, as a sum over the next
`ramp` steps with bell-shaped weights, which smooths out nearly periodic visits. A *span* is what
was counted from one cut to the next. The last span is the run's result. The one before covers the
later half of the warm-up, and tells whether the cost had settled.

A tally has an entry for each thing that is counted, such as `STEPS`, reallocations and failures.

After a renewal, a run skips to the next multiple of `stride` in its stream of random numbers. That
keeps common random numbers in step between policies that renew at different times.
"""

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

# This many runs draw their hidden rates from one generator, in turn, which spares making one for
# each. Another number would change what a seed gives.
_RUNS_A_GENERATOR = 64
# The steps × slots × copies between two looks at whether the work is cancelled: a few milliseconds.
_BURST = 1_000_000


class Lineup(NamedTuple):
    """Some members of a family, each of which plays `runs` runs. A *row* counts through them all.

    Attributes:
        seeds, numbers: each member's seed and parameters. A policy in Python has no numbers.
        runs: how many each member plays. Row r is run r % runs of member r // runs.
    """

    seeds: Sequence[int]
    numbers: Sequence[tuple[float, ...]]
    runs: int

    def split(self, rows: range) -> Iterator[tuple[int, range, slice]]:
        """Each member that has some of these rows, with its runs and their places in `rows`."""
        for member in range(rows.start // self.runs, (rows.stop - 1) // self.runs + 1):
            origin = member * self.runs
            first = max(rows.start, origin)
            end = min(rows.stop, origin + self.runs)
            runs = range(first - origin, end - origin)
            places = slice(first - rows.start, end - rows.start)
            yield member, runs, places


class RunBatch:
    """An engine with its noise and its schedule.

    With a `rule`, `play` takes the runs to their end. Without, `step` takes Python's actions.
    `one_seed` promises that all the copies share a seed, which is quicker.

    A `Decider` holds the rule's stages: those for `deciding`, and those `following`, which tell the
    rule's own filter what was done. Its `frame` holds each copy's parameters.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        schedule: Schedule,
        copies: int,
        rule: CompiledPolicy | None = None,
        one_seed: bool = True,
    ) -> None:
        self.schedule = schedule
        self.engine = Engine(dynamics, copies)
        block = self.engine.block
        # The driver counts this down, and a stage stops the driver by making it 0.
        steps_left = step_counter()
        self._noise = make_noise(block)
        self._timetable = Timetable(
            noise=self._noise,
            horizon=schedule.horizon,
            last_step=schedule.last_step,
            stride=schedule.stride,
            clock=zeros(1, kind=np.int64),
            running=zeros(copies, kind=np.int64),
            totals=np.zeros((copies, len(block.tally))),
            steps_left=steps_left,
        )
        # A memoryview gives a Python integer faster than an array does.
        self._clock = self._timetable.clock.data
        self._window = self._make_window() if schedule.cuts else None
        self._decider = None if rule is None else self._make_decider(rule)
        self._driver = Driver(self._stages_of_a_step(one_seed), steps_left)

    def _make_window(self) -> Window:
        schedule = self.schedule
        return Window(
            noise=self._noise,
            visit=self.engine.visit,
            cuts=np.array(schedule.cuts),
            ramp=schedule.ramp,
            stride=schedule.stride,
            clock=self._timetable.clock,
            sums=zeros(len(schedule.cuts), *self.engine.block.tally.shape),
        )

    def _make_decider(self, rule: CompiledPolicy) -> Decider:
        """The rule, set to read the engine's own arrays and to fill its actions."""
        engine = self.engine
        block = engine.block
        sight = Sight(
            readings=block.readings,
            estimates=engine.estimates,
            ages=block.ages,
            # The slots, from the fastest.
            order=block.order,
            expected=engine.posterior.expected if engine.posterior else NOT_SHOWN,
            # Where parts are renewed singly, the rule writes here what it asks for each slot.
            marks=block.renewing if engine.dynamics.singly else None,
        )
        steps_left = self._timetable.steps_left
        return rule.decider(engine.dynamics.system, sight, block.actions, steps_left)

    def _stages_of_a_step(self, one_seed: bool) -> list[Call]:
        """Decide, act, draw the normals, and wear."""
        engine = self.engine
        decider = self._decider
        calls: list[Call] = []
        if decider is not None:
            if decider.sees_estimates:
                # These bring the rates' posterior, or the unread wear's deviations, up to date.
                calls += engine.estimating()
            calls += [*decider.deciding, *decider.following]
        if self._window is None:
            # The timetable may cancel the decision at step 0, so it goes before the action.
            calls += [(keep_schedule, self._timetable), *engine.acting()]
        else:
            # The window adds up the tally, which must have the action in it.
            calls += [*engine.acting(), (keep_window, self._window)]
        # These two stages make the random bits, and turn them into standard normals.
        calls.append((scramble if one_seed else scramble_by_copy, self._noise))
        calls.append((transform, self._noise))
        calls += engine.wearing()
        if decider is None:
            # A policy in Python needs the observations to be filled in.
            calls += engine.showing()
        return calls

    def start(self, lineup: Lineup, rows: range, totals: Floats) -> None:
        """Begin these rows' runs. When they are over, their tallies fill those rows of `totals`.

        That is [span, row, entry], with one span unless the schedule's cuts make more.
        """
        # There is a learner only with hidden rates. It holds their prior.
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
        """Take one step with these actions, and return the next observations."""
        self.engine.take(actions)
        self._advance(1)
        return self.engine.display.observations.copy()

    def play(self, cancelled: Flags, is_first: bool) -> None:
        """Play the runs to their end, unless they are cancelled.

        `cancelled` is one flag, which another thread may set. The first batch of a simulation stops
        now and then, to check that a user's compiled rule acts as it does in plain Python.
        """
        decider = self._decider
        schedule = self.schedule
        clock = self._clock
        assert decider is not None
        # Clear the rule's memory of any earlier runs.
        decider.forget()
        checks = decider.steps_to_check(schedule.horizon) if is_first else []
        burst = 1 + _BURST // self.engine.block.wear.size
        for stop in itertools.chain(sorted(checks), [schedule.last_step]):
            while clock[0] < stop and not self.finished:
                if cancelled[0]:
                    return
                self._advance(min(burst, stop - clock[0]))
                # This raises the rule's fault, if it gave no action for some copy.
                decider.require_actions()
            if stop in checks:
                decider.check_sample()

    def _advance(self, steps: int) -> None:
        due = self._clock[0] + steps
        self._driver.run(steps)
        now = self._clock[0]
        # The driver stops early when every run is over, but also when a rule has a fault.
        all_are_over = now < due and not self._timetable.running.any()
        if now == self.schedule.last_step or all_are_over:
            self._finish()

    def _finish(self) -> None:
        """Fill the runs' rows of the totals."""
        timetable = self._timetable
        tally = self.engine.block.tally
        self.finished = True
        if self._window is None:
            # A run that is over has handed its tally in, and the others stop where they are.
            self._totals[:] = np.where(timetable.running[:, None], tally.T, timetable.totals)
            if self.schedule.finishes_cycles:
                self._totals[..., CUT_OFF] = timetable.running
        else:
            spans = np.diff(self._window.sums, axis=0).transpose(0, 2, 1)
            # The window's weights do not add up to 1. The last span is `horizon` steps long in
            # every copy, so its weighted count of steps gives the scale.
            weighted_steps = spans[-1, 0, STEPS]
            self._totals[:] = spans * (self.schedule.horizon / weighted_steps)


def _drifts(learner: Learner, seed: int, runs: range) -> Floats:
    """The runs' true drifts, which do not depend on how they are split into batches."""
    first, skipped = divmod(runs.start, _RUNS_A_GENERATOR)
    groups = range(first, (runs.stop - 1) // _RUNS_A_GENERATOR + 1)
    drawn = []
    for group in groups:
        rng = np.random.default_rng([group, seed])
        count = min(_RUNS_A_GENERATOR, runs.stop - group * _RUNS_A_GENERATOR)
        drawn.append(draw_drifts(rng, learner, count))
    # The first group's generator had to draw for the runs before these too.
    return np.concatenate(drawn)[skipped:]
