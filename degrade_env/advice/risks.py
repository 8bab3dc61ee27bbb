"""The chance of a failure under each action, for the very parts that were read."""

import numpy as np

from degrade_env.advice.inspection import Seen
from degrade_env.evaluation.risk import failure_chance
from degrade_env.model.dynamics import Action
from degrade_env.model.estimate import Estimate, at_face_value
from degrade_env.model.system import System
from degrade_env.support.arrays import Integers

# This many deviations past the failure level, a part has failed for sure.
_SURELY = 8


def parts_after(system: System, known: Estimate, sources: Integers, action: Action) -> Estimate:
    if action == Action.REPLACE:
        return at_face_value(system, np.zeros(system.size))
    return known.moved(sources) if action == Action.REALLOCATE else known


def failure_chances(system: System, seen: Seen, sources: Integers) -> dict[Action, float]:
    """A changed pace may be the slot's fault or the part's, and the worse case counts."""

    def chance(action: Action) -> float:
        parts = parts_after(system, seen.known, sources, action)
        if np.any(parts.wear - _SURELY * np.sqrt(parts.wear_variance) >= system.failure_level):
            return 1.0
        cases = [_at_paces(parts, seen)]
        if seen.paces:
            cases.append(parts_after(system, _at_paces(seen.known, seen), sources, action))
        return max(failure_chance(system, case) for case in cases)

    return {action: chance(action) for action in Action}


def safer_action(
    system: System, seen: Seen, chances: dict[Action, float], action: Action
) -> Action | None:
    """Another action, if this one's risk alone costs more than a replacement.

    A policy is tuned for the usual run of parts, and may not look at what sets these apart.
    """
    costs = system.costs
    fair = [
        a
        for a in Action
        if (chances[a] - chances[Action.REPLACE]) * costs.corrective <= costs.preventive
    ]
    if action in fair or not (seen.paces or system.part_fields):
        return None
    return Action.REALLOCATE if Action.REALLOCATE in fair else Action.REPLACE


def at_present_paces(system: System, seen: Seen) -> System:
    """With each changed pace as its slot's rate."""
    if not seen.paces:
        return system
    rates = np.array(system.rates)
    for slot, (ratio, _) in seen.paces.items():
        rates[slot] *= ratio / seen.known.factor[slot]
    return system.replace(rates=rates.tolist())


def _at_paces(parts: Estimate, seen: Seen) -> Estimate:
    parts = Estimate(*np.array(parts))
    for slot, (ratio, stderr) in seen.paces.items():
        parts.factor[slot], parts.factor_variance[slot], parts.covariance[slot] = (
            ratio,
            stderr**2,
            0,
        )
    return parts
