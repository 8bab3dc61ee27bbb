"""The inputs of the value network by part: features of the state that an option leaves.

A part is *due* when its wear is two standard deviations short of D. With t the steps until then,
its *closeness* is 1 / (2 + t). A slot's *urgency* is how much a reading of it could tell: the
uncertainty of its wear one step on, over D, times that closeness. Slots are ranked by falling
drift within their groups, and neighbouring ranks share a *bin*.

The inputs, in order:

    3           the chance of a breakdown, the urgency of the unread slots, and the mean drift
    4           when the first few parts are due, as the option leaves them
    4           the same, if they were reallocated
    10          a histogram of the times until the parts are due in their slots
    10          the same, in a slot of the mean drift
    10          the first histogram for the slots to be read, weighted by their uncertainty
    9 × bins    sums over the slots of each bin

The features and their scales are chosen by judgement. Saved policies depend on all of them.
"""

import math
from typing import Any

from degrade_env.model.system import System
from degrade_env.solving.approximate.by_part.snapshot import (
    AGE,
    AGE_LEFT,
    FACTOR,
    FAILED,
    WEAR,
    WEAR_DEVIATION,
    PartsSnapshot,
)
from degrade_env.support.arrays import Flags, Floats, Integers
from degrade_env.support.native.compiling import helper

# Beyond this many slots, neighbours in speed share a bin, which keeps the network small.
_MOST_BINS = 10
# The inputs in a histogram.
_KNOTS = 10
# Times are cut off at this many lives.
_MOST_LIVES = 4.0
# This share of the mean drift is added to each slot's, so that none is 0.
DRIFT_FLOOR = 1e-9

# The positions of the inputs. From the fourth on, they are where several begin.
_ROOT_OF_RISK = 0
_UNREAD_URGENCY = 1
_MEAN_DRIFT = 2
_FIRST_DUE = 3
_FIRST_DUE_IF_REALLOCATED = 7
_DUE_HISTOGRAM = 11
_MEAN_SLOT_HISTOGRAM = _DUE_HISTOGRAM + _KNOTS
_READ_HISTOGRAM = _MEAN_SLOT_HISTOGRAM + _KNOTS
_BINS = _READ_HISTOGRAM + _KNOTS

# The four inputs on when the first few parts are due. The system breaks down with the first part
# beyond those that it tolerates, and one more part comes after that.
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
        placed: by slot, the part of the snapshot that the option leaves there.
        reallocated: the same, if the option also reallocated.
        read: by slot, whether the option reads it.
        risk: the option's chance of a breakdown.
        scratch: room for two rows of `tolerated` + 2 numbers.
    """
    size = len(placed)
    bins = min(size, _MOST_BINS)
    level = snapshot.failure_level
    longest = _MOST_LIVES * snapshot.life
    # A histogram's axis is the root of the time, so that it is finest for what is soon due.
    axis_scale = 1 / math.sqrt(longest + 1)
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

        deviation = part[WEAR_DEVIATION] / level
        uncertainty = deviation + snapshot.spread[episode, slot] / level
        urgency[slot] = (1 - part[FAILED]) * uncertainty / (2 + due)

        position = math.sqrt(due + 1) * axis_scale
        due_in_mean_slot = _steps_until_due(part, mean_drift, longest)
        position_in_mean_slot = math.sqrt(due_in_mean_slot + 1) * axis_scale
        _add_to_histogram(inputs[_DUE_HISTOGRAM:], position, 1.0)
        _add_to_histogram(inputs[_MEAN_SLOT_HISTOGRAM:], position_in_mean_slot, 1.0)

        bin_inputs = inputs[_BINS + _INPUTS_A_BIN * (rank * bins // size) :]
        bin_inputs[_BIN_WEAR] += part[WEAR] / level
        bin_inputs[_BIN_CLOSENESS] += 1 / (2 + due)
        bin_inputs[_BIN_WEAR_IF_REALLOCATED] += part_if_reallocated[WEAR] / level
        bin_inputs[_BIN_WEAR_DEVIATION] += deviation
        bin_inputs[_BIN_FAILED] += part[FAILED]
        bin_inputs[_BIN_FACTOR] += part[FACTOR]
        bin_inputs[_BIN_AGE] += part[AGE] / level
        bin_inputs[_BIN_RELATIVE_DRIFT] += drift / mean_drift
        if read[slot]:
            _add_to_histogram(inputs[_READ_HISTOGRAM:], position, uncertainty)
            bin_inputs[_BIN_READ_URGENCY] += urgency[slot]
        else:
            inputs[_UNREAD_URGENCY] += urgency[slot]

    tolerated = snapshot.tolerated
    _fill_first_due(inputs[_FIRST_DUE:], soonest, tolerated, longest)
    _fill_first_due(inputs[_FIRST_DUE_IF_REALLOCATED:], soonest_if_reallocated, tolerated, longest)
    # This is 1 at the nominal rates, without ageing.
    inputs[_MEAN_DRIFT] = mean_drift * snapshot.life / level
    # The fourth root spreads out the small chances, which are those that matter.
    inputs[_ROOT_OF_RISK] = math.sqrt(math.sqrt(risk))


@helper
def _steps_until_due(part: Floats, drift: float, longest: float) -> float:
    """The steps until a part is due at this drift: from −1, as for a failed one, to `longest`."""
    if part[FAILED]:
        return -1.0
    return min(max(float(part[AGE_LEFT]) / drift, -1.0), longest)


@helper
def _keep_least(least: Floats, value: float) -> None:
    """Insert `value` in the rising list `least`, and drop whichever is then the greatest."""
    place = len(least)
    while place > 0 and least[place - 1] > value:
        if place < len(least):
            least[place] = least[place - 1]
        place -= 1
        least[place] = value


@helper
def _add_to_histogram(histogram: Any, position: float, weight: float) -> None:
    """Share `weight` between the two knots nearest to a position from 0 to 1.

    The inputs thus change smoothly with the position.
    """
    # Just under 1, there is still a knot above.
    place = min(position, 0.999999) * (_KNOTS - 1)
    knot = int(place)
    histogram[knot] += weight * (knot + 1 - place)
    histogram[knot + 1] += weight * (place - knot)


@helper
def _fill_first_due(inputs: Any, soonest: Floats, tolerated: int, longest: float) -> None:
    """Fill four inputs from `soonest`, the least times until a part is due in rising order."""
    breakdown_time = soonest[tolerated]
    inputs[_BREAKDOWN_CLOSENESS] = 1 / (2 + breakdown_time)
    inputs[_BREAKDOWN_TIME] = breakdown_time / longest
    inputs[_FIRST_PART_TIME] = soonest[0] / longest
    inputs[_NEXT_PART_TIME] = soonest[tolerated + 1] / longest
