"""What is done at an inspection, and its price.

Parts are renewed, then perhaps reallocated, and after the interval some slots may be read. An
environment takes that in one of two forms:

- Where all the parts are renewed together, it is an `Action`: NOTHING (0), REALLOCATE (1) or
  REPLACE (2).
- Where they are renewed singly, which `system.renews_parts` says, it is a row. That has a *mark*
  for each slot, KEEP (0), RENEW or READ, and last 1 to reallocate or else 0.
"""

import dataclasses
import itertools
from typing import Any, NamedTuple, Self

import numpy as np

from degrade_env.model.acting.moves import can_move, sources
from degrade_env.model.acting.renewal import KEEP, READ, RENEW, with_sets
from degrade_env.model.dynamics import REALLOCATE, REPLACE, Action
from degrade_env.model.system import System
from degrade_env.support.arrays import Flags, Floats, Integers


class PriceList(NamedTuple):
    """What each thing costs.

    Where the N parts are renewed together, a visit costs c_p and includes them. Where they are
    renewed singly, a visit costs c_s and each part (c_p − c_s) / N. A reading is of one slot.
    """

    visit: float
    part: float
    reallocation: float
    reading: float


def price_list(system: System, singly: bool | None = None) -> PriceList:
    """The system's prices. `singly` overrides whether its parts are renewed one at a time.

    The simulator passes it, since a policy may renew all the parts together where it need not.
    """
    costs = system.costs
    if singly is None:
        singly = system.renews_parts
    if singly:
        visit, part = costs.visit_and_part(system.size)
    else:
        visit = costs.preventive
        part = 0.0
    return PriceList(visit, part, costs.reallocate, costs.inspect or 0.0)


def standing_cost(system: System) -> float:
    """Per unit of time, what every policy pays to read every slot at each inspection."""
    # Under paid inspection the policy chooses what to read, so readings are in a decision's price.
    if system.pays_to_inspect:
        return 0.0
    return system.size * price_list(system).reading / system.interval


def without_standing_cost(system: System) -> System:
    """The system with free readings, where every slot is read whatever the policy.

    The standing cost changes no decision, so a solver leaves it out and adds it to its answer.
    """
    if system.pays_to_inspect or system.costs.inspect is None:
        return system
    return system.replace(costs=dataclasses.replace(system.costs, inspect=None))


class Decision(NamedTuple):
    """One decision, or an array of them.

    Attributes:
        renewed, read: flags for the slots, which are a further, last axis.
        moves: whether the parts are reallocated.
    """

    renewed: Flags
    read: Flags
    moves: Any

    @classmethod
    def to_renew(cls, renewed: Any, moves: Any = False) -> Self:
        """The decision to renew these parts and to read none."""
        renewed = np.asarray(renewed, bool)
        return cls(renewed, np.zeros_like(renewed), moves)

    @classmethod
    def of_action(cls, system: System, action: Any) -> Self:
        """The decision that one of the three actions, or one row, stands for."""
        if np.ndim(action) == 0:
            return cls.to_renew(np.full(system.size, action == REPLACE), action == REALLOCATE)
        marks = action[:-1]
        return cls(renewed=marks == RENEW, read=marks == READ, moves=action[-1] == REALLOCATE)

    def as_actions(self, system: System) -> Integers:
        """The decisions in the form that the system's environment takes."""
        if not system.renews_parts:
            # The first slot's flag speaks for all. As an integer, `moves` is REALLOCATE or NOTHING.
            return np.asarray(np.where(self.renewed[..., 0], REPLACE, self.moves))
        # KEEP is 0, so the sum is whichever was asked. A slot must not be both renewed and read.
        marks = np.where(self.renewed, RENEW, KEEP) + np.where(self.read, READ, KEEP)
        return np.concatenate([marks, np.asarray(self.moves)[..., None]], axis=-1)

    def price(self, system: System) -> Floats:
        prices = price_list(system)
        parts = self.renewed.sum(axis=-1)
        # Each price is multiplied by how often it is paid, which for visits and moves is 0 or 1.
        visits = parts > 0
        total = prices.visit * visits + prices.part * parts + prices.reallocation * self.moves
        if prices.reading:
            total = total + prices.reading * self.read.sum(axis=-1)
        return np.asarray(total)

    def sources(self, system: System, readings: Floats, drift: Floats | None = None) -> Integers:
        """For each slot, the one whose part it gets after the renewals of a single decision.

        Parts are ranked by their `readings`, and slots by `drift`, or else by the system's own.
        """
        if not self.moves:
            return np.arange(system.size)
        return sources(system, np.where(self.renewed, 0.0, readings), drift)

    def at(self, *index: Any) -> Self:
        """Some of an array of decisions."""
        return type(self)(*(field[index] for field in self))


def action_prices(system: System) -> Floats:
    """The prices of doing nothing, of reallocating and of replacing."""
    return np.array([Decision.of_action(system, action).price(system) for action in Action])


def every_decision(system: System) -> list[Decision]:
    """All that can be done where every slot is read, from doing nothing to renewing every part.

    It goes through all 2^N subsets of the slots, so it serves only for a few.
    """
    subsets = np.array(list(itertools.product([False, True], repeat=system.size)))
    # `with_sets` extends a subset to whole sets, so those that it leaves alone split no set.
    is_allowed = (with_sets(system, subsets) == subsets).all(axis=1)
    if not system.renews_parts:
        is_allowed &= subsets.all(axis=1) | ~subsets.any(axis=1)
    decisions = []
    for renewed in subsets[is_allowed]:
        decisions.append(Decision.to_renew(renewed))
        # Moving parts that are all new would change nothing.
        if can_move(system) and not renewed.all():
            decisions.append(Decision.to_renew(renewed, moves=True))
    return decisions
