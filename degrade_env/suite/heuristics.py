"""The heuristics that an agent is held against, and how they are tuned for a task.

A *task* is a benchmark's system, and the heuristics' costs on it ship as its reference scores. A
heuristic is a member of a family in the `CATALOGUE`, and its *label* is its name in the tables. M
is the wear at which to renew, and L the gap above which to reallocate. The families named here are:

    system-replacement   replace all the parts at M, and never reallocate
    threshold            the paper's policy (L, M)
    single-threshold     renew each part by itself at M, and never reallocate
    opportunistic        as that, but with L, and with a lower threshold at a visit made anyway
    renewing             renew parts by their margins, and reallocate by L
"""

import numpy as np

from degrade_env.model.system import System
from degrade_env.policies.base import Policy
from degrade_env.solving.exact.best_thresholds import best_thresholds
from degrade_env.tuning.catalogue import CATALOGUE, families_for, load_family, without_moves
from degrade_env.tuning.tuner import tune

REPLACEMENT_ONLY = "replacement only"
SINGLE_THRESHOLD = "single threshold"
# For the task that has many systems: one set of parameters for all of them, or one for each.
TUNED_ONCE = "renewing, tuned once"
TUNED_FOR_EACH = "renewing, tuned for each system"
_TO_FAILURE = "run to failure"
_TO_BREAKDOWN = "run to breakdown"
_NEVER_MOVING = "renewing, no moves"
# A heuristic goes by its family's name, but for these.
_LABELS = {"system-replacement": REPLACEMENT_ONLY, "threshold": "threshold (L, M)"}
# From a label to the name of its family.
_FAMILIES = {label: name for name, label in _LABELS.items()} | {
    SINGLE_THRESHOLD: "single-threshold",
    _TO_FAILURE: "system-replacement",
    _TO_BREAKDOWN: "opportunistic",
    _NEVER_MOVING: "renewing",
    TUNED_ONCE: "renewing",
    TUNED_FOR_EACH: "renewing",
}
# Any fixed seed would do. It makes the tuned parameters repeatable.
TUNING_SEED = 1


def is_heuristic(label: str) -> bool:
    return label in _FAMILIES or label in CATALOGUE


def heuristics_for(system: System) -> list[str]:
    """The labels of a system's heuristics, from running to failure to its tuned families."""
    tuned = [_LABELS.get(name, name) for name in families_for(system)]
    if system.renews_parts:
        return [_TO_BREAKDOWN, SINGLE_THRESHOLD, *tuned, _NEVER_MOVING]
    return [_TO_FAILURE, *tuned]


def usual_baseline(system: System) -> str:
    """The label of the field's usual baseline: one tuned threshold of wear, and no reallocation."""
    return SINGLE_THRESHOLD if system.renews_parts else REPLACEMENT_ONLY


def heuristic(system: System, label: str, parameters: dict[str, float]) -> Policy:
    """The policy with these parameters, which must be in the order of its family's."""
    family = load_family(_FAMILIES.get(label, label), system)
    return family.policy_at(np.array(list(parameters.values())))


def rounded_parameters(parameters: dict[str, float]) -> dict[str, float]:
    """To the five digits that are shipped. Costs are those of the rounded policy."""
    return {name: float(f"{value:.5g}") for name, value in parameters.items()}


def tuned_parameters(system: System, label: str, budget: int, is_exact: bool) -> dict[str, float]:
    """A heuristic's best parameters on a system, from a search of `budget` replications.

    With `is_exact`, those of "threshold" and "system-replacement" come from exact costs instead.
    """
    return rounded_parameters(_best_parameters(system, label, budget, is_exact))


def _best_parameters(system: System, label: str, budget: int, is_exact: bool) -> dict[str, float]:
    name = _FAMILIES.get(label, label)
    family = load_family(name, system)
    if label == _TO_FAILURE:
        # A failed part shows `failed_reading`, and no working one does. A system that can run with
        # some failed parts (`tolerated`) should do so, so there M is put well beyond that reading.
        return {"M": system.failed_reading * (2 if system.tolerated else 1)}
    if label == _TO_BREAKDOWN:
        # `without_moves` fixes L at a thousand times the largest that is searched. With that as
        # the value of every threshold, the policy acts only after a breakdown.
        never = without_moves(family).bounds["L"][0]
        return dict.fromkeys(family.bounds, never)
    if is_exact and name in ("threshold", "system-replacement"):
        best = best_thresholds(system, reallocate="L" in family.bounds)
        gap = {"L": best.reallocate_above} if "L" in family.bounds else {}
        return {**gap, "M": best.replace_at}
    if label == _NEVER_MOVING:
        family = without_moves(family)
    # With hidden rates, a replication is the mean over `rate_draws` draws of them. Five, in place
    # of the paper's 50, is noisier and quicker.
    return tune(system, name, budget, TUNING_SEED, family=family, rate_draws=5).parameters
