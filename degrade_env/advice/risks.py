"""The chance of a failure under each action, for the very parts that were read."""

from collections.abc import Callable

import numpy as np

from degrade_env.advice.inspection import Seen
from degrade_env.advice.plans import alternatives, parts_after
from degrade_env.advice.uncertainty import at_each_scatter
from degrade_env.evaluation.risk import failure_chance
from degrade_env.model.acting.decision import Decision
from degrade_env.model.dynamics import Action
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate

# This many deviations past the failure level, a part has failed for sure.
_SURELY = 8


def chance_under(system: System, seen: Seen, plan: Decision) -> float:
    """A changed pace may be the slot's fault or the part's, and the worse case counts."""
    parts = parts_after(system, seen.known, plan)
    if np.any(parts.wear - _SURELY * np.sqrt(parts.wear_variance) >= system.failure_level):
        return 1.0
    cases = [_at_paces(parts, seen)]
    if seen.paces:
        cases.append(parts_after(system, _at_paces(seen.known, seen), plan))
    return max(_chance(system, case) for case in cases)


def _chance(system: System, parts: Estimate) -> float:
    cases = list(at_each_scatter(system, parts))
    # The fit's error dwarfs the numerical one, so the cases share the work of one.
    chance = sum(
        weight * failure_chance(own, known, 1 / len(cases)) for weight, own, known in cases
    )
    return min(1.0, float(chance))


def chances_by_plan(system: System, seen: Seen) -> Callable[[Decision], float]:
    """`chance_under`, worked out once for each plan."""
    known: dict[bytes, float] = {}

    def chance(plan: Decision) -> float:
        if (key := plan.renewed.tobytes() + bytes([bool(plan.moves)])) not in known:
            known[key] = chance_under(system, seen, plan)
        return known[key]

    return chance


def safer_plan(
    system: System, seen: Seen, plan: Decision, chance: Callable[[Decision], float]
) -> Decision | None:
    """The cheapest other plan, if this one's risk alone costs more than a replacement.

    A policy is tuned for the usual run of parts, and may not look at what sets these apart.
    """
    if not (seen.paces or system.part_fields or system.evidence):
        return None
    least = chance(Decision.of_action(system, Action.REPLACE))
    costs = system.costs

    def is_fair(plan: Decision) -> bool:
        return (chance(plan) - least) * costs.corrective <= costs.preventive

    if is_fair(plan):
        return None
    others = sorted(alternatives(system, seen.known), key=lambda other: float(other.price(system)))
    return next(filter(is_fair, others), None)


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
        parts.factor[slot] = ratio
        parts.factor_variance[slot] = stderr**2
        parts.covariance[slot] = 0
    return parts
