"""Applying a policy to the parts that were read, and writing up what follows as an `Advice`.

`policies.baseline` is the best policy that never reallocates. `policies.best` is the user's if one
was given, and otherwise the cheaper of the baseline and the best policy that may reallocate.

A plan is a `Decision`, whose `renewed` flags the slots that get a new part. `conditions.paces` has
the slots whose parts have changed their pace. A system that `renews_parts` can renew them singly.
"""

import math

import numpy as np

from degrade_env.advice.choices import Choice, controller_factory
from degrade_env.advice.conditions import PartConditions
from degrade_env.advice.plans import action_of, alternatives, made_sensible
from degrade_env.advice.policy_pair import PolicyPair
from degrade_env.advice.result import Advice
from degrade_env.advice.risks import at_present_paces, risk_by_plan, safer_plan
from degrade_env.advice.rollouts import PlanRollouts
from degrade_env.advice.savings import interval_around
from degrade_env.advice.timeline import forecast_visits
from degrade_env.advice.uncertainty import with_shrunk_variances
from degrade_env.model.acting.decision import Decision, standing_cost
from degrade_env.model.dynamics import Action
from degrade_env.model.observation import layout_of
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate
from degrade_env.policies.base import Controller


def decide(system: System, conditions: PartConditions, policies: PolicyPair, seed: int) -> Advice:
    """The best policy's plan for these parts, unless another is clearly cheaper or it is unsafe."""
    # A short log says little of each slot's variance, so a fitted system's are partly pooled.
    system = with_shrunk_variances(system)
    # The policies were made without the standing cost, which no policy can change. It is the price
    # of reading every slot at each inspection, per unit of time.
    nominal = policies.nominal.replace(costs=system.costs)
    best = policies.best
    parts = conditions.estimate
    controller_from = controller_factory(best, nominal)

    # `is_current` says that the estimate has already taken in this inspection's readings.
    plan = _ask_policy(controller_from(parts, is_current=True), system, nominal, parts)
    rollouts = PlanRollouts(at_present_paces(system, conditions), parts, controller_from, seed)
    is_tuned = best.family is not None
    if system.renews_parts and is_tuned and plan.renewed.any():
        # A tuned rule is good on average, but need not pick the best of these very parts to renew.
        # So other picks are tried by rollout.
        plan = rollouts.cheapest(plan, alternatives(system, parts))
    risk_of = risk_by_plan(system, conditions)
    # This is None unless the plan's risk, beyond that of new parts, costs more than replacing them.
    safer = safer_plan(system, conditions, plan, risk_of)
    if safer is not None:
        plan = safer

    # These forecast the times until the next reallocation, and until the next renewal or failure.
    next_reallocation, replacement = forecast_visits(rollouts, plan)
    cost = best.cost + standing_cost(system)
    saving, saving_half_width = _saving(policies)
    # `fit_margins` widens each interval for the error of a fitted system's parameters.
    fit_errors = policies.fit_margins
    moves, renew, placement = _by_slot_name(system, parts, plan)
    return Advice(
        action=action_of(plan),
        moves=moves,
        wear=tuple(conditions.wear_as_read.tolist()),
        failure_probability={
            action: risk_of(Decision.of_action(system, action)) for action in Action
        },
        failed=bool((parts.wear >= system.failure_level).any()),
        policy_name=best.name,
        policy=best.policy,
        cost=cost,
        saving=saving,
        saving_interval=interval_around(saving, saving_half_width, fit_errors.saving),
        cost_interval=interval_around(cost, best.half_width, fit_errors.cost),
        next_reallocation=next_reallocation,
        replacement=replacement,
        estimated_wear=tuple(parts.wear.tolist()),
        parameters=best.parameters,
        warnings=(
            *conditions.warnings,
            *_about_the_costs(best, policies.baseline),
            *_about_the_policy(best, conditions, is_overruled=safer is not None),
            *_about_waste(system, parts, plan),
        ),
        renew=renew,
        placement=placement,
        price=float(plan.price(system)),
        risk=risk_of(plan),
    )


def _ask_policy(
    controller: Controller, system: System, nominal: System, parts: Estimate
) -> Decision:
    """The policy's plan, when it is shown the parts as its `nominal` system would show them."""
    readings = parts.wear
    if system.renews_parts:
        # A policy that renews parts singly knows a failed one by this special reading.
        readings = np.where(parts.wear >= system.failure_level, system.failed_reading, parts.wear)
    observation = layout_of(nominal).joined(readings, ages=parts.age)
    # A controller takes a batch of observations, which here is a batch of one.
    action = controller(observation[None])[0]
    # Whatever the policy says, failed parts are renewed, and a futile reallocation is dropped.
    return made_sensible(system, parts, Decision.of_action(system, action))


def _by_slot_name(
    system: System, parts: Estimate, plan: Decision
) -> tuple[tuple[tuple[str, str], ...], tuple[str, ...], dict[str, str | None]]:
    """A plan as the `moves`, the `renew` and the `placement` of an `Advice`.

    They are the pairs of slots (from, to), the slots whose parts are scrapped, and for each slot
    the one that its part comes from, or None for a new part.
    """
    names = system.slot_names
    moves = []
    placement: dict[str, str | None] = {}
    # A slot's source is the slot whose part it gets, after any renewals.
    for slot, source in enumerate(plan.sources(system, parts.wear)):
        if source != slot:
            moves.append((names[source], names[slot]))
        placement[names[slot]] = None if plan.renewed[source] else names[source]
    renew = tuple(name for name, is_new in zip(names, plan.renewed, strict=True) if is_new)
    return tuple(moves), renew, placement


def _saving(policies: PolicyPair) -> tuple[float, float]:
    """How much less the best policy costs than the baseline, and the 95% half-width of that."""
    best = policies.best
    baseline = policies.baseline
    if best is baseline:
        return 0.0, 0.0
    # The two costs' errors are added as if they were independent.
    return baseline.cost - best.cost, math.hypot(baseline.half_width, best.half_width)


def _about_the_costs(best: Choice, baseline: Choice) -> list[str]:
    """The warnings from evaluating the two policies, each given once."""
    of_baseline_alone = [warning for warning in baseline.warnings if warning not in best.warnings]
    return [
        *(f"about the cost: {warning}" for warning in best.warnings),
        *(f"about the saving: {warning}" for warning in of_baseline_alone),
    ]


def _about_the_policy(best: Choice, conditions: PartConditions, is_overruled: bool) -> list[str]:
    """Warnings that these parts are not such as the policy was made for."""
    warnings = []
    is_wear_uncertain = conditions.estimate.wear_variance.any()
    if best.policy.has_memory and not conditions.has_history and is_wear_uncertain:
        warnings.append(
            "this policy goes by earlier readings too, and its cost assumes them. Without them it "
            "is more cautious. Give the log with --log."
        )
    if conditions.paces:
        warnings.append(
            "the chances of failure allow for the new pace, whether it stays with the slot or goes "
            "with the part. The times take it to stay, and the cost and the saving leave it out."
        )
    if is_overruled:
        warnings.append(
            "the policy would take a risk with these very parts that costs more than new ones, so "
            "the advice departs from it."
        )
    return warnings


def _about_waste(system: System, parts: Estimate, plan: Decision) -> list[str]:
    """A warning, if replacing all the parts together throws good ones away."""
    if system.renews_parts:
        return []
    remedy = (
        "If parts can be bought singly, give the price of a visit with --setup-cost; it may be 0."
    )
    names = np.array(system.slot_names)
    wasted = names[plan.renewed & (parts.wear < system.failure_level / 2)]
    if len(wasted):
        return [f"this scraps the parts in {', '.join(wasted)}, which are not half worn. {remedy}"]
    # A slot in which nothing wears holds a spare.
    spares = names[system.drift == 0]
    if len(spares):
        return [
            f"a replacement scraps the part in {', '.join(spares)} even if it is new, which "
            f"flatters the saving. {remedy}"
        ]
    return []
