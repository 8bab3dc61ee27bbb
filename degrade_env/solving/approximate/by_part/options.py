"""The few actions that are weighed at an inspection, of the 2ᴺ⁺¹ or more that there are.

They are a `Decision` whose axes are the episode and the option.
"""

import numpy as np

from degrade_env.model.acting.decision import Decision
from degrade_env.model.acting.moves import can_move
from degrade_env.model.system import System
from degrade_env.support.arrays import Flags, Floats, Integers

# Counts of parts go up by one at first, and then by this factor.
_GROWTH = 1.25


def acting_options(system: System, due: Floats, left: Floats, failed: Flags) -> Decision:
    """Renew the first k parts to be `due`; or the k with least life `left`, and reallocate.

    The first option does nothing that it need not.
    """
    units = len(set(system.set_labels.tolist()))
    counts = _ladder(units) if system.renews_parts else np.array([0, units])
    # There is no reason to reallocate new parts.
    ladders = [(due, counts), (left, counts[:-1])][: 1 + can_move(system)]
    renewed = np.concatenate([_ranks(system, k)[:, None] < n[:, None] for k, n in ladders], axis=1)
    if failed.any():
        forced = failed & (failed.sum(axis=1, keepdims=True) > system.tolerated)
        renewed |= (_least_in_sets(system, 1.0 - forced) == 0)[:, None]
    moves = np.tile(np.arange(renewed.shape[1]) >= len(counts), (len(due), 1))
    return Decision.to_renew(renewed, moves)


def reading_options(chosen: Decision, urgency: Floats) -> Decision:
    """Each chosen option with readings of its k most urgent slots, of those that can be read."""
    counts = _ladder(urgency.shape[-1])
    urgency = np.where(chosen.renewed, 0.0, urgency)
    ranks = np.where(urgency > 0, (-urgency).argsort().argsort(), counts[-1])
    read = (ranks[:, :, None] < counts[:, None]).reshape(len(ranks), -1, ranks.shape[-1])
    return Decision(
        chosen.renewed.repeat(len(counts), 1), read, chosen.moves.repeat(len(counts), 1)
    )


def _ladder(most: int) -> Integers:
    counts = [0]
    while counts[-1] < most:
        counts.append(min(most, max(counts[-1] + 1, int(counts[-1] * _GROWTH))))
    return np.array(counts)


def _ranks(system: System, keys: Floats) -> Integers:
    """For each slot, how many sets have a lesser key than its own."""
    if not system.sets:
        return keys.argsort().argsort()
    _, leaders, labels = np.unique(system.set_labels, return_index=True, return_inverse=True)
    return _least_in_sets(system, keys)[:, leaders].argsort().argsort()[:, labels]


def _least_in_sets(system: System, keys: Floats) -> Floats:
    keys = keys.copy()
    labels = system.set_labels
    for label in range(len(system.sets or ())):
        members = labels == label
        keys[:, members] = keys[:, members].min(axis=1, keepdims=True, initial=np.inf)
    return keys
