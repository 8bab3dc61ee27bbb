"""A policy that is compiled code with its numbers, whether a user's or the library's.

The `Code` is a policy's compiled rule, and the *numbers* are its parameters, such as L and M.

An action is 0 (wait), REALLOCATE or REPLACE; or it is a row, with a *mark* for each slot (keep,
renew or read) and last whether to reallocate.

A `Sight` holds the arrays that the policy reads, and its `marks` as [slot, copy]. Those are None
unless the policy acts on single slots. A `Decider` holds the policy's stages, and their struct, the
`frame`. Its `deciding` stages fill the actions and the marks. Its `following` stages then renew and
move the parts in the policy's own Kalman filter, its `tracking`, if it has one.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from degrade_env.model.acting.renewal import RENEW
from degrade_env.model.dynamics import REALLOCATE, REPLACE
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate
from degrade_env.policies.base import BuiltInPolicy, Controller
from degrade_env.policies.compiler.code import Code
from degrade_env.policies.compiler.decider import Decider, Recompiled
from degrade_env.policies.sight import Observed, Sight
from degrade_env.policies.tracking import Recall
from degrade_env.support.arrays import Integers
from degrade_env.support.checks import InputError

# A controller compares a user's rule with Python on each of its `_FIRST_CALLS`, and then once in
# `_CALLS_BETWEEN_CHECKS`: a prime, to miss no phase of a cycle. Both were chosen by judgement.
_FIRST_CALLS = 16
_CALLS_BETWEEN_CHECKS = 101


class CompiledPolicy(BuiltInPolicy):
    @abstractmethod
    def as_code(self, system: System) -> tuple[Code, tuple[float, ...]]:
        """The code that plays the policy on this system, and the numbers to give it."""

    @property
    def part_limit(self) -> float | None:
        """The wear at which each part is renewed by itself, if the policy does only that."""
        return None

    def decider(
        self, system: System, sight: Sight, actions: Integers, steps_left: Integers
    ) -> Decider:
        """The stages that play the policy inside a simulation, and write into its `actions`.

        `steps_left` is the driver's counter. A rule that gives no action sets it to 0, to stop.
        """
        return Decider(*self.as_code(system), system, sight, actions, steps_left)

    def controller(self, system: System) -> Controller:
        self.require_actions(system)
        return CompiledController(*self.as_code(system), system)

    def controller_from(self, system: System, known: Estimate, is_current: bool) -> Controller:
        """A controller for episodes under way. Only a filter of every reading uses `known`."""
        self.require_actions(system)
        code, numbers = self.as_code(system)
        remembers = code.form.recall is Recall.EVERY_READING
        start = (known, is_current) if remembers else None
        return CompiledController(code, numbers, system, start)


class CompiledController:
    """The policy's stages, on a block that is filled from observations.

    Args:
        start: for episodes that are under way, the parts' estimates, and whether those already
            include the readings that the policy is shown next.
    """

    _decider: Decider

    def __init__(
        self,
        code: Code,
        numbers: tuple[float, ...],
        system: System,
        start: tuple[Estimate, bool] | None = None,
    ) -> None:
        self._code = code
        self._numbers = numbers
        self._system = system
        self._start = start
        self._shape: tuple[int, ...] = ()
        self._calls = 0
        # A decision is carried out on the filter's estimates only once the next observation comes,
        # so that `overrule` can still change it.
        self._is_pending = False

    def overrule(self, done: Integers) -> None:
        """Tell the filter what was really done after the last observations, in place of its choice.

        `done` is the user's `previous_action`: an integer or a row for each copy.
        """
        if not self._is_pending:
            return
        actions = self._decider.frame.actions
        marks = self._observed.sight.marks
        if len(done) != len(actions):
            raise InputError(f"previous_action needs {len(actions)} actions, not {len(done)}")
        if done.ndim == 1:
            actions[:] = done
            return
        by_slot = done[:, :-1]
        # The last entry is 0 or 1, which are also the actions of waiting and reallocating.
        moves = done[:, -1]
        renewed = by_slot == RENEW
        renews_all = renewed.all(axis=1)
        renews_just_some = renewed.any(axis=1) & ~renews_all
        if marks is None and renews_just_some.any():
            raise InputError(
                "this policy renews all the parts or none, and cannot follow just some"
            )
        actions[:] = np.where(renews_all, REPLACE, moves)
        if marks is not None:
            marks[:] = by_slot.T

    def __call__(self, observations: Any) -> Integers:
        seen = np.asarray(observations)
        if self._is_pending:
            self._is_pending = False
            for stage, struct in self._decider.following:
                stage(struct)
        # The first batch, or one of another shape, starts afresh with arrays that fit it.
        if seen.shape != self._shape:
            self._observed = Observed(self._system, seen.shape, self._code.marks)
            self._shape = seen.shape
            self._make_decider()
        self._observed.fill(seen)
        self._calls += 1
        # What the rule keeps from step to step is saved, in case it has to decide again.
        memory = self._decider.frame.memory.copy()
        try:
            return self._decide()
        except Recompiled:
            # The rule divided by 0. It decides again, compiled to allow that as NumPy does.
            self._make_decider()
            self._decider.frame.memory[:] = memory
            return self._decide()

    def _decide(self) -> Integers:
        decider = self._decider
        if self._calls <= _FIRST_CALLS or self._calls % _CALLS_BETWEEN_CHECKS == 0:
            decider.check_sample()
        for stage, struct in decider.deciding:
            stage(struct)
        # This raises an error if a user's rule gave no action for some copy.
        decider.require_actions()
        self._is_pending = bool(decider.following)
        actions = decider.frame.actions
        marks = self._observed.sight.marks
        if marks is None:
            return actions.copy()
        by_slot = np.where(actions == REPLACE, RENEW, marks).T
        return np.column_stack([by_slot, actions == REALLOCATE])

    def _make_decider(self) -> None:
        actions = np.zeros(self._shape[0], np.int64)
        # There is no driver to stop here, so nothing reads this counter.
        steps_left = np.zeros(1, np.int64)
        sight = self._observed.sight
        self._decider = Decider(self._code, self._numbers, self._system, sight, actions, steps_left)
        if self._start is not None and self._decider.tracking:
            self._decider.tracking.resume(*self._start)
