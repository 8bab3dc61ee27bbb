"""What can be done at an inspection: renew these parts, then reallocate or not."""

from typing import Any, NamedTuple

import numpy as np

from degrade_env.model.acting.moves import sources
from degrade_env.model.acting.renewal import AS_NEW, renewal_price, with_sets
from degrade_env.model.dynamics import Action
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate, at_face_value
from degrade_env.support.arrays import Flags, Integers


class Plan(NamedTuple):
    """`sources` has, for each slot, the one whose part it gets after the renewals."""

    renewed: Flags
    sources: Integers

    @property
    def moves(self) -> bool:
        return bool((self.sources != np.arange(len(self.sources))).any())

    @property
    def action(self) -> Action:
        return Action.REPLACE if self.renewed.any() else Action(self.moves)

    def price(self, system: System) -> float:
        return float(renewal_price(system, self.renewed)) + self.moves * system.costs.reallocate

    def for_engine(self, system: System) -> Integers:
        return (
            np.r_[self.renewed, self.moves].astype(np.int64)
            if system.renews_parts
            else np.array(self.action)
        )

    def parts_after(self, system: System, known: Estimate) -> Estimate:
        new = at_face_value(system, np.zeros(system.size))
        return Estimate(*np.where(self.renewed, new, known)).moved(self.sources)


def make_plan(system: System, known: Estimate, renewed: Any, moves: bool) -> Plan:
    renewed = np.broadcast_to(renewed, system.size)
    left = np.where(renewed, 0.0, known.wear)
    return Plan(renewed, sources(system, left) if moves else np.arange(system.size))


def sensible_plan(system: System, known: Estimate, renewed: Any, moves: bool) -> Plan:
    """Failed parts are renewed, and one that is as good as new only with the rest of its set."""
    level = system.failure_level
    renewed = renewed | (known.wear >= level)
    if not system.renews_parts:
        return make_plan(system, known, renewed.any(), moves)
    # A spare's reading strays from new by the gauge's error alone.
    strays = 2 * np.sqrt(known.wear_variance.clip(0)) * (system.drift == 0)
    is_used = known.wear > np.minimum(AS_NEW * level + strays, level / 2)
    return make_plan(system, known, with_sets(system, renewed & is_used), moves)


def plan_for(system: System, known: Estimate, answer: Any) -> Plan:
    """From a policy's answer, which is one of the three actions or a row."""
    if np.ndim(answer):
        return sensible_plan(system, known, answer[:-1] != 0, bool(answer[-1]))
    return sensible_plan(system, known, answer == Action.REPLACE, answer == Action.REALLOCATE)


def three_plans(system: System, known: Estimate) -> dict[Action, Plan]:
    return {
        a: make_plan(system, known, a == Action.REPLACE, a == Action.REALLOCATE) for a in Action
    }


def alternatives(system: System, known: Estimate) -> list[Plan]:
    """The plans that renew the first parts to wear out, in their own slots or in any."""
    from degrade_env.solving.approximate.by_part.options import acting_options

    room = (system.failure_level - known.wear) / known.factor.clip(0.05)
    left = system.curve.age_at((system.curve.wear_at(known.age) + room).clip(0)) - known.age
    due = left / (system.drift + 1e-9 * system.drift.mean())
    options = acting_options(system, due[None], left[None], (room <= 0)[None])
    pairs = zip(options.renewed[0], options.moves[0], strict=True)
    plans = (sensible_plan(system, known, renewed, moves) for renewed, moves in pairs)
    return list({plan.for_engine(system).tobytes(): plan for plan in plans}.values())
