"""A compiled policy at work on a block, and held to what its function means in Python.

Compiled arithmetic is not quite Python's. `guards.py` stops a rule at the differences that we know
of. For any other, some of its answers are worked out again by the uncompiled function.

A `Sight` holds the arrays that the policy reads, and a `Frame` all that its stage works on. BROKEN
is the answer of a rule that raised or gave no action. *Marks* are its requests for single slots:
KEEP, RENEW or READ. A rule is at first *strict*: dividing by 0 stops it.

A policy's `Code` makes its stage, and has its uncompiled function as `python`. Only code that
`is_users` is checked, and not the library's own. Its `form` says how the function is called. A
policy's *numbers* are its parameters, such as L and M, and its *tracking* is its own Kalman filter.
"""

import reprlib
import sys
from typing import Any

import numpy as np

from degrade_env.model.acting.actions import checked_action
from degrade_env.model.acting.moves import group_ends
from degrade_env.model.acting.renewal import KEEP, READ, RENEW, make_renewal
from degrade_env.model.dynamics import sorting_network
from degrade_env.model.observation import layout_of
from degrade_env.model.system import System
from degrade_env.model.wear.exposure import make_parts
from degrade_env.policies.compiler.code import Code
from degrade_env.policies.compiler.frames import BROKEN, WORK_ROWS, Frame, Marking, Slots
from degrade_env.policies.compiler.functions import place_of
from degrade_env.policies.sight import NOT_SHOWN, Sight
from degrade_env.policies.tracking import Recall, Tracking, make_tracking
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.checks import InputError
from degrade_env.support.native.compiling import Call
from degrade_env.support.native.structs import zeros
from degrade_env.support.users_code import describe_error

# These round numbers were chosen by judgement. They trade time in Python against the chance that a
# difference goes unseen.
# A check replays this many copies.
_SAMPLE = 8
# A simulation makes up to `_MANY_CHECKS` checks until the rule has passed `_PROBATION` in all. It
# then makes just one, since `optimize` runs a thousand short simulations.
_MANY_CHECKS = 64
_PROBATION = 256
# Sums can round differently when compiled, and so tip a tie. A difference counts as a tie if it
# goes away in any of `_NUDGES` replays, with the observation changed by about the share `_TIE`.
_TIE = 1e-9
_NUDGES = 16


class Recompiled(Exception):
    """The rule stopped at a division that is no fault in NumPy.

    The caller catches this and tries again with a new decider, whose rule is not strict.
    """


class Decider:
    """A policy's stages and their frame, for one block.

    `actions` has an entry for each copy. `steps_left` is the driver's count of the steps still to
    run, which the stage sets to 0 to stop the driver if the rule gives no action.

    Attributes:
        deciding: the calls that fill `actions`. After them, call `require_actions`.
        following: the calls that then tell a policy's tracking what was done.
        sees_estimates: whether the sight's estimates must be up to date before it decides. They
            are the wear's standard deviations under paid inspection, or the belief of hidden rates.
    """

    def __init__(
        self,
        code: Code,
        numbers: tuple[float, ...],
        system: System,
        sight: Sight,
        actions: Integers,
        steps_left: Integers,
    ) -> None:
        self.tracking = None
        if code.form.recall is not Recall.NO_ESTIMATES:
            self.tracking = make_tracking(system, sight, actions, code.form.recall)
        self.frame = _make_frame(code, numbers, system, sight, actions, steps_left, self.tracking)
        self._code = code
        self._was_strict = code.is_strict
        tracks_deviations = self.tracking is not None and system.pays_to_inspect
        self.sees_estimates = len(self.frame.estimates) > 0 or tracks_deviations
        self.stage = code.stage_for(self.frame)
        self.deciding: list[Call] = [(self.stage, self.frame)]
        self.following: list[Call] = []
        # A screen is a quick first stage, which picks out the copies that the rule is asked about.
        if code.form.screen:
            self.deciding.insert(0, (code.form.screen, self.frame))
        if self.tracking:
            self.deciding = [*self.tracking.taking_in(), *self.deciding]
            self.following = self.tracking.following()

    def forget(self) -> None:
        """Clear what the rule and its tracking keep from step to step."""
        self.frame.memory[:] = 0.0
        if self.tracking:
            self.tracking.forget()

    def require_actions(self) -> None:
        """Raise the rule's fault, if it gave no action for some copy."""
        if self._code.is_users and BROKEN in self.frame.actions:
            raise self._fault(int(np.argmax(self.frame.actions == BROKEN)))

    def steps_to_check(self, horizon: int) -> list[int]:
        """The steps of a simulation at which to call `check_sample`."""
        if not self._code.is_users:
            return []
        if self._code.checks >= _PROBATION:
            # One step, which moves from 1/8 to 7/8 of the horizon over seven checks, and repeats.
            eighths = self._code.checks % 7 + 1
            return [horizon * eighths // 8]
        # Steps that are evenly spread in their logarithm.
        return list({int(horizon ** (check / _MANY_CHECKS)) - 1 for check in range(_MANY_CHECKS)})

    def check_sample(self) -> None:
        """Decide, compare some of the actions with Python's, and leave the memory as it was."""
        if not self._code.is_users:
            return
        frame = self.frame
        memory = self.frame.memory.copy()
        self.stage(frame)
        frame.memory[:] = memory
        self.require_actions()
        self._code.checks += 1
        # The sample is spread over the copies in order of their actions, so that it holds the
        # lowest and the highest. A rare action is the likelier to come from a branch that was not
        # yet tried.
        ranked = np.argsort(frame.actions, kind="stable")
        ranks = np.linspace(0, frame.copies - 1, min(_SAMPLE, frame.copies)).astype(int)
        for copy in ranked[ranks]:
            if self._replay(copy) != self._answer(copy) and not self._is_a_tie(copy):
                raise self._fault(copy)

    def _is_a_tie(self, copy: int) -> bool:
        """Whether Python gives the compiled answer for some observation very near this one."""
        if self._replay(copy) == [BROKEN]:
            return False
        nudges = np.random.default_rng(0).normal(0, _TIE, (_NUDGES, len(self.frame.seen)))
        return any(self._replay(copy, 1 + nudge) == self._answer(copy) for nudge in nudges)

    def _answer(self, copy: int) -> list[int]:
        """The compiled rule's action, and then its marks."""
        action = int(self.frame.actions[copy])
        marking = self.frame.marking
        if marking is None:
            return [action]
        return [action, *marking.marks[:, copy].tolist()]

    def _replay(self, copy: int, scale: Any = 1.0) -> list[int]:
        """Python's action and marks, for the copy's observation times `scale`."""
        try:
            action = checked_action(self._in_python(copy, scale))
        except Exception:
            return [BROKEN]
        marking = self.frame.marking
        if marking is None:
            return [action]
        # The replay has set the flags `renew` and `read`. `marking.reading` is the mark to give a
        # slot that asks to be read.
        unless_renewed = np.where(marking.read, marking.reading, KEEP)
        return [action, *np.where(marking.renew, RENEW, unless_renewed).tolist()]

    def _in_python(self, copy: int, scale: Any = 1.0) -> Any:
        """What the uncompiled function returns for this copy."""
        form = self._code.form
        keywords = {"slots": self._slots(copy)} if form.takes_slots else {}
        pairs = zip(self.frame.numbers[:, copy].tolist(), form.whole, strict=True)
        numbers = [int(number) if is_whole else number for number, is_whole in pairs]
        with np.errstate(all="ignore"):
            return self._code.python(self._seen(copy) * scale, *numbers, **keywords)

    def _slots(self, copy: int) -> Slots:
        """The copy's `slots` as the compiled rule gets them, with no part asked for yet."""
        frame = self.frame
        # `expected` is the belief's mean drift as [slot, copy], and is empty if rates are known.
        has_hidden_rates = len(frame.expected) > 0
        # As in compiled code, the fields that a rule has no use for are None.
        marking: Any = frame.marking
        renew: Any = None
        read: Any = None
        tracking: Any = None
        if marking is not None:
            renew = marking.renew
            read = marking.read
            renew[:] = False
            read[:] = False
        return Slots(
            order=frame.order[copy if has_hidden_rates else 0].copy(),
            group_ends=frame.group_ends,
            drift=(frame.expected[:, copy] if has_hidden_rates else frame.drift).copy(),
            spread=frame.spread,
            reading_error=frame.reading_error,
            failure_level=frame.failure_level,
            scratch=frame.scratch,
            memory=frame.memory[:, copy].copy(),
            exchanges=frame.exchanges,
            age=_column(frame.ages, copy),
            parts=frame.parts,
            renew=renew,
            read=read,
            marking=marking,
            tracking=tracking,
            copy=copy,
            sources=frame.sources,
        )

    def _seen(self, copy: int) -> Floats:
        """The copy's observation, cut to the length that the rule is shown."""
        frame = self.frame
        columns = [_column(rows, copy) for rows in (frame.readings, frame.estimates, frame.ages)]
        return np.concatenate(columns)[: len(frame.seen)]

    def _fault(self, copy: int) -> Exception:
        """What is wrong with the rule here. Compiled code cannot say, so Python runs it again."""
        function = self._code.python
        compiled = self.frame.actions[copy]
        shown = np.array2string(self._seen(copy), precision=4, threshold=12, separator=", ")
        opening = f"the rule {function.__name__} gave no action for the observation {shown}."
        try:
            answer, place = _traced(function, lambda: self._in_python(copy))
        except Exception as error:
            return InputError(f"{opening} {describe_error(error)}")
        try:
            action = checked_action(answer)
        except InputError:
            cause = f"It returned {reprlib.repr(answer)}, and an action is the integer 0, 1 or 2"
            return InputError(f"{opening} {cause}\n{place}")
        # Python gave an action where the strict code stopped, as when NumPy divides by 0. So the
        # rule is tried again without that strictness.
        if compiled == BROKEN and self._was_strict:
            self._code.is_strict = False
            return Recompiled()
        in_python = f"{action}"
        in_code = "none" if compiled == BROKEN else f"{compiled}"
        if action == compiled:
            in_python += f" with the marks {self._replay(copy)[1:]}"
            in_code += f" with {self._answer(copy)[1:]}"
        return InputError(
            f"the rule {function.__name__} means something else when compiled. For the observation "
            f"{shown}, Python gives the action {in_python}, and the compiled rule "
            f"{in_code}. Compiled, an integer has 64 bits and "
            "no negative powers (write 2.0**-n), a variable that is ever a float is always one "
            "(try int(...) on the answer), and NumPy's booleans add up as numbers (write int(...) "
            f"for that). Or leave out @rule: any function is a policy\n{place}"
        )


def _make_frame(
    code: Code,
    numbers: tuple[float, ...],
    system: System,
    sight: Sight,
    actions: Integers,
    steps_left: Integers,
    tracking: Tracking | None,
) -> Frame:
    """A frame in which every copy has these numbers. `frames.py` describes its fields.

    A rule keeps `form.memory` numbers for each slot. One that is `wear_only` sees only readings.
    """
    form = code.form
    size = system.size
    copies = len(actions)
    ends = group_ends(system)
    layout = layout_of(system, rates=len(sight.expected) > 0)
    drift, scratch = zeros(2, size)
    drift[:] = system.drift
    numbers_by_copy = zeros(len(numbers), copies)
    numbers_by_copy.T[:] = numbers
    return Frame(
        copies=copies,
        readings=sight.readings,
        estimates=NOT_SHOWN if form.wear_only else sight.estimates,
        ages=sight.ages,
        estimates_from=layout.estimates.start,
        ages_from=layout.ages.start,
        parts=make_parts(system),
        order=sight.order,
        expected=sight.expected,
        memory=zeros(form.memory * size, copies),
        numbers=numbers_by_copy,
        group_ends=ends,
        exchanges=sorting_network(ends),
        spread=system.spread,
        reading_error=system.reading_errors,
        failure_level=system.failure_level,
        actions=actions,
        steps_left=steps_left,
        seen=zeros(size if form.wear_only else layout.width),
        age=zeros(len(sight.ages)),
        drift=drift,
        kept=zeros(form.memory * size),
        scratch=scratch,
        work=zeros(WORK_ROWS, copies),
        sources=np.zeros((1, size)),
        tracking=tracking,
        marking=None if sight.marks is None else _make_marking(system, sight.marks),
    )


def _make_marking(system: System, marks: Integers) -> Marking:
    renew, read = zeros(2, system.size, kind=bool)
    return Marking(
        renewal=make_renewal(system),
        marks=marks,
        reading=READ if system.pays_to_inspect else KEEP,
        renew=renew,
        read=read,
        left=zeros(*marks.shape),
    )


def _column(rows: Floats, copy: int) -> Floats:
    """One copy's entries of a [row, copy] array, which has no rows if the system lacks them."""
    return rows[:, copy].copy() if len(rows) else np.empty(0)


def _traced(function: Any, run: Any) -> tuple[Any, str]:
    """What `run` returns, and a text that points to the line at which `function` returned."""
    line = None
    usual = sys.getprofile()

    def watch(frame: Any, event: str, _: Any) -> None:
        nonlocal line
        if event == "return" and frame.f_code is function.__code__:
            line = frame.f_lineno

    sys.setprofile(watch)
    try:
        return run(), place_of(function, line)
    finally:
        sys.setprofile(usual)
