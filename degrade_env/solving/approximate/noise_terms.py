"""The functions of one step's increments from which its martingale penalty is made.

The value network gives each term a weight that depends on the post-decision state, and the penalty
is their weighted sum. Each term has the mean 0 given that state, so the penalty has too.

With ε a slot's increment less its drift, and s its spread, the terms are, in order:

    bins    by bin of slots, the sum of ε
    bins    by bin, the sum of (ε² − s²) / 4s
    2       weighted means over the slots of the life that ε uses up. The weights are the 4th and
            the 16th powers of the closeness, and so favour the slots that are first due.

The life that ε uses up is ε m / (d + m / 10), where d is the slot's drift and m the mean of all the
slots'. A *bin* holds neighbours in `setting.order`, which ranks the slots by group and then by
falling drift. Each slot has its own unless there are very many.

A slot is *due* when its wear is two spreads short of D. Its *closeness* is 1 / (2 + t), where t is
the steps from the post-decision state until then, and at least −1. Every term is in units of
`UNIT` × D, a quarter of D, as the network's inputs are.

The terms and their scales are chosen by judgement, and saved policies depend on all of them.
"""

from degrade_env.solving.approximate.features import UNIT, Singles
from degrade_env.solving.approximate.setting import Setting, mean_drift
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import helper

# This share of the mean drift is added to a slot's, so that a very slow slot has no huge term.
_DRIFT_FLOOR = 0.1
# A sum of weights starts at this, so that it is never 0.
_TINY = 1e-300
# The 4 in (ε² − s²) / 4s. It only scales that term.
_SQUARE_DIVISOR = 4


def noise_term_count(bins: int) -> int:
    return 2 * bins + 2


@helper
def fill_noise_terms(
    setting: Setting, bins: int, increments: Floats, closeness: Floats, terms: Singles
) -> None:
    """Fill `terms`, which is in single precision. `increments` and `closeness` are by slot."""
    terms[:] = 0.0
    squares_start = bins
    means_start = 2 * bins
    size = len(increments)
    wear_unit = setting.failure_level * UNIT
    square_unit = _SQUARE_DIVISOR * wear_unit
    average_drift = mean_drift(setting)
    broad_weights = _TINY
    sharp_weights = _TINY
    broad_sum = 0.0
    sharp_sum = 0.0
    for rank in range(size):
        slot = setting.order[rank]
        # Each bin takes about size / bins ranks in a row.
        its_bin = rank * bins // size
        noise = increments[slot] - setting.drift[slot]
        spread = setting.spread[slot]
        terms[its_bin] += noise / wear_unit
        if spread > 0:
            terms[squares_start + its_bin] += (noise**2 / spread - spread) / square_unit
        floored_drift = setting.drift[slot] + _DRIFT_FLOOR * average_drift
        life_used = noise * average_drift / floored_drift / wear_unit
        # The 16th power heeds little but the closest slot. The 4th heeds the next ones too.
        broad_weight = closeness[slot] ** 4
        sharp_weight = broad_weight**4
        broad_weights += broad_weight
        broad_sum += broad_weight * life_used
        sharp_weights += sharp_weight
        sharp_sum += sharp_weight * life_used
    terms[means_start] = broad_sum / broad_weights
    terms[means_start + 1] = sharp_sum / sharp_weights
