"""The cost of any policy by simulation: `evaluate`, and how much it simulates by default."""

import functools
import math
from typing import Any

import numpy as np

from degrade_env.evaluation.estimates import summarize
from degrade_env.evaluation.result import Evaluation
from degrade_env.evaluation.trust import unsettled
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.system import System
from degrade_env.model.wear.belief import Belief
from degrade_env.policies.agents.adapter import is_one_at_a_time
from degrade_env.policies.base import Policy
from degrade_env.policies.compiler.policy import CompiledPolicy
from degrade_env.simulation.simulator import Simulator
from degrade_env.support import checks
from degrade_env.support.progress import Progress, silent

PAPER_HORIZON = 1_000
RATE_DRAWS = 50
# A warm-up after which the cost was still changing is tried again at these multiples.
_STRETCHES = 1, 4, 16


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
        policy: one of this library's, a `rule` with its numbers, a function of one observation, a
            `batched` function, a torch module, or an object with `predict`.
        method: "simulate" is the conditional estimator over whole cycles: it charges each step its
            chance of failure. "horizon" is the paper's, which counts failures and stops dead.
        replications: m. The default is as many as the kind of policy does in a few seconds.
        horizon: H, the steps in a run. For a policy that renews single parts, "simulate" adds a
            warm-up, and counts no fewer steps than that has.
        rate_draws: B, the runs in a replication when the rates are hidden, each with its own draw
            of them. The default is 50 for a compiled rule (fewer if H > 1,000), else 1.
        belief: draw the rates from this, in place of the system's prior.
        seed: the same seed gives the same result, on any number of threads.
        common_random_numbers: give each cycle the same noise under every policy, for one seed.
        threads: the default is every core.
        progress: called now and then with the work done and the whole of it.

    Examples:
        >>> result = de.evaluate("tire", de.ThresholdPolicy(5.72, 11.77), seed=0)
        >>> round(result.cost, 2)
        1.19
    """
    system = load_system(system)
    whole_cycles = checks.one_of("method", method, ("simulate", "horizon")) == "simulate"
    if horizon is None:
        horizon = _default_horizon(system, policy, whole_cycles)
    settings: Any = {"common": common_random_numbers, "belief": belief, "threads": threads}
    simulate = functools.partial(Simulator, system, horizon, whole_cycles=whole_cycles, **settings)
    simulator, seed = simulate(), resolve_seed(seed)
    draws = runs_per_replication(simulator, policy, rate_draws)
    if replications is None:
        replications = max(2, _default_runs(simulator, policy) // draws)
    count = checks.count("replications", replications, minimum=2) * draws
    for stretch in _STRETCHES:
        simulator = simulate(stretch=stretch) if stretch > 1 else simulator
        runs = simulator.run(policy, count, seed, progress)
        result = summarize(runs, simulator.rates_are_drawn, method)
        if not unsettled(runs, result.stderr):
            break
    return result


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
        rate_draws = affordable if isinstance(policy, CompiledPolicy) else 1
    rate_draws = checks.count("rate_draws", rate_draws)
    return rate_draws if simulator.rates_are_drawn else 1


def _default_horizon(system: System, policy: Policy, whole_cycles: bool) -> int:
    if not whole_cycles:
        return fixed_horizon(system)
    if isinstance(policy, CompiledPolicy) and policy.renews_parts and not system.rate_uncertainty:
        return 10 * fixed_horizon(system)
    # With hidden rates, a run needs several cycles for its own ratio to be unbiased.
    return fixed_horizon(system) if system.rate_uncertainty else PAPER_HORIZON


def _default_runs(simulator: Simulator, policy: Policy) -> int:
    system = simulator.system
    if hasattr(policy, "default_runs"):
        return int(policy.default_runs)
    if isinstance(policy, CompiledPolicy):
        steps = 2e7 / max(2, system.size / 2)
    else:
        steps = 2e5 if is_one_at_a_time(policy) else 2e6 / max(1, system.size / 5)
    return max(200, round(steps / max(simulator.horizon, system.life)))
