"""Plans for one inspection: carrying one out, correcting one, and listing others to try.

A plan is a `Decision`. Its `renewed` flags the slots that get a new part, and `moves` says whether
the parts are then reallocated. Its `sources` give, for each slot, the slot whose part ends up
there. `Decision.to_renew(renewed, moves)` makes a plan that asks for no readings.

`parts` is an `Estimate`: what is known of the wear, the factor and the age of one system's parts,
with an array over the slots in each field. A *spare* is the part in a slot that has no drift.
"""

import numpy as np

from degrade_env.model.acting.decision import Decision
from degrade_env.model.acting.renewal import AS_NEW, with_sets
from degrade_env.model.dynamics import Action
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate, at_face_value
from degrade_env.support.arrays import Flags

# A noisy estimate of a factor can be 0 or less, and wear is divided by it. So it counts as at least
# this, which is a round number far under any real part's.
LEAST_FACTOR = 0.05
# A spare's reading strays from new by the gauge's error alone. It counts as new within this many
# standard deviations, which is the usual reach of a 95% interval.
_SPARE_ALLOWANCE_SDS = 2
# This share of the mean drift is added to each slot's, so that a spare's time left is finite.
_TINY_DRIFT_SHARE = 1e-9


def action_of(plan: Decision) -> Action:
    """The plain action that names a plan. Renewing any part counts as replacing."""
    if plan.renewed.any():
        return Action.REPLACE
    return Action.REALLOCATE if plan.moves else Action.NOTHING


def parts_after(system: System, parts: Estimate, plan: Decision) -> Estimate:
    """The parts in the slots, once the plan has been carried out."""
    # A new part has no wear and no age, and the factor of a part picked at random.
    new_parts = at_face_value(system, np.zeros(system.size))
    after_renewals = Estimate(*np.where(plan.renewed, new_parts, parts))
    return after_renewals.moved(plan.sources(system, parts.wear))


def made_sensible(system: System, parts: Estimate, plan: Decision) -> Decision:
    """The plan, corrected where no mechanic would follow it.

    Failed parts are always renewed. A part that is as good as new is kept, unless it has to be
    renewed along with another. A reallocation that would move no part is dropped.
    """
    renewed = plan.renewed | (parts.wear >= system.failure_level)
    if system.renews_parts:
        # This system can renew single parts, but one that is renewed takes its whole set along.
        renewed = with_sets(system, renewed & _is_used(system, parts))
    else:
        # This system renews all its parts or none.
        renewed = np.full(system.size, renewed.any())
    sources = Decision.to_renew(renewed, plan.moves).sources(system, parts.wear)
    moves_a_part = bool((sources != np.arange(system.size)).any())
    return Decision.to_renew(renewed, moves_a_part)


def _is_used(system: System, parts: Estimate) -> Flags:
    """Which parts are not as good as new. However noisy the gauge, any over half worn is used."""
    level = system.failure_level
    # `AS_NEW` is the small share of the failure level under which renewing a part gains nothing.
    negligible_wear = AS_NEW * level
    is_spare = system.drift == 0
    wear_sds = np.sqrt(parts.wear_variance.clip(0))
    allowance = np.where(is_spare, _SPARE_ALLOWANCE_SDS * wear_sds, 0.0)
    return np.asarray(parts.wear > np.minimum(negligible_wear + allowance, level / 2))


def alternatives(system: System, parts: Estimate) -> list[Decision]:
    """The distinct plans that are worth trying, as there are too many to try them all.

    One kind renews the k sets that would fail first in their present slots. The other renews the k
    sets with the least age left before they fail, and then reallocates. The values of k run from
    none to all, more sparsely as they grow. A slot that is in no set counts as a set of its own.
    """
    from degrade_env.solving.approximate.by_part.options import acting_options

    # The ageing curve Λ is `wear_at`, and its inverse is `age_at`.
    curve = system.curve
    # A part's wear is its factor times that of an average part of its age.
    average_wear_left = (system.failure_level - parts.wear) / parts.factor.clip(LEAST_FACTOR)
    age_at_failure = curve.age_at((curve.wear_at(parts.age) + average_wear_left).clip(0))
    age_left = age_at_failure - parts.age
    # A part's age grows by its slot's drift in each step.
    steps_left_in_slot = age_left / (system.drift + _TINY_DRIFT_SHARE * system.drift.mean())
    has_failed = average_wear_left <= 0
    # `acting_options` lists both kinds for a batch of systems, as [system, plan]. Here there is one
    # system. If it has broken down, each plan also renews the failed parts.
    options = acting_options(system, steps_left_in_slot[None], age_left[None], has_failed[None])
    distinct = {}
    for index in range(options.moves.size):
        plan = made_sensible(system, parts, options.at(0, index))
        # Correction can make two plans the same. Their actions, as bytes, are then the same key.
        distinct[plan.as_actions(system).tobytes()] = plan
    return list(distinct.values())
