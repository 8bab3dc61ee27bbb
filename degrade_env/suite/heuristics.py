"""The heuristics that an agent is held against, and how they are tuned for a task."""

import numpy as np

from degrade_env.model.system import System
from degrade_env.policies.base import Policy
from degrade_env.solving.exact.best_thresholds import best_thresholds
from degrade_env.tuning.families import load_family, without_moves
from degrade_env.tuning.tuner import best_point

REPLACEMENT_ONLY, _TO_FAILURE, _TO_BREAKDOWN = (
    "replacement only",
    "run to failure",
    "run to breakdown",
)
_STILL = "renewing, no moves"
# Each heuristic's family. The first two have nothing to tune.
HEURISTICS = {
    _TO_FAILURE: "system-replacement",
    _TO_BREAKDOWN: "opportunistic",
    REPLACEMENT_ONLY: "system-replacement",
    "threshold (L, M)": "threshold",
    "slot-aware": "slot-aware",
    "filtered": "filtered",
    _STILL: "renewing",
    "opportunistic": "opportunistic",
    "renewing": "renewing",
    "idling": "idling",
}
_TUNING_SEED = 1


def heuristics_for(system: System) -> list[str]:
    singly = [_TO_BREAKDOWN, _STILL, "opportunistic", "renewing"]
    left_out = [_TO_FAILURE] if system.renews_parts else singly
    if not (system.renews_parts and system.tolerated):
        left_out.append("idling")
    if not system.reading_error or system.pays_to_inspect:
        left_out.append("filtered")
    return [name for name in HEURISTICS if name not in left_out]


def heuristic(system: System, name: str, parameters: dict[str, float]) -> Policy:
    return load_family(HEURISTICS[name], system).policy_at(np.array(list(parameters.values())))


def tune(system: System, name: str, budget: int, is_exact: bool) -> dict[str, float]:
    family = load_family(HEURISTICS[name], system)
    if name == _TO_FAILURE:
        return {"M": system.failed_reading * (2 if system.tolerated else 1)}
    if name == _TO_BREAKDOWN:
        never = without_moves(family).bounds["L"][0]
        return dict.fromkeys(family.bounds, never)
    if is_exact and HEURISTICS[name] in ("threshold", "system-replacement"):
        best = best_thresholds(system, reallocate="L" in family.bounds)
        gap = {"L": best.reallocate_above} if "L" in family.bounds else {}
        return {**gap, "M": best.replace_at}
    family = without_moves(family) if name == _STILL else family
    return family.parameters_at(best_point(system, family, budget, _TUNING_SEED, rate_draws=5))
