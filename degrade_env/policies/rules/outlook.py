"""How a rule looks ahead: a part's wear after some intervals in a slot, and whether that is safe.

A rule with a `Tracking`, which is a Kalman filter for each part, goes by its estimates. One without
takes the readings, `seen`, for the wear. A *part* is numbered by the slot that it is in now. It is
*unsafe* if its mean coming wear, plus `margin` standard deviations, passes the failure level.

`slots` describes one copy of the system, whose number in its block is `slots.copy`. `slots.parts`
tells how parts age, and the `variation` of their factors. Two arrays of the tracking are used:

- `carried.columns` is [column, slot, copy], and moves with the parts. The present estimates start
  at the column `FIRST_ESTIMATE`, and `WEAR` is the offset of their mean wear.
- `ahead` is [WEAR or WEAR_VARIANCE, slot, copy], for each part after one more interval in place.
"""

from typing import Any

from degrade_env.model.acting.renewal import KEEP
from degrade_env.model.dynamics import reallocate
from degrade_env.model.system import System
from degrade_env.model.wear.exposure import coming_increment
from degrade_env.model.wear.tracker import (
    WEAR,
    WEAR_VARIANCE,
    is_unsafe,
    load_estimate,
    new_part,
    predict,
)
from degrade_env.policies.compiler.frames import LARGEST_GAP, Frame, Slots
from degrade_env.policies.rules.gaps import find_gaps, largest_gap
from degrade_env.policies.tracking import FIRST_ESTIMATE, Tracking
from degrade_env.support.arrays import Flags, Floats
from degrade_env.support.native.compiling import helper, stage


def needs_filter(system: System) -> bool:
    """Whether the history of readings tells more than the latest observation does."""
    # `part_fields` is empty unless parts age or differ.
    is_hidden = bool(system.reading_error or system.part_fields)
    # Under paid inspection the observation is a filter's estimate already.
    return is_hidden and not system.pays_to_inspect


@helper
def wear_now(tracking: Tracking | None, seen: Floats, slots: Slots, part: int) -> float:
    """A part's wear, as far as it is known."""
    if tracking is None:
        return float(seen[part])
    return float(tracking.carried.columns[FIRST_ESTIMATE + WEAR, part, slots.copy])


@helper
def wear_ahead(
    tracking: Tracking | None, seen: Floats, slots: Slots, part: int, slot: int, steps: float
) -> tuple[float, float]:
    """The mean and the variance of a part's wear after `steps` intervals in `slot`."""
    drift = steps * slots.drift[slot]
    slot_variance = steps * slots.spread[slot] ** 2
    if tracking is None:
        return seen[part] + drift, slot_variance
    if part == slot and steps == 1:
        # The tracking has worked out this commonest case already.
        ahead = tracking.ahead
        return ahead[WEAR, slot, slots.copy], ahead[WEAR_VARIANCE, slot, slots.copy]
    known = load_estimate(
        tracking.carried.columns, FIRST_ESTIMATE, part, slots.copy, slots.parts.variation
    )
    # The increment of an average part of this age, by the ageing curve.
    mean, variance = coming_increment(slots.parts, known.age, drift, slot_variance)
    # A part's increment is its factor times `mean`, so `mean` is also its leverage: its slope in
    # the factor. The part's age grows by the drift.
    then = predict(known, mean, variance, leverage=mean, lived=drift)
    return then.wear, then.wear_variance


@helper
def new_wear_ahead(slots: Slots, slot: int, steps: float) -> tuple[float, float]:
    """`wear_ahead` for a new part."""
    drift = steps * slots.drift[slot]
    slot_variance = steps * slots.spread[slot] ** 2
    mean, variance = coming_increment(slots.parts, age=0.0, drift=drift, variance=slot_variance)
    then = predict(new_part(slots.parts.variation), mean, variance, leverage=mean, lived=drift)
    return then.wear, then.wear_variance


@helper
def would_be_unsafe(
    seen: Floats, slots: Slots, part: int, slot: int, steps: float, margin: float
) -> bool:
    wear, variance = wear_ahead(slots.tracking, seen, slots, part, slot, steps)
    return is_unsafe(wear, variance, margin, slots.failure_level)


@helper
def sorted_into(slots: Slots, slot: int) -> int:
    """The part that the last `sort_parts` would put in this slot."""
    return int(slots.sources[0, slot])


@helper
def renew_with_set(slots: Slots, part: int) -> None:
    """Ask for a part and the rest of its set to be renewed, by their flags in `slots.renew`."""
    # `leaders` has the first slot of each slot's set, and is empty if there are no sets.
    leaders = slots.marking.renewal.leaders
    slots.renew[part] = True
    for other in range(len(leaders)):
        slots.renew[other] |= leaders[other] == leaders[part]


@helper
def count_unsafe(seen: Floats, slots: Slots, margin: float, is_moved: bool) -> int:
    """How many parts would be unsafe in one interval: in place, or where `sort_parts` puts them."""
    unsafe = 0
    for slot in range(len(slots.order)):
        part = sorted_into(slots, slot) if is_moved else slot
        unsafe += would_be_unsafe(seen, slots, part, slot, steps=1.0, margin=margin)
    return unsafe


@helper
def present_gap(seen: Floats, slots: Slots) -> float:
    """The largest gap in the wear, as far as that is known. It overwrites `slots.scratch`."""
    for slot in range(len(slots.order)):
        slots.scratch[slot] = wear_now(slots.tracking, seen, slots, slot)
    return largest_gap(slots.scratch, slots)


@helper
def sort_parts(seen: Floats, slots: Slots, renewed: Flags | None) -> None:
    """Try out a reallocation, in which the parts marked in `renewed` have no wear.

    The one row of `slots.sources` is left with the part that each slot would get. The parts are
    sorted by `seen` and not by their estimates, since that is how the system reallocates.
    """
    for slot in range(len(slots.order)):
        slots.scratch[slot] = seen[slot]
        slots.sources[0, slot] = slot
        if renewed is not None and renewed[slot]:
            slots.scratch[slot] = 0.0
    # This sorts the wear in `scratch`, and moves the parts' numbers in `sources` along with it.
    reallocate(slots.scratch, slots.order, slots.exchanges, slots.sources)


@stage
def screen_calm_copies(frame: Frame) -> None:
    """Put 1 in `frame.actions` for the copies that a rule must be asked about, and 0 for the rest.

    Most inspections are *calm*: they show too few unsafe parts and too small a gap to act on. This
    stage saves time by finding those for a whole block, before the rule runs on the other copies.

    `frame` holds the block's observations and its actions. `frame.numbers` is [parameter, copy],
    and the rule's first two parameters must be its gap limit L and its margin k.
    """
    tracking: Any = frame.tracking
    gap_limit = frame.numbers[0]
    margin = frame.numbers[1]
    # The actions' row first serves to count each copy's unsafe parts, from 0 at the first slot.
    unsafe = frame.actions
    for slot in range(len(frame.spread)):
        wear = tracking.ahead[WEAR, slot]
        variances = tracking.ahead[WEAR_VARIANCE, slot]
        for copy in range(frame.copies):
            is_at_risk = is_unsafe(wear[copy], variances[copy], margin[copy], frame.failure_level)
            unsafe[copy] = (unsafe[copy] if slot else 0) + is_at_risk
        # A policy that renews single parts asks for them in `marks`, which is empty for any other.
        # A copy that the rule skips must not keep the marks of the last inspection.
        if len(tracking.marks):
            for copy in range(frame.copies):
                tracking.marks[slot, copy] = KEEP
    # This leaves each copy's largest gap in the estimated wear in a row of `frame.work`.
    find_gaps(frame, tracking.carried.columns[FIRST_ESTIMATE + WEAR])
    gaps = frame.work[LARGEST_GAP]
    # `tolerated` parts can fail without a breakdown. But a policy without marks, which can only
    # wait, reallocate or replace everything, acts on any unsafe part.
    tolerated = tracking.renewal.tolerated if len(tracking.marks) else 0
    for copy in range(frame.copies):
        frame.actions[copy] = (unsafe[copy] > tolerated) | (gaps[copy] > gap_limit[copy])
