"""The decision rules, compiled so that the simulation kernel can call them."""

from typing import NamedTuple

import numpy as np

from degrade_env.model.dynamics import NOTHING, REALLOCATE, REPLACE, reallocate
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.compiling import compiled

MAX_GAP, MEAN_GAP, SLOT_AWARE = range(3)


class Rule(NamedTuple):
    kind: int
    gap_limit: float
    # M for a threshold rule, and k for the slot-aware one.
    wear_setting: float


@compiled
def decide(
    rule: Rule,
    wear: Floats,
    order: Integers,
    drift: Floats,
    spread: Floats,
    failure_level: float,
    scratch: Floats,
) -> int:
    if rule.kind == SLOT_AWARE:
        return _decide_by_slot(rule, wear, order, drift, spread, failure_level, scratch)
    worst, gap = _worst_wear_and_gap(wear, order)
    if worst >= rule.wear_setting:
        return REPLACE
    if rule.kind == MEAN_GAP and gap > rule.gap_limit:
        gap = _mean_gap(wear, order)
    return REALLOCATE if gap > rule.gap_limit else NOTHING


@compiled
def _decide_by_slot(
    rule: Rule,
    wear: Floats,
    order: Integers,
    drift: Floats,
    spread: Floats,
    failure_level: float,
    scratch: Floats,
) -> int:
    unsafe = _worst_outlook(wear, drift, spread, rule.wear_setting) > failure_level
    if not unsafe and _worst_wear_and_gap(wear, order)[1] <= rule.gap_limit:
        return NOTHING
    for slot in range(len(wear)):
        scratch[slot] = wear[slot]
    reallocate(scratch, order)
    still_unsafe = _worst_outlook(scratch, drift, spread, rule.wear_setting) > failure_level
    return REPLACE if still_unsafe else REALLOCATE


@compiled
def _worst_wear_and_gap(wear: Floats, order: Integers) -> tuple[float, float]:
    # A slot's largest gap is to the most worn of the faster slots, so one pass finds them all.
    worst, gap = wear[order[0]], 0.0
    for rank in range(1, len(wear)):
        here = wear[order[rank]]
        gap = max(gap, worst - here)
        worst = max(worst, here)
    return worst, gap


@compiled
def _mean_gap(wear: Floats, order: Integers) -> float:
    total = 0.0
    for slower in range(1, len(wear)):
        for faster in range(slower):
            total += max(0.0, wear[order[faster]] - wear[order[slower]])
    return total / (len(wear) * (len(wear) - 1) // 2)


@compiled
def _worst_outlook(wear: Floats, drift: Floats, spread: Floats, margin: float) -> float:
    worst = -np.inf
    for slot in range(len(wear)):
        worst = max(worst, wear[slot] + drift[slot] + margin * spread[slot])
    return worst


@compiled
def decide_all(
    rule: Rule,
    wear: Floats,
    order: Integers,
    drift: Floats,
    spread: Floats,
    failure_level: float,
    scratch: Floats,
    actions: Integers,
) -> None:
    for lane in range(len(wear)):
        actions[lane] = decide(
            rule, wear[lane], order[lane], drift[lane], spread, failure_level, scratch
        )
