"""Renewing single parts: which go together, and how a failed one shows.

A failed part shows the system's `failed_reading`. That is the failure level or, where readings err,
a value so far beyond it that no working part is read as high. A system's `set_labels` have a number
for each slot, which is equal for the slots of one set.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from degrade_env.model.system import System
from degrade_env.support.arrays import Flags, Integers
from degrade_env.support.native.compiling import helper
from degrade_env.support.native.structs import IntVector, Struct

# What an action can ask for a slot: to keep its part, renew it, or pay to have it read.
KEEP, RENEW, READ = range(3)
# A part worn by less than this share of the failure level is as good as new, so rules and advice
# see no gain in renewing it. It is a round number, chosen by judgement.
AS_NEW = 0.02
# A failed part's reading may have been rounded to single precision, whose steps are up to 1.2e-7.
_ROUNDING = 2e-7


@dataclass(frozen=True, eq=False)
class Renewal(Struct):
    """What compiled code needs to know of a system's sets and failures.

    Attributes:
        leaders: for each slot, the first of its set. Empty if there are no sets.
        failed_reading: what a failed part shows until it is renewed.
        tolerated: how many parts can have failed without a breakdown.
        failed_from: the least reading that tells of a failed part: `failed_reading`, less rounding.
    """

    leaders: IntVector
    failed_reading: float
    failed_from: float
    tolerated: int


def make_renewal(system: System) -> Renewal:
    leaders = set_leaders(system) if system.sets else np.empty(0, np.int64)
    return Renewal(leaders, system.failed_reading, _failed_from(system), system.tolerated)


def set_leaders(system: System) -> Integers:
    """For each slot, the first slot of its set."""
    _, first, labels = np.unique(system.set_labels, return_index=True, return_inverse=True)
    return first[labels]


@helper
def join_sets(renewal: Renewal, marks: Any, copies: int) -> None:
    """Mark every slot of a set in which any slot is marked, in place.

    `marks` is [slot, copy], with 1 for a part that is to be renewed and otherwise 0.

    The first pass gathers the marks in each set's leader, and the second hands them out again.
    """
    for is_handing_out in range(2):
        for slot in range(len(renewal.leaders)):
            member = marks[slot]
            leader = marks[renewal.leaders[slot]]
            source, target = (leader, member) if is_handing_out else (member, leader)
            for copy in range(copies):
                target[copy] |= source[copy]


def with_sets(system: System, renewed: Flags) -> Flags:
    """The flags, spread to whole sets as by `join_sets`. Their last axis is the slot."""
    labels = system.set_labels
    # A product of boolean matrices is true where any slot with the same label is flagged.
    return np.asarray(renewed @ np.equal.outer(labels, labels))


def shows_failure(system: System, readings: Any) -> Flags:
    return np.asarray(readings >= _failed_from(system))


def is_broken_down(system: System, readings: Any) -> Flags:
    return np.asarray(shows_failure(system, readings).sum(axis=-1) > system.tolerated)


def _failed_from(system: System) -> float:
    return system.failed_reading * (1 - _ROUNDING)
