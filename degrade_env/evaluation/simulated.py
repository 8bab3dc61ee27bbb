"""The cost of any policy by simulation, with its uncertainty.

A run that ends on a renewal holds whole cycles only, so by Wald's identity its mean cost over
its mean time is the long-run cost, whatever the horizon. Runs are independent, which gives that
ratio a standard error. With hidden rates each run has its own long-run cost, so the runs'
ratios are averaged instead, and the spread between them includes that of the rates.
"""

import math

import numpy as np
from scipy.special import stdtrit

from degrade_env.evaluation.result import Evaluation
from degrade_env.evaluation.simulator import Runs, Simulator
from degrade_env.model.belief import Belief
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.system import System
from degrade_env.policies.adapter import is_one_at_a_time
from degrade_env.policies.base import Policy
from degrade_env.policies.heuristics import ComponentReplacement, RulePolicy
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.progress import Progress, silent

PAPER_HORIZON = 1_000
RATE_DRAWS = 50


def evaluate(
    system: SystemLike,
    policy: Policy,
    *,
    method: str = "simulate",
    replications: int | None = None,
    horizon: int | None = None,
    rate_draws: int | None = None,
    belief: Belief | None = None,
    seed: int | None = None,
    common_random_numbers: bool = False,
    threads: int | None = None,
    progress: Progress = silent,
) -> Evaluation:
    """Estimate a policy's long-run cost per unit of time.

    Args:
        system: a `System`, a preset's name or the path of a system file.
        policy: one of this library's, a function of one observation, a `batched` function, or
            an object with `predict`.
        method: "simulate" lets each run finish its last cycle, which removes the horizon's
            bias. "horizon" is the paper's estimator, which stops dead and so reads a little low.
        replications: m. The default is as many as the kind of policy does in a few seconds.
        horizon: H, the steps in a run.
        rate_draws: B, the runs in a replication when the rates are hidden, each with its own
            draw of them. The default is 50 in the compiled kernel (fewer if H > 1,000), else 1.
        belief: draw the rates from this, in place of the system's prior.
        seed: the same seed gives the same result, on any number of threads.
        common_random_numbers: give each cycle the same noise under every policy, for one seed.
        threads: the default is every core.
    """
    system = load_system(system)
    whole_cycles = checks.one_of("method", method, ("simulate", "horizon")) == "simulate"
    if horizon is None:
        horizon = _default_horizon(system, policy, whole_cycles)
    simulator = Simulator(
        system,
        horizon,
        whole_cycles=whole_cycles,
        common=common_random_numbers,
        belief=belief,
        threads=threads,
    )
    draws = runs_per_replication(simulator, policy, rate_draws)
    if replications is None:
        replications = max(2, _default_runs(simulator, policy) // draws)
    count = checks.count("replications", replications, minimum=2) * draws
    runs = simulator.run(policy, count, resolve_seed(seed), progress)
    return summarize(runs, simulator.rates_are_drawn, method)


def resolve_seed(seed: int | None) -> int:
    if seed is None:
        return int(np.random.default_rng().integers(2**63))
    return checks.count("seed", seed, minimum=0)


def fixed_horizon(system: System) -> int:
    """The paper's H, lengthened for a system whose cycles would hardly fit in it."""
    return PAPER_HORIZON if system.life <= 40 else math.ceil(100 * system.life)


def runs_per_replication(simulator: Simulator, policy: Policy, rate_draws: int | None) -> int:
    if rate_draws is None:
        # A long horizon gets fewer draws, so a replication is never more work than the paper's.
        affordable = min(RATE_DRAWS, max(1, RATE_DRAWS * PAPER_HORIZON // simulator.horizon))
        rate_draws = affordable if _is_compiled(policy) else 1
    rate_draws = checks.count("rate_draws", rate_draws)
    return rate_draws if simulator.rates_are_drawn else 1


def summarize(runs: Runs, rates_are_drawn: bool, method: str) -> Evaluation:
    weights = 1 / runs.time if rates_are_drawn else np.full(len(runs.time), 1 / runs.time.mean())
    by_kind = (weights @ runs.costs / len(weights)).tolist()
    cost, stderr, interval = mean_with_interval(contributions(runs, rates_are_drawn))
    cycles = int(runs.replacements.sum() + runs.failures.sum())
    ended = cycles or math.nan
    return Evaluation(
        cost=cost,
        stderr=stderr,
        interval=interval,
        reallocation_cost=by_kind[0],
        preventive_cost=by_kind[1],
        corrective_cost=by_kind[2],
        failure_probability=float(runs.failures.sum() / ended),
        cycle_length=float(runs.time.sum() / ended),
        reallocations_per_cycle=float(runs.reallocations.sum() / ended),
        method=method,
        cycles=cycles,
    )


def contributions(runs: Runs, rates_are_drawn: bool) -> Floats:
    """A value for each run, whose mean is the estimate and whose spread is its uncertainty."""
    if rates_are_drawn:
        return runs.cost_rates
    spent = runs.costs.sum(axis=1)
    ratio = spent.sum() / runs.time.sum()
    return np.asarray(ratio + (spent - ratio * runs.time) / runs.time.mean())


def mean_with_interval(values: Floats) -> tuple[float, float, tuple[float, float]]:
    """The mean of independent values, its standard error, and Student's 95% interval."""
    mean, stderr = float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values)))
    reach = float(stdtrit(len(values) - 1, 0.975)) * stderr
    return mean, stderr, (mean - reach, mean + reach)


def _is_compiled(policy: Policy) -> bool:
    return isinstance(policy, RulePolicy | ComponentReplacement)


def _default_horizon(system: System, policy: Policy, whole_cycles: bool) -> int:
    if not whole_cycles:
        return fixed_horizon(system)
    if isinstance(policy, ComponentReplacement):
        return 10 * fixed_horizon(system)
    # With hidden rates, a run needs several cycles for its own ratio to be unbiased.
    return fixed_horizon(system) if system.rate_uncertainty else PAPER_HORIZON


def _default_runs(simulator: Simulator, policy: Policy) -> int:
    system = simulator.system
    if hasattr(policy, "default_runs"):
        return int(policy.default_runs)
    if _is_compiled(policy):
        steps = 2e7 / max(2, system.size / 2)
    else:
        steps = 2e5 if is_one_at_a_time(policy) else 2e6 / max(1, system.size / 5)
    return max(200, round(steps / max(simulator.horizon, system.life)))
