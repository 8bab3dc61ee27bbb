"""What to do at an inspection, by the best policy that can be had for the system."""

import contextlib
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from degrade_env.evaluation.risk import failure_chance
from degrade_env.model.dynamics import Action, fastest_first
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.system import Gauge, System
from degrade_env.policies.base import BuiltInPolicy
from degrade_env.solving.best_thresholds import best_thresholds
from degrade_env.solving.grid import MAX_NODES, GridTooCoarse
from degrade_env.solving.optimum import QUICK_WORK, solve_within
from degrade_env.solving.thresholds import evaluate_exactly
from degrade_env.support import checks
from degrade_env.support.checks import LARGEST, InputError
from degrade_env.support.progress import Progress, part, silent
from degrade_env.tuning.tuner import optimize

# In inspections. Beyond it exact costs are slow, and each replication is long and tells more.
_LONG_LIFE = 200
_BUDGET, _LONG_LIFE_BUDGET = 2_000, 400


@dataclass(frozen=True)
class Advice:
    """What to do now.

    Attributes:
        moves: if the action is to reallocate, each component that moves, as (from, to).
        failure_probability: before the next inspection, under each action.
        failed: a component is already at the failure level.
        cost: the policy's long-run cost per unit of time, at the system's nominal rates.
        saving: how much less that is than the best policy that never reallocates.
    """

    action: Action
    moves: tuple[tuple[str, str], ...]
    wear: tuple[float, ...]
    failure_probability: dict[Action, float]
    failed: bool
    policy_name: str
    policy: BuiltInPolicy
    cost: float
    saving: float
    saving_interval: tuple[float, float]


class _Choice(NamedTuple):
    name: str
    policy: BuiltInPolicy
    cost: float
    reach: float


def advise(
    system: SystemLike,
    wear: ArrayLike | None = None,
    *,
    readings: ArrayLike | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Advice:
    """Advise on the `wear` since new in each slot, or on the `readings` of the system's gauge."""
    system, seed = load_system(system), checks.count("seed", seed, minimum=0)
    if (wear is None) == (readings is None):
        raise InputError("give either the wear in each slot (--wear) or its reading (--readings)")
    name, given = ("wear", wear) if readings is None else ("readings", readings)
    gauge = (readings is not None and system.gauge) or Gauge(0.0)
    now = np.array(
        [gauge.wear(v) for v in checks.numbers(name, given, system.size, minimum=-LARGEST)]
    )
    if -now.min() > max(system.failure_level / 2, 5 * system.spread.max() * system.life**0.5):
        raise InputError(f"{name} puts a part {-now.min():g} better than new. Check its units")

    nominal = system.replace(rate_uncertainty=None)
    unmoved = _never_reallocating(nominal, seed, part(progress, 0, 3))
    best = min([unmoved, *_reallocating(nominal, seed, progress)], key=lambda choice: choice.cost)
    failed = bool(now.max() >= system.failure_level)
    action = Action.REPLACE if failed else Action(best.policy.bind(nominal)(now))

    order = fastest_first(system.drift)
    source = np.empty_like(order)
    source[order] = order[np.argsort(now[order], kind="stable")]
    names = system.slot_names
    moves = [(names[origin], names[slot]) for slot, origin in enumerate(source) if origin != slot]
    after = {Action.NOTHING: now, Action.REALLOCATE: now[source], Action.REPLACE: 0 * now}
    saving = unmoved.cost - best.cost
    reach = 0.0 if best is unmoved else math.hypot(unmoved.reach, best.reach)
    return Advice(
        action=action,
        moves=tuple(moves) if action == Action.REALLOCATE else (),
        wear=tuple(now.tolist()),
        failure_probability={
            choice: 1.0 if state.max() >= system.failure_level else failure_chance(system, state)
            for choice, state in after.items()
        },
        failed=failed,
        policy_name=best.name,
        policy=best.policy,
        cost=best.cost,
        saving=saving,
        saving_interval=(saving - reach, saving + reach),
    )


def _never_reallocating(system: System, seed: int, progress: Progress) -> _Choice:
    if system.size == 2 and system.life <= _LONG_LIFE:
        with contextlib.suppress(GridTooCoarse):
            policy = best_thresholds(system, reallocate=False)
            exact = evaluate_exactly(system, policy)
            name = f"replacement only (M = {policy.replace_at:.4g})"
            return _Choice(name, policy, exact.cost, exact.error)
    return _tuned(system, "system-replacement", seed, progress)


def _reallocating(system: System, seed: int, progress: Progress) -> list[_Choice]:
    if system.size in MAX_NODES:
        with contextlib.suppress(GridTooCoarse):
            solution = solve_within(system, QUICK_WORK, part(progress, 1, 2))
            reach = max(abs(bound - solution.cost) for bound in solution.bounds)
            return [_Choice("the optimal policy", solution.policy, solution.cost, reach)]
    families = enumerate(("threshold", "slot-aware"), start=1)
    return [_tuned(system, family, seed, part(progress, index, 3)) for index, family in families]


def _tuned(system: System, family: str, seed: int, progress: Progress) -> _Choice:
    budget = _BUDGET if system.life <= _LONG_LIFE else _LONG_LIFE_BUDGET
    tuning = optimize(system, family, budget=budget, seed=seed, progress=progress)
    assert isinstance(tuning.policy, BuiltInPolicy)
    settings = ", ".join(f"{name} = {value:.4g}" for name, value in tuning.parameters.items())
    cost, (_, high) = tuning.evaluation.cost, tuning.evaluation.interval
    return _Choice(f"the tuned {family} policy ({settings})", tuning.policy, cost, high - cost)
