"""The true cost of a recommendation, and of the best point that it is held against."""

from typing import TypedDict

from degrade_env.evaluation.simulated import evaluate
from degrade_env.model.system import System
from degrade_env.policies.base import Policy
from degrade_env.policies.rules.threshold import ThresholdPolicy
from degrade_env.solving.best_thresholds import best_thresholds
from degrade_env.solving.grid import GridTooCoarse
from degrade_env.solving.thresholds import exact_cost
from degrade_env.studies.plan import Plan
from degrade_env.tuning.tuner import DEFAULT_OPTIMIZER, PAPER_BUDGET

EXACT, SIMULATED = "exact", "simulated"


class Score(TypedDict):
    cost: float
    stderr: float
    method: str


def reference_score(plan: Plan, name: str) -> Score:
    """The exact best where there is one, and otherwise that of a long search of its own."""
    system, box, seed = plan.systems[name], plan.black_box(name), plan.seed_for(None)
    if plan.family in ("threshold", "system-replacement") and _has_exact_costs(system):
        try:
            best = best_thresholds(system, reallocate=plan.family == "threshold")
            return true_cost(system, best, EXACT, seed)
        except GridTooCoarse:
            pass
    point = box.search(DEFAULT_OPTIMIZER, max(PAPER_BUDGET, plan.budget), seed).point
    return true_cost(system, box.family.policy_at(point), SIMULATED, seed)


def true_cost(system: System, policy: Policy, method: str, seed: int) -> Score:
    """By `method`, unless no grid resolves this policy. One seed means common random numbers."""
    if method == EXACT and isinstance(policy, ThresholdPolicy):
        try:
            return Score(cost=exact_cost(system, policy), stderr=0.0, method=EXACT)
        except GridTooCoarse:
            pass
    fresh = evaluate(system, policy, seed=seed, common_random_numbers=True, threads=1)
    return Score(cost=fresh.cost, stderr=fresh.stderr, method=SIMULATED)


def _has_exact_costs(system: System) -> bool:
    return system.size == 2 and system.rate_uncertainty is None
