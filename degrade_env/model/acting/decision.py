"""What is done at an inspection, and its price.

Parts are renewed, then perhaps reallocated, and after the interval some slots may be read. An
environment takes that as one of three integers, or where parts are renewed singly as a row.
"""

import dataclasses
import itertools
from typing import Any, NamedTuple, Self

import numpy as np

from degrade_env.model.acting.moves import can_move, sources
from degrade_env.model.acting.renewal import READ, RENEW, with_sets
from degrade_env.model.dynamics import REALLOCATE, REPLACE, Action
from degrade_env.model.system import System
from degrade_env.support.arrays import Flags, Floats, Integers


class PriceList(NamedTuple):
    """What each thing costs. Where the parts go together, a visit's price includes them."""

    visit: float
    part: float
    reallocation: float
    reading: float


def price_list(system: System, singly: bool | None = None) -> PriceList:
    """`singly` says whether parts are renewed one at a time, if not as the system does."""
    costs = system.costs
    visit = costs.preventive
    part = 0.0
    if system.renews_parts if singly is None else singly:
        visit, part = costs.visit_and_part(system.size)
    return PriceList(visit, part, costs.reallocate, costs.inspect or 0.0)


def standing_cost(system: System) -> float:
    """Per unit of time, what every policy pays to read every slot at each inspection."""
    if system.pays_to_inspect:
        return 0.0
    return system.size * price_list(system).reading / system.interval


def without_standing_cost(system: System) -> System:
    """It changes no decision, so a solver leaves it out and adds it to its answer."""
    if system.pays_to_inspect or system.costs.inspect is None:
        return system
    return system.replace(costs=dataclasses.replace(system.costs, inspect=None))


class Decision(NamedTuple):
    """One, or an array of them: `renewed` and `read` have the slot as a further, last axis."""

    renewed: Flags
    read: Flags
    moves: Any

    @classmethod
    def to_renew(cls, renewed: Any, moves: Any = False) -> Self:
        renewed = np.asarray(renewed, bool)
        return cls(renewed, np.zeros_like(renewed), moves)

    @classmethod
    def of_action(cls, system: System, action: Any) -> Self:
        """From one of the three actions, or from one row."""
        if np.ndim(action) == 0:
            return cls.to_renew(np.full(system.size, action == REPLACE), action == REALLOCATE)
        return cls(action[:-1] == RENEW, action[:-1] == READ, action[-1] == REALLOCATE)

    def as_actions(self, system: System) -> Integers:
        """In the form that the system's environment takes."""
        if not system.renews_parts:
            return np.asarray(np.where(self.renewed[..., 0], REPLACE, self.moves))
        marks = RENEW * self.renewed + READ * self.read
        return np.concatenate([marks, np.asarray(self.moves)[..., None]], axis=-1)

    def price(self, system: System) -> Floats:
        prices = price_list(system)
        parts = self.renewed.sum(axis=-1)
        total = prices.visit * (parts > 0) + prices.part * parts + prices.reallocation * self.moves
        if prices.reading:
            total = total + prices.reading * self.read.sum(axis=-1)
        return np.asarray(total)

    def sources(self, system: System, readings: Floats, drift: Floats | None = None) -> Integers:
        """Of one decision: for each slot, the one whose part it gets after the renewals."""
        if not self.moves:
            return np.arange(system.size)
        return sources(system, np.where(self.renewed, 0.0, readings), drift)

    def at(self, *index: Any) -> Self:
        """Some of an array of decisions."""
        return type(self)(*(field[index] for field in self))


def action_prices(system: System) -> Floats:
    """Those of the three actions."""
    return np.array([Decision.of_action(system, action).price(system) for action in Action])


def every_decision(system: System) -> list[Decision]:
    """All that can be done where every slot is read, the least drastic first. For a few slots."""
    marks = np.array(list(itertools.product([False, True], repeat=system.size)))
    is_allowed = (with_sets(system, marks) == marks).all(axis=1)
    if not system.renews_parts:
        is_allowed &= marks.all(axis=1) | ~marks.any(axis=1)
    decisions = []
    for renewed in marks[is_allowed]:
        decisions.append(Decision.to_renew(renewed))
        if can_move(system) and not renewed.all():
            decisions.append(Decision.to_renew(renewed, moves=True))
    return decisions
