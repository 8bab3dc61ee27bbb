"""Varying one number of a system, with a policy that is tuned afresh or held fixed.

A sweep is a one-way sensitivity analysis. Each value gives a copy of the system and a function
that finds a policy's long-run cost on that copy. That is by simulation, or for two slots *exactly*,
to 0.05%, by solving the wear's Markov chain on a grid. `in_order` runs those functions in the
processes that `workers` has opened. `sum_up` tabulates their results, and picks the cheapest value
among those that meet any cap on failures.
"""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from degrade_env.evaluation.simulated import evaluate, resolve_seed
from degrade_env.model.features import fields_of
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.methods import EXACT_COST
from degrade_env.model.system import System
from degrade_env.policies.base import Policy
from degrade_env.policies.compiler.rule import Rule
from degrade_env.solving.exact.best_thresholds import best_thresholds
from degrade_env.solving.exact.thresholds import evaluate_exactly
from degrade_env.support import checks
from degrade_env.support.checks import InputError
from degrade_env.support.parallel.workers import in_order, workers
from degrade_env.support.progress import Progress, silent
from degrade_env.sweeping.fields import naming_the_value, varied
from degrade_env.sweeping.result import Sweep, SweptValue, sum_up
from degrade_env.tuning.families import PolicyFamily
from degrade_env.tuning.tuner import optimize
from optimizers.registry import Factory

# The families whose best member has an exact cost, and whether each may reallocate.
# "system-replacement" is the threshold policy with M alone.
_EXACT_FAMILIES = {"threshold": True, "system-replacement": False}


def sweep(
    system: SystemLike,
    field: str,
    values: Iterable[float],
    *,
    family: str | PolicyFamily | Rule | None = None,
    policy: Policy | None = None,
    method: str = "simulate",
    optimizer: str | Factory | None = None,
    budget: int | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    max_failure_rate: float | None = None,
    estimator: str | None = None,
    precision: float | None = None,
    horizon: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Sweep:
    """The cost at each of some values of one number of a system.

    Args:
        system: a `System`, a preset's name or the path of a system file.
        field: such as "interval", "costs.reallocate", or "rates[front]" for one slot's.
        values: the field's values to try.
        family: a family's name, a family, or a rule with `bounds`. Its parameters are tuned afresh
            at each value, as by `optimize`. The default is "threshold".
        policy: in place of that, one to hold fixed.
        method: "simulate"; or for two slots "exact", with a fixed policy or the families
            "threshold" and "system-replacement".
        optimizer: as in `optimize`, for each tuning.
        budget: as in `optimize`, for each tuning.
        bounds: as in `optimize`, for each tuning.
        max_failure_rate: as in `optimize`. A value at which it is not met cannot be the best.
        estimator: as in `optimize`, for each tuning.
        precision: for a fixed policy, the interval's half-width to aim at, as a share of the cost.
        horizon: H, the steps in a simulated run.
        seed: the same for every value, whose result thus depends on no other value, nor on `jobs`.
        jobs: processes to work in. The default is one for each core.
        scheduler: the address of a Dask cluster to work on instead.
        progress: called now and then with the work done and the whole of it.

    Examples:
        >>> policy = de.ThresholdPolicy(5.72, 11.77)
        >>> found = de.sweep("tire", "costs.reallocate", [0.2, 2], policy=policy, seed=0, jobs=1)
        >>> found.table["cost"].round(2).tolist()
        [1.11, 1.3]
    """
    system = load_system(system)
    numbers = _checked_values(values)
    systems = [varied(system, field, value) for value in numbers]
    tuning_settings = _given(
        optimizer=optimizer,
        budget=budget,
        bounds=bounds,
        max_failure_rate=max_failure_rate,
        estimator=estimator,
    )
    is_exact = checks.one_of("method", method, ("simulate", "exact")) == "exact"
    if is_exact and horizon is not None:
        raise InputError("horizon goes with simulation")
    # Without a seed one is drawn here, so that all the values still share it.
    run_settings = {"seed": resolve_seed(seed), "horizon": horizon}
    evaluation_settings = _given(precision=precision)
    task = _task_at_each_value(
        family, policy, is_exact, tuning_settings, evaluation_settings, run_settings
    )
    calls = [
        functools.partial(_run_task, task, varied_system, field, value)
        for value, varied_system in zip(numbers, systems, strict=True)
    ]
    with workers(jobs, scheduler):
        return sum_up(system, field, numbers, in_order(calls, progress))


def _checked_values(values: Any) -> list[float]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"values must be a list of numbers, not {values!r}")
    # Any sign will do here. Whether a value suits its field is checked as the system is varied.
    numbers = list(checks.numbers("values", list(values), minimum=-checks.LARGEST))
    if not numbers:
        raise InputError("values needs at least one number")
    if len(set(numbers)) < len(numbers):
        raise InputError(f"values has {max(numbers, key=numbers.count):g} twice")
    return numbers


def _given(**settings: Any) -> dict[str, Any]:
    """The settings that the user gave. The others keep the defaults of what they are passed to."""
    return {name: value for name, value in settings.items() if value is not None}


def _task_at_each_value(
    family: Any,
    policy: Policy | None,
    is_exact: bool,
    tuning_settings: dict[str, Any],
    evaluation_settings: dict[str, Any],
    run_settings: dict[str, Any],
) -> Callable[[System], SweptValue]:
    """What is done with the system at each value. A setting that it would ignore is refused."""
    if family is not None and policy is not None:
        raise InputError("give a family to tune or a policy to hold fixed, not both")
    if tuning_settings and (is_exact or policy is not None):
        raise InputError(
            f"{next(iter(tuning_settings))} goes with a family that is tuned by simulation"
        )
    if evaluation_settings and (is_exact or policy is None):
        raise InputError("precision goes with a fixed policy that is simulated")
    if policy is not None and is_exact:
        return functools.partial(_evaluate_fixed_exactly, policy)
    if policy is not None:
        return functools.partial(_simulate_fixed, policy, **run_settings, **evaluation_settings)
    family = "threshold" if family is None else family
    if not is_exact:
        return functools.partial(_tune_by_simulation, family, **run_settings, **tuning_settings)
    if not (isinstance(family, str) and family in _EXACT_FAMILIES):
        raise InputError(f'method="exact" tunes only {" and ".join(_EXACT_FAMILIES)}')
    return functools.partial(_tune_exactly, _EXACT_FAMILIES[family])


def _run_task(
    task: Callable[[System], SweptValue], system: System, field: str, value: float
) -> SweptValue:
    """The task's result. A refusal of the input is made to say at which value it arose."""
    with naming_the_value(field, value):
        return task(system)


def _simulate_fixed(policy: Policy, system: System, **settings: Any) -> SweptValue:
    # Each value has one thread, since the values already run in parallel processes.
    evaluation = evaluate(system, policy, common_random_numbers=True, threads=1, **settings)
    return SweptValue(policy, parameters={}, evaluation=evaluation, warnings=evaluation.warnings)


def _tune_by_simulation(family: Any, system: System, **settings: Any) -> SweptValue:
    tuning = optimize(system, family, threads=1, **settings)
    return SweptValue(
        tuning.policy, tuning.parameters, tuning.evaluation, tuning.warnings, tuning.meets_cap
    )


def _evaluate_fixed_exactly(policy: Policy, system: System) -> SweptValue:
    # The exact method sets aside hidden rates and reading error. A system with either is refused,
    # and the error names its field.
    if ignored := fields_of(system.features & EXACT_COST.sets_aside):
        raise InputError(f'an exact cost would ignore {ignored[0]}. Use method="simulate"')
    evaluation = evaluate_exactly(system, policy)
    return SweptValue(policy, parameters={}, evaluation=evaluation, warnings=())


def _tune_exactly(reallocate: bool, system: System) -> SweptValue:
    best = best_thresholds(system, reallocate=reallocate)
    parameters = {"M": best.replace_at}
    if reallocate:
        parameters = {"L": best.reallocate_above, "M": best.replace_at}
    return _evaluate_fixed_exactly(best, system)._replace(parameters=parameters)
