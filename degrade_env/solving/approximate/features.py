"""Features of the post-decision state: the value network's inputs, if all parts renew together.

The post-decision state is the wear, by slot, after an action and before the interval's increments.
A `Setting` holds the system's numbers. With hidden rates its `drift` and `order` are changed for
the rates at hand, while its `life` stays that of the nominal rates.

A slot is *due* when its wear is two spreads short of D. With t the steps until then at its drift,
cut off below at −1, its *closeness* is 1 / (2 + t). That runs from 1 for an overdue slot toward 0.

The slots are *ranked* one group after another, and within a group by falling drift: `setting.order`
holds the slot at each rank. The ranks are cut into *bins* of nearly equal size, with no regard to
the groups, so a bin may straddle two.

The inputs, in order:

    4           how soon the first slot would be due after a reallocation
    4           how soon the first slot is due as the parts stand
    2           the mean wear, and the mean drift
    3 × bins    by bin: the wear, the wear after a reallocation, and the closeness
    2 × bins    by bin, and only with hidden rates: the drift, and the spread

The features and their scales are chosen by judgement. Saved policies depend on all of them.
"""

import math

import numpy as np
from numpy.typing import NDArray

from degrade_env.solving.approximate.setting import Setting, mean_drift
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import helper

Singles = NDArray[np.float32]

# Shares of D, closenesses and shares of a life are divided by this, to make them of the order of 1.
# The network's outputs are scaled by it too.
UNIT = 0.25
# Beyond this many slots, neighbours in speed share a bin, which keeps the network small.
MOST_BINS = 24
# A slot is due when its wear is this many spreads short of D.
_DUE_MARGIN = 2.0
# The time until a slot is due is cut off at this many lives.
_MOST_LIVES = 3
# It is never less than this many steps.
_OVERDUE = -1.0
# The 2 in the closeness, which makes that 1 for an overdue slot.
_CLOSENESS_OFFSET = 1 - _OVERDUE
# Wear is centred on this share of D, the middle of its range.
_MID_WEAR = 0.5
# This share of the mean drift is added to each slot's, so that none is 0.
_DRIFT_FLOOR = 1e-9

# The index at which each line of the table above starts, and that of the mean drift.
_DUE_IF_REALLOCATED = 0
_DUE_IN_PLACE = 4
_MEAN_WEAR = 8
_LOG_MEAN_DRIFT = 9
_BY_BIN = 10
# The four inputs on how soon the first slot is due.
_GREATEST_CLOSENESS, _EXACT_TIME, _BROADLY_SMOOTHED_TIME, _SHARPLY_SMOOTHED_TIME = range(4)
# The features that have an input for each bin. The last two are for hidden rates.
_WEAR, _REALLOCATED_WEAR, _CLOSENESS, _RELATIVE_DRIFT, _RELATIVE_SPREAD = range(5)


def feature_count(bins: int, sees_rates: bool) -> int:
    last_feature = _RELATIVE_SPREAD if sees_rates else _CLOSENESS
    return _BY_BIN + bins * (last_feature + 1)


@helper
def fill_inputs(
    setting: Setting,
    bins: int,
    sees_rates: bool,
    wear: Floats,
    reallocated: Floats,
    closeness: Floats,
    inputs: Singles,
) -> None:
    """Fill the network's `inputs` for `wear`, and each slot's `closeness` at that wear.

    `reallocated` is the same wear after a reallocation. `sees_rates` is true with hidden rates.
    The closeness is kept for `noise_terms.py`, which weights each slot's noise by it.
    """
    inputs[:] = 0.0
    size = len(wear)
    level = setting.failure_level
    average_drift = mean_drift(setting)
    # Each call fills the first four inputs of its slice. Both fill `closeness`, so the one for
    # `wear` comes last.
    _fill_due_inputs(setting, reallocated, average_drift, closeness, inputs[_DUE_IF_REALLOCATED:])
    _fill_due_inputs(setting, wear, average_drift, closeness, inputs[_DUE_IN_PLACE:])
    # A bin's input is the sum over its slots, divided by the mean number of slots in a bin.
    weight = bins / size
    for rank in range(size):
        slot = setting.order[rank]
        # Each bin takes about size / bins ranks in a row. A feature's bins lie side by side.
        bin_index = rank * bins // size
        offset = _BY_BIN + bin_index
        centred_wear = (wear[slot] / level - _MID_WEAR) / UNIT
        inputs[_MEAN_WEAR] += centred_wear / size
        inputs[offset + _WEAR * bins] += weight * centred_wear
        reallocated_share = reallocated[slot] / level
        inputs[offset + _REALLOCATED_WEAR * bins] += weight * (reallocated_share - _MID_WEAR) / UNIT
        inputs[offset + _CLOSENESS * bins] += weight * closeness[slot] / UNIT
        if sees_rates:
            spread = setting.spread[slot]
            relative_drift = setting.drift[slot] / average_drift - 1
            inputs[offset + _RELATIVE_DRIFT * bins] += weight * relative_drift
            inputs[offset + _RELATIVE_SPREAD * bins] += weight * spread / (average_drift + spread)
    # This is 0 at the nominal rates.
    inputs[_LOG_MEAN_DRIFT] = math.log(average_drift * setting.life / level)


@helper
def _fill_due_inputs(
    setting: Setting, wear: Floats, average_drift: float, closeness: Floats, inputs: Singles
) -> None:
    """Fill four inputs on how soon the first slot is due if nothing is done, and `closeness`.

    The 4-norm and the 16-norm of the closeness are smooth versions of its greatest value.
    """
    current_life = setting.failure_level / average_drift
    greatest = 0.0
    sum_of_4th_powers = 0.0
    sum_of_16th_powers = 0.0
    for slot in range(len(wear)):
        room = setting.failure_level - wear[slot] - _DUE_MARGIN * setting.spread[slot]
        steps_until_due = room / (setting.drift[slot] + _DRIFT_FLOOR * average_drift)
        steps_until_due = min(max(steps_until_due, _OVERDUE), _MOST_LIVES * current_life)
        closeness[slot] = 1 / (_CLOSENESS_OFFSET + steps_until_due)
        fourth_power = closeness[slot] ** 4
        greatest = max(greatest, closeness[slot])
        sum_of_4th_powers += fourth_power
        sum_of_16th_powers += fourth_power**4
    inputs[_GREATEST_CLOSENESS] = greatest / UNIT
    inputs[_EXACT_TIME] = _scaled_time(greatest, current_life)
    inputs[_BROADLY_SMOOTHED_TIME] = _scaled_time(_fourth_root(sum_of_4th_powers), current_life)
    sixteen_norm = _fourth_root(_fourth_root(sum_of_16th_powers))
    inputs[_SHARPLY_SMOOTHED_TIME] = _scaled_time(sixteen_norm, current_life)


@helper
def _scaled_time(closeness: float, life: float) -> float:
    """4 (2 + t) / (2 + life) − 1, for the time t until due that has this closeness.

    It is 3 at t = life, and near −1 at t = 0 if the life is long.
    """
    return 1 / closeness / (life + _CLOSENESS_OFFSET) / UNIT - 1


@helper
def _fourth_root(value: float) -> float:
    return math.sqrt(math.sqrt(value))
