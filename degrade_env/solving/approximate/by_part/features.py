"""Features of the post-decision state: the inputs of the value network that follows each part.

This is value function approximation. An *option* is one candidate action at an inspection: which
parts to renew, whether to reallocate, and which slots to read after the interval. Its
*post-decision state* is the parts as it leaves them, before the interval's wear.

A part is *due* when its mean wear is two standard deviations short of D. That standard deviation is
√(variance of the error in its wear + the slots' mean squared spread). With t the steps until then,
its *closeness* is 1 / (2 + t). A slot's *uncertainty* is the standard deviation of that error plus
the slot's spread, over D. Its *urgency*, which is how much a reading could tell, is its uncertainty
times its closeness, or 0 if its part has failed.

The slots are *ranked* one group after another, and within a group by falling drift. The ranks are
cut into *bins* of nearly equal size, with no regard to the groups, so a bin may straddle two.

The inputs, in order:

    3           the chance of a breakdown, the urgency of the unread slots, and the mean drift
    4           when the first few parts are due, as the option leaves them
    4           the same, if they were reallocated
    10          a histogram of the times until the parts are due in their slots
    10          the same, in a slot of the mean drift
    10          the first histogram for the slots to be read, weighted by their uncertainty
    9 × bins    sums over the slots of each bin

Every option has the inputs "if reallocated", which show what a reallocation has to offer. For an
option that does reallocate, they describe the parts as it leaves them.

The features and their scales are chosen by judgement. Saved policies depend on all of them.
"""

import math
from typing import Any

from degrade_env.model.system import System
from degrade_env.solving.approximate.by_part.snapshot import (
    AGE,  # A part's age, in units of wear. It grows by the slot's drift in each step.
    AGE_LEFT,  # The age that it can still gain until it is due. Negative if it is overdue.
    FACTOR,  # The estimate of its factor.
    FAILED,  # 1 or 0.
    WEAR,  # The estimate of its wear.
    WEAR_DEVIATION,  # The standard deviation of that estimate's error.
    PartsSnapshot,
)
from degrade_env.support.arrays import Flags, Floats, Integers
from degrade_env.support.native.compiling import helper

# Up to this many slots, each has its own bin. Beyond it they share, to keep the network small.
_MOST_BINS = 10
# A histogram has an input for each of these evenly spaced points, from the position 0 to 1.
_KNOTS = 10
# Positions are cut off just under 1, so that each has a knot above it.
_LAST_POSITION = 0.999999
# The steps until a part is due are clipped to lie between `_OVERDUE` and `_MOST_LIVES` lives.
_OVERDUE = -1.0
_MOST_LIVES = 4.0
# The 2 in the closeness, which makes that 1 for an overdue part.
_CLOSENESS_OFFSET = 1 - _OVERDUE
# This share of the mean drift is added to each slot's, so that it can be divided by.
DRIFT_FLOOR = 1e-9

# The indices of the inputs. From `_FIRST_DUE` on, each is the first of several. A function
# that fills them is given the slice from there on, and writes only its own.
_ROOT_OF_RISK = 0
_UNREAD_URGENCY = 1
_MEAN_DRIFT = 2
_FIRST_DUE = 3
_FIRST_DUE_IF_REALLOCATED = 7
_DUE_HISTOGRAM = 11
_MEAN_SLOT_HISTOGRAM = _DUE_HISTOGRAM + _KNOTS
_READ_HISTOGRAM = _MEAN_SLOT_HISTOGRAM + _KNOTS
_BINS = _READ_HISTOGRAM + _KNOTS

# The four inputs on when the first few parts are due. If the system tolerates k failed parts, they
# are the closeness and the time of the (k + 1)th to be due, and the times of the 1st and (k + 2)th.
_BREAKDOWN_CLOSENESS, _BREAKDOWN_TIME, _FIRST_PART_TIME, _NEXT_PART_TIME = range(4)

# The inputs of one bin.
_BIN_WEAR = 0
_BIN_CLOSENESS = 1
_BIN_WEAR_IF_REALLOCATED = 2
_BIN_WEAR_DEVIATION = 3
_BIN_FAILED = 4
_BIN_FACTOR = 5
_BIN_AGE = 6
_BIN_READ_URGENCY = 7
_BIN_RELATIVE_DRIFT = 8
_INPUTS_A_BIN = 9


def input_count(system: System) -> int:
    return _BINS + _INPUTS_A_BIN * min(system.size, _MOST_BINS)


@helper
def fill_inputs(
    snapshot: PartsSnapshot,
    episode: int,
    placed: Integers,
    reallocated: Integers,
    read: Flags,
    risk: float,
    scratch: Floats,
    inputs: Any,
    urgency: Floats,
) -> None:
    """Fill `inputs`, which start at 0, and each slot's `urgency`, for one option in one episode.

    Args:
        snapshot: a batch of episodes at an inspection, before any option is taken. Its `parts` are
            by episode, part and column: one for each slot, and a last one that stands for any new
            part. `by_drift` holds the slot at each rank. `drift` and `spread` are those expected of
            each slot, which differ by episode if rates are hidden. `life` is the nominal system's.
        placed: by slot, the index in `snapshot.parts` of the part that the option leaves there.
        reallocated: the same, if the option also reallocated.
        read: by slot, whether the option reads it.
        risk: the option's chance of a breakdown in the coming interval.
        scratch: room for two rows of the k + 2 soonest times, with k = `snapshot.tolerated`.
        inputs: the network's inputs, in single precision.
        urgency: by slot. The policy uses it to choose which slots to consider reading.
    """
    size = len(placed)
    bins = min(size, _MOST_BINS)
    level = snapshot.failure_level
    longest = _MOST_LIVES * snapshot.life
    # A histogram's axis is √(t − _OVERDUE), scaled to end at 1. It is finest for what is soon due.
    axis_scale = 1 / math.sqrt(longest - _OVERDUE)
    mean_drift = 0.0
    for slot in range(size):
        mean_drift += snapshot.drift[episode, slot] / size
    scratch[:] = longest
    soonest = scratch[0]
    soonest_if_reallocated = scratch[1]

    for rank in range(size):
        slot = snapshot.by_drift[episode, rank]
        part = snapshot.parts[episode, placed[slot]]
        part_if_reallocated = snapshot.parts[episode, reallocated[slot]]
        drift = snapshot.drift[episode, slot] + DRIFT_FLOOR * mean_drift
        due = _steps_until_due(part, drift, longest)
        _keep_least(soonest, due)
        _keep_least(soonest_if_reallocated, _steps_until_due(part_if_reallocated, drift, longest))

        wear_error = part[WEAR_DEVIATION] / level
        uncertainty = wear_error + snapshot.spread[episode, slot] / level
        urgency[slot] = (1 - part[FAILED]) * uncertainty / (_CLOSENESS_OFFSET + due)

        position = math.sqrt(due - _OVERDUE) * axis_scale
        due_in_mean_slot = _steps_until_due(part, mean_drift, longest)
        position_in_mean_slot = math.sqrt(due_in_mean_slot - _OVERDUE) * axis_scale
        _add_to_histogram(inputs[_DUE_HISTOGRAM:], position, weight=1.0)
        _add_to_histogram(inputs[_MEAN_SLOT_HISTOGRAM:], position_in_mean_slot, weight=1.0)

        # Each bin takes about size / bins consecutive ranks.
        bin_index = rank * bins // size
        bin_start = _BINS + _INPUTS_A_BIN * bin_index
        bin_inputs = inputs[bin_start:]
        bin_inputs[_BIN_WEAR] += part[WEAR] / level
        bin_inputs[_BIN_CLOSENESS] += 1 / (_CLOSENESS_OFFSET + due)
        bin_inputs[_BIN_WEAR_IF_REALLOCATED] += part_if_reallocated[WEAR] / level
        bin_inputs[_BIN_WEAR_DEVIATION] += wear_error
        bin_inputs[_BIN_FAILED] += part[FAILED]
        bin_inputs[_BIN_FACTOR] += part[FACTOR]
        bin_inputs[_BIN_AGE] += part[AGE] / level
        bin_inputs[_BIN_RELATIVE_DRIFT] += drift / mean_drift
        if read[slot]:
            _add_to_histogram(inputs[_READ_HISTOGRAM:], position, weight=uncertainty)
            bin_inputs[_BIN_READ_URGENCY] += urgency[slot]
        else:
            inputs[_UNREAD_URGENCY] += urgency[slot]

    tolerated = snapshot.tolerated
    _fill_first_due(inputs[_FIRST_DUE:], soonest, tolerated, longest)
    _fill_first_due(inputs[_FIRST_DUE_IF_REALLOCATED:], soonest_if_reallocated, tolerated, longest)
    # This is the mean drift over the one that gives the nominal life.
    inputs[_MEAN_DRIFT] = mean_drift * snapshot.life / level
    # The fourth root spreads out the small chances, which are those that matter.
    inputs[_ROOT_OF_RISK] = math.sqrt(math.sqrt(risk))


@helper
def _steps_until_due(part: Floats, drift: float, longest: float) -> float:
    """The steps until a part is due at this drift. A failed part counts as overdue."""
    if part[FAILED]:
        return _OVERDUE
    return min(max(float(part[AGE_LEFT]) / drift, _OVERDUE), longest)


@helper
def _keep_least(least: Floats, value: float) -> None:
    """Insert `value` in the rising list `least`, and drop whichever is then the greatest."""
    place = len(least) - 1
    if value < least[place]:
        # This is one step of an insertion sort. The first entry to move up overwrites the greatest.
        while place > 0 and least[place - 1] > value:
            least[place] = least[place - 1]
            place -= 1
        least[place] = value


@helper
def _add_to_histogram(histogram: Any, position: float, weight: float) -> None:
    """Share `weight` between the two knots nearest to a position from 0 to 1.

    The inputs thus change smoothly with the position.
    """
    place = min(position, _LAST_POSITION) * (_KNOTS - 1)
    knot = int(place)
    histogram[knot] += weight * (knot + 1 - place)
    histogram[knot + 1] += weight * (place - knot)


@helper
def _fill_first_due(inputs: Any, soonest: Floats, tolerated: int, longest: float) -> None:
    """Fill four inputs from `soonest`, the least times until a part is due in rising order."""
    breakdown_time = soonest[tolerated]
    inputs[_BREAKDOWN_CLOSENESS] = 1 / (_CLOSENESS_OFFSET + breakdown_time)
    inputs[_BREAKDOWN_TIME] = breakdown_time / longest
    inputs[_FIRST_PART_TIME] = soonest[0] / longest
    inputs[_NEXT_PART_TIME] = soonest[tolerated + 1] / longest
