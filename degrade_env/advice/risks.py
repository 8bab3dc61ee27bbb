"""A plan's risk: the chance of a failure before the next inspection, for the parts that were read.

A part's pace may have changed through the slot's fault or through its own. The risk is worked out
both ways, and the worse counts. `conditions.paces` has each such change by the slot's number: the
new pace as a ratio to an average part's, and the standard error of that ratio.

`conditions.estimate`, like every `Estimate` here, holds one system's parts in arrays by slot. A
`Decision` is a plan: it flags the slots that are `renewed`, and `moves` if it then reallocates.
"""

from collections.abc import Callable

import numpy as np

from degrade_env.advice.conditions import PartConditions
from degrade_env.advice.plans import alternatives, parts_after
from degrade_env.advice.uncertainty import variance_quadrature
from degrade_env.evaluation.risk import failure_chance
from degrade_env.model.acting.decision import Decision
from degrade_env.model.dynamics import Action
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate

# This many standard deviations past the failure level, a part has failed for sure. The normal tail
# beyond them is under 1e-15.
_SURELY_FAILED = 8


def risk_under(system: System, conditions: PartConditions, plan: Decision) -> float:
    """The chance of a failure before the next inspection, if this plan is carried out."""
    parts = parts_after(system, conditions.estimate, plan)
    least_wear = parts.wear - _SURELY_FAILED * np.sqrt(parts.wear_variance)
    if np.any(least_wear >= system.failure_level):
        return 1.0
    if not conditions.paces:
        return _risk(system, parts)
    # The pace is put in after the plan's moves if it stays in the slot, and before them if not.
    if_pace_stays_in_slot = _with_paces(parts, conditions)
    if_pace_goes_with_part = parts_after(system, _with_paces(conditions.estimate, conditions), plan)
    return max(_risk(system, if_pace_stays_in_slot), _risk(system, if_pace_goes_with_part))


def _risk(system: System, parts: Estimate) -> float:
    """The chance that one of these parts fails, averaged over the true size of the variances.

    Variances that were fitted to a log are uncertain. Each node of the quadrature has the system
    and the parts at one size, with its weight. A system that was not fitted has a single node.
    """
    nodes = list(variance_quadrature(system, parts))
    # `effort` scales the Monte Carlo draws of each chance. The fit's error dwarfs their noise, so
    # the nodes share the draws that one would get.
    effort = 1 / len(nodes)
    risk = sum(node.weight * failure_chance(node.system, node.parts, effort) for node in nodes)
    return min(1.0, float(risk))


def risk_by_plan(system: System, conditions: PartConditions) -> Callable[[Decision], float]:
    """`risk_under` as a function of the plan alone, which works out each plan's risk once."""
    risks: dict[tuple[bytes, bool], float] = {}

    def risk_of(plan: Decision) -> float:
        key = (plan.renewed.tobytes(), bool(plan.moves))
        if key not in risks:
            risks[key] = risk_under(system, conditions, plan)
        return risks[key]

    return risk_of


def safer_plan(
    system: System, conditions: PartConditions, plan: Decision, risk_of: Callable[[Decision], float]
) -> Decision | None:
    """The cheapest acceptable plan, if this one's avoidable risk costs more than a replacement.

    A policy is tuned for typical parts, and may not look at what sets these apart. The avoidable
    risk is the plan's less that of new parts. A plan is acceptable if that risk × c_c is at most
    c_p. None means that the plan stands: it is acceptable, no other is, or parts are typical.
    """
    # `part_fields` is empty unless parts age or differ. `evidence` is None unless the system is
    # only an estimate from a log.
    may_be_unusual = conditions.paces or system.part_fields or system.evidence
    if not may_be_unusual:
        return None
    risk_when_new = risk_of(Decision.of_action(system, Action.REPLACE))

    def is_acceptable(candidate: Decision) -> bool:
        avoidable_risk = risk_of(candidate) - risk_when_new
        return avoidable_risk * system.costs.corrective <= system.costs.preventive

    if is_acceptable(plan):
        return None
    # These plans renew more and more of the parts nearest to failure, and some then reallocate.
    others = alternatives(system, conditions.estimate)
    others.sort(key=lambda other: float(other.price(system)))
    return next(filter(is_acceptable, others), None)


def at_present_paces(system: System, conditions: PartConditions) -> System:
    """The system in which each changed pace has become its slot's rate, for rollouts of plans."""
    if not conditions.paces:
        return system
    rates = np.array(system.rates)
    for slot, (ratio, _) in conditions.paces.items():
        # The ratio includes the part's factor, by which a simulation will multiply the rate again.
        rates[slot] *= ratio / conditions.estimate.factor[slot]
    return system.replace(rates=rates.tolist())


def _with_paces(parts: Estimate, conditions: PartConditions) -> Estimate:
    """A copy of the parts, in which each changed pace is the factor of the part in its slot."""
    changed = Estimate(*np.array(parts))
    for slot, (ratio, stderr) in conditions.paces.items():
        changed.factor[slot] = ratio
        changed.factor_variance[slot] = stderr**2
        # The filter's covariance of wear and factor does not hold for a factor from elsewhere.
        changed.covariance[slot] = 0
    return changed
