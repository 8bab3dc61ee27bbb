"""The cost of any policy by simulation: `evaluate`, and how much it simulates by default.

A `Simulator` plays the runs, and `sample_of` turns them into a `Sample`, whose `evaluation` has the
cost and its 95% interval. A system has a `rate_uncertainty` if its rates are hidden.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from degrade_env.evaluation.estimates import Sample, sample_of
from degrade_env.evaluation.precision import Play, Width, relative, until_precise
from degrade_env.evaluation.result import Evaluation
from degrade_env.evaluation.wrapped import Staging, Wrapper
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.system import System
from degrade_env.model.wear.belief import Belief
from degrade_env.policies.agents.adapter import can_observe_system, is_one_at_a_time
from degrade_env.policies.base import Policy
from degrade_env.policies.compiler.policy import CompiledPolicy
from degrade_env.simulation.simulator import MAX_RUNS, Simulator
from degrade_env.support import checks
from degrade_env.support.checks import InputError
from degrade_env.support.progress import Progress, silent

# The paper's H, the steps in a run, and B, the runs in a replication when the rates are hidden.
PAPER_HORIZON = 1_000
RATE_DRAWS = 50
# The multiples of the usual warm-up that are tried in turn, until one proves long enough.
_STRETCHES = 1, 4, 16
# Toward a precision, this many runs are tried first: enough for a rough standard deviation.
_PILOT_RUNS = 400
# A precision may take this many times the work of a default call, which is a few minutes.
_MOST_WORK = 100
# The steps that each kind of policy takes in about a second or two, on a system of a few slots: a
# compiled rule, Python on a batch of observations, and Python on one observation at a time.
_COMPILED_STEPS = 2e7
_BATCHED_STEPS = 2e6
_SINGLE_STEPS = 2e5
# With fewer runs, a skewed cost would make Student's interval unreliable.
_LEAST_RUNS = 200


def evaluate(
    system: SystemLike,
    policy: Policy,
    *,
    method: str = "simulate",
    precision: float | None = None,
    replications: int | None = None,
    horizon: int | None = None,
    rate_draws: int | None = None,
    belief: Belief | None = None,
    seed: int | None = None,
    common_random_numbers: bool = False,
    wrappers: Wrapper | Sequence[Wrapper] | None = None,
    observe_system: bool = False,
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
        precision: run until the interval's half-width is this share of the cost, such as 0.001.
        replications: m. The default is as many as the kind of policy does in a few seconds. With
            `precision` it is the cap on the work, by default a hundred times that.
        horizon: H, the steps in a run. For a policy that renews single parts, "simulate" adds a
            warm-up, and counts no fewer steps than that has.
        rate_draws: B, the runs in a replication when the rates are hidden, each with its own draw
            of them. The default is 50 for a compiled rule (fewer if H > 1,000), else 1.
        belief: draw the rates from this, in place of the system's prior.
        seed: the same seed gives the same result, on any number of threads.
        common_random_numbers: give each cycle the same noise under every policy, for one seed.
        wrappers: a function that wraps an environment as in training, or a list of them. An empty
            list lets a model play a system that it was not trained on.
        observe_system: for an agent that was trained with this argument of the environment.
        threads: the default is every core.
        progress: called now and then with the work done and the whole of it.

    Examples:
        >>> result = de.evaluate("tire", de.ThresholdPolicy(5.72, 11.77), seed=0)
        >>> round(result.cost, 2)
        1.19
    """
    system = load_system(system)
    if callable(wrappers):
        wrappers = [wrappers]
    elif not isinstance(wrappers, list | tuple | None):
        raise InputError(f"wrappers must be a function or a list of them, not {wrappers!r}")
    sampler = Sampler(
        system,
        [policy],
        method,
        horizon,
        rate_draws,
        resolve_seed(seed),
        Staging(wrappers),
        belief=belief,
        threads=threads,
        common=common_random_numbers,
        # Whether each observation ends with the system's numbers. Built-in policies never get them.
        described=checks.flag("observe_system", observe_system) and can_observe_system(policy),
    )

    def play(count: int) -> list[Sample]:
        return [sampler.play(policy, count, progress)]

    def width(samples: Sequence[Sample]) -> float:
        """The interval's half-width, as a share of the cost."""
        result = samples[0].evaluation
        return relative(result.interval[1] - result.cost, result.cost)

    (sample,), warnings = sampler.repeat(play, width, precision, replications)
    result = sample.evaluation
    return dataclasses.replace(result, warnings=(*warnings, *result.warnings))


class Sampler:
    """Simulates one policy, or several that are to be compared, with the same settings for all.

    By default, the runs are as long as any of them needs, and as many as the slowest can afford.
    """

    def __init__(
        self,
        system: System,
        policies: Sequence[Policy],
        method: str,
        horizon: int | None,
        rate_draws: int | None,
        seed: int,
        staging: Staging,
        **settings: Any,
    ) -> None:
        """`staging` holds any wrappers of the policies. `settings` are those of a `Simulator`."""
        whole_cycles = checks.one_of("method", method, ("simulate", "horizon")) == "simulate"
        if horizon is None:
            horizon = max(_default_horizon(system, policy, whole_cycles) for policy in policies)
        self._method = method
        self._seed = seed
        self._staging = staging
        # This gives the simulator whose warm-up is `stretch` times the usual, and makes it once.
        self._stretched = functools.cache(
            functools.partial(Simulator, system, horizon, whole_cycles=whole_cycles, **settings)
        )
        simulator = self._stretched(stretch=1)
        # The runs in a replication, which is 1 unless the rates are hidden.
        self._draws = min(runs_per_replication(simulator, each, rate_draws) for each in policies)
        self._usual_runs = min(_default_runs(simulator, each, staging) for each in policies)

    def play(self, policy: Policy, replications: int, progress: Progress) -> Sample:
        for stretch in _STRETCHES:
            simulator = self._stretched(stretch=stretch)
            count = replications * self._draws
            runs, warnings = self._staging.play(simulator, policy, count, self._seed, progress)
            sample = sample_of(runs, simulator.rates_are_drawn, self._method)
            # Only runs without cycles have a warm-up, so stretching it can help no others.
            if not (sample.is_too_short and runs.warming_up is not None):
                break
        return sample.with_warnings(warnings)

    def repeat(
        self, play: Play, width: Width, precision: float | None, replications: int | None
    ) -> tuple[list[Sample], tuple[str, ...]]:
        """A sample for each policy, and a warning if they miss the `precision`.

        `play` gives the samples for a number of replications. With a `precision`, it is called with
        ever more, until their `width`, a relative half-width, is no greater.
        """
        # A standard error needs at least two replications.
        usual = max(2, self._usual_runs // self._draws)
        if replications is not None:
            replications = checks.count("replications", replications, minimum=2)
        if precision is None:
            return play(replications or usual), ()
        most = replications or min(_MOST_WORK * usual, MAX_RUNS // self._draws)
        first = min(most, usual, max(2, _PILOT_RUNS // self._draws))
        return until_precise(play, width, precision, first, most)


def resolve_seed(seed: int | None) -> int:
    if seed is None:
        return int(np.random.default_rng().integers(2**63))
    return checks.count("seed", seed, minimum=0)


def fixed_horizon(system: System) -> int:
    """The paper's H, lengthened for a system whose cycles would hardly fit in it."""
    # H is kept while it holds 25 lives, and otherwise a run gets 100. Both are round choices.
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
        # Such runs have no cycles and need a warm-up, of which a long run wastes a smaller share.
        return 10 * fixed_horizon(system)
    # With hidden rates, each run has its own ratio of cost to time, which few cycles would bias.
    return fixed_horizon(system) if system.rate_uncertainty else PAPER_HORIZON


def _default_runs(simulator: Simulator, policy: Policy, staging: Staging) -> int:
    system = simulator.system
    # A very slow policy, such as one that tunes itself as it plays, names its own number.
    if hasattr(policy, "default_runs"):
        return int(policy.default_runs)
    # A step's work grows with the slots. The divisors are rough allowances for that.
    if isinstance(policy, CompiledPolicy):
        steps = _COMPILED_STEPS / max(2, system.size / 2)
    elif staging.is_wrapped or is_one_at_a_time(policy):
        steps = _SINGLE_STEPS
    else:
        steps = _BATCHED_STEPS / max(1, system.size / 5)
    # A run finishes its cycle, so it lasts about a life even if the horizon is shorter.
    return max(_LEAST_RUNS, round(steps / max(simulator.horizon, system.life)))
