"""The few actions that are weighed at an inspection, of the very many that there are.

Each of N parts can be kept or renewed, with or without a reallocation. That makes 2ᴺ⁺¹ actions, and
more if readings are paid for. The policy first judges the `acting_options` by its value network.
With paid inspection it then judges the `reading_options` of a shortlist of those.

An *option* is one such candidate action. The options are held in a `Decision`, by episode and
option: `moves` says whether it reallocates, and `renewed` and `read` have a flag for each slot.
Parts are renewed by the set, and a slot that is in none counts as a set of its own.
`system.set_labels` numbers each slot's set. Unless the system `renews_parts` singly, an option
renews all of them or none.

A part is *due* when its mean wear is two standard deviations short of D (`snapshot.py`). Its *age
left* is the age that it can gain until then, which does not depend on its slot. Its *steps until
due* are that age over its slot's drift.
"""

import numpy as np

from degrade_env.model.acting.decision import Decision
from degrade_env.model.acting.moves import can_move
from degrade_env.model.system import System
from degrade_env.support.arrays import Flags, Floats, Integers

# The counts of sets to renew or slots to read go up by one at first, and then by this ratio. By
# judgement: a smaller one misses fewer good options, and takes longer.
_COUNT_GROWTH = 1.25


def acting_options(
    system: System, steps_until_due: Floats, age_left: Floats, failed: Flags
) -> Decision:
    """The options of renewing and reallocating. The arrays are by episode and slot.

    For each of several k, one option renews the k sets that are first due in their slots. Another
    renews the k with the least age left and then reallocates, since the parts' present slots then
    do not matter. Every option also renews what a breakdown forces, and the first does no more.
    """
    set_count = len(set(system.set_labels.tolist()))
    none_or_all = np.array([0, set_count])
    counts = _counts_to_try(set_count) if system.renews_parts else none_or_all
    renewed = _least_sets(system, steps_until_due, counts)
    # Parts can move if any group has two slots or more.
    if can_move(system):
        # The last count renews every part, and there is no reason to reallocate new ones.
        before_reallocating = _least_sets(system, age_left, counts[:-1])
        renewed = np.concatenate([renewed, before_reallocating], axis=1)
    if failed.any():
        renewed |= _forced_renewals(system, failed)[:, None]
    episodes, options, _ = renewed.shape
    # The options that renew in place come first, one for each count.
    reallocates = np.arange(options) >= len(counts)
    # These options read no slot.
    return Decision.to_renew(renewed, np.tile(reallocates, (episodes, 1)))


def reading_options(chosen: Decision, urgency: Floats) -> Decision:
    """Each chosen option with readings of its k most urgent slots, for several k.

    `chosen` is the policy's shortlist: doing nothing, and the best of the other acting options.
    `urgency` is how much a reading could tell, by episode, chosen option and slot. It grows with
    the uncertainty of a part's wear and as the part comes due, and is 0 if the part has failed. The
    readings are taken after the coming interval. A renewed slot is not read, nor is one with no
    urgency.
    """
    episodes, _, size = urgency.shape
    counts = _counts_to_try(size)
    urgency = np.where(chosen.renewed, 0.0, urgency)
    # A slot is read if its rank is under k. One with no urgency ranks as `size`, beyond every k.
    ranks = np.where(urgency > 0, _ranks(-urgency), size)
    # As [episode, chosen option, k, slot].
    read = ranks[:, :, None] < counts[:, None]
    return Decision(
        renewed=chosen.renewed.repeat(len(counts), axis=1),
        read=read.reshape(episodes, -1, size),
        moves=chosen.moves.repeat(len(counts), axis=1),
    )


def _counts_to_try(most: int) -> Integers:
    """The values of k, from 0 to `most`."""
    counts = [0]
    while counts[-1] < most:
        following = max(counts[-1] + 1, int(counts[-1] * _COUNT_GROWTH))
        counts.append(min(most, following))
    return np.array(counts)


def _least_sets(system: System, keys: Floats, counts: Integers) -> Flags:
    """By episode, count k and slot, whether the slot's set is among the k with the least keys.

    The `keys` are the numbers to sort on, by episode and slot. A set's is the least of its slots'.
    """
    return _set_ranks(system, keys)[:, None] < counts[:, None]


def _forced_renewals(system: System, failed: Flags) -> Flags:
    """By episode and slot, whether the system is down and the slot's set has a failed part."""
    # `tolerated` parts may have failed without a breakdown.
    is_down = failed.sum(axis=1, keepdims=True) > system.tolerated
    may_stay = np.where(failed & is_down, 0.0, 1.0)
    # A set stays only if all of its parts may.
    return np.asarray(_least_in_sets(system, may_stay) == 0)


def _ranks(keys: Floats) -> Integers:
    """Each key's place in rising order along the last axis."""
    return keys.argsort().argsort()


def _set_ranks(system: System, keys: Floats) -> Integers:
    """For each slot, how many sets come before its own in the order of their least keys."""
    if not system.sets:
        return _ranks(keys)
    _, first_slots, set_of_slot = np.unique(
        system.set_labels, return_index=True, return_inverse=True
    )
    keys_by_set = _least_in_sets(system, keys)[:, first_slots]
    return _ranks(keys_by_set)[:, set_of_slot]


def _least_in_sets(system: System, keys: Floats) -> Floats:
    """For each slot, the least key in its set."""
    keys = keys.copy()
    labels = system.set_labels
    # The first labels are those of the declared sets. Each later one is a single slot's.
    for label in range(len(system.sets or ())):
        members = labels == label
        keys[:, members] = keys[:, members].min(axis=1, keepdims=True, initial=np.inf)
    return keys
