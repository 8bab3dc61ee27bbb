"""Scoring a user's policy against the references."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from importlib import metadata
from typing import Any, overload

import gymnasium
import numpy as np

from degrade_env.evaluation.estimates import sample_of
from degrade_env.evaluation.pairing import Estimate, paired_difference, paired_gap
from degrade_env.model.system import System
from degrade_env.policies.agents.adapter import Player
from degrade_env.policies.base import BuiltInPolicy, Policy
from degrade_env.simulation.runs import Runs
from degrade_env.solving.solution import covered
from degrade_env.suite.heuristics import REPLACEMENT_ONLY, is_heuristic
from degrade_env.suite.references import (
    Reference,
    reference_shares,
    references_for,
)
from degrade_env.suite.score import BenchmarkScore
from degrade_env.suite.summary import BenchmarkSummary, sum_up
from degrade_env.suite.tasks import (
    ANY_SYSTEM,
    EVALUATION_SEED,
    Task,
    load_task,
)
from degrade_env.suite.wrapped import Env, Wrapper, play_wrapped, share_out
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.files.storage import PathLike
from degrade_env.support.progress import Progress, part, silent

# An agent that costs this many times as much as replacement alone is probably misinformed.
_FAR_WORSE = 1.5


@overload
def benchmark(task: System | PathLike, policy: Policy, **options: Any) -> BenchmarkScore: ...
@overload
def benchmark(
    task: Any, policy: Sequence[Policy] | None = None, **options: Any
) -> BenchmarkSummary: ...
def benchmark(  # type: ignore[misc]
    task: Any,
    policy: Any = None,
    *,
    episodes: int | None = None,
    seed: int = EVALUATION_SEED,
    wrappers: Wrapper | Sequence[Wrapper | Sequence[Wrapper]] | None = None,
    env: Callable[[], Env] | Sequence[Callable[[], Env]] | None = None,
    stochastic: bool = False,
    progress: Progress = silent,
) -> Any:
    """Score any policy that `evaluate` accepts, as a plain Gymnasium loop would measure it.

    Args:
        task: a task's name or id, or any system; or a mapping from several to their policies.
        policy: one, for a `BenchmarkScore`; or a list with one for each training seed. A list or a
            mapping gives a `BenchmarkSummary`.
        episodes: how many each policy plays: 2,000, or fewer where parts are renewed singly.
        seed: it decides the episodes. After tuning on some, report on others.
        wrappers: a function that wraps an environment as in training, or a list of them. An empty
            list lets a model play a task that it was not trained on. A list of lists gives each
            policy its own, in the order of the tasks and their seeds.
        env: in place of that, a function that makes the wrapped environment, or one a policy.
        stochastic: let an agent sample its actions, rather than take the greedy ones.
        progress: called now and then with the work done and the whole of it.

    Examples:
        >>> round(de.benchmark("tire", de.ThresholdPolicy(5.72, 11.77)).gap)
        9
    """
    if wrappers is not None and env is not None:
        raise InputError("give wrappers or env, not both")
    makers = list(env) if isinstance(env, list | tuple) else [env]
    if env is not None and not (makers and all(map(callable, makers))):
        raise InputError("env must be a function that makes the environment, such as lambda: env")
    score = functools.partial(
        _score,
        episodes=None if episodes is None else checks.count("episodes", episodes, minimum=2),
        seed=checks.count("seed", seed, minimum=0),
        stochastic=bool(stochastic),
    )
    if policy is None and not isinstance(task, Mapping):
        raise InputError("give the policy to score, or a mapping from tasks to their policies")
    plans = [
        (load_task(name), list(seeds) if isinstance(seeds, list | tuple) else [seeds])
        for name, seeds in (task.items() if policy is None else [(task, policy)])
    ]
    if not (plans and all(seeds for _, seeds in plans)):
        raise InputError("each task needs at least one policy to score")
    count = sum(len(seeds) for _, seeds in plans)
    is_single = not isinstance(policy, list | tuple | None)
    if len(makers) not in (1, count):
        raise InputError(f"env has {len(makers)} functions, for {count} policies")
    stacks = share_out(wrappers, count, plans[0][0].system)
    hows = ({"wrappers": w, "env": e} for w, e in zip(stacks, makers * count, strict=False))
    if is_single:
        return score(plans[0][0], policy, progress, **next(hows))
    scores: dict[str, list[BenchmarkScore]] = {}
    for index, (each, seeds) in enumerate(plans):
        report = functools.partial(part, part(progress, index, len(plans)), parts=len(seeds))
        name = f"{each.name} {index + 1}" if each.name in scores else each.name
        try:
            scores[name] = [score(each, p, report(i), **next(hows)) for i, p in enumerate(seeds)]
        except InputError as error:
            raise InputError(f"on the task {name}: {error}") from error
    return sum_up(scores, seed)


def _score(task: Task, policy: Policy, progress: Progress, **how: Any) -> BenchmarkScore:
    how["episodes"] = how["episodes"] or task.episodes
    runs, warnings = _play(task, policy, progress, **how)
    drawn = bool(task.system.rate_uncertainty)
    sample = sample_of(runs, drawn, "simulate")
    rows = references_for(task).rows
    own = _rounded(sample.contributions)
    shares = reference_shares(task, how["episodes"], how["seed"])
    rivals = {name: _rounded(rival) for name, rival in shares.items()}
    best = min((r for r in rows if is_heuristic(r["policy"])), key=lambda row: row["cost"])
    difference, least, most = paired_difference(own, rivals[best["policy"]])
    gaps = {name: paired_gap(own, rival) for name, rival in rivals.items()}
    # The best reference is the likeliest to be correlated with a good agent.
    anchor = min((row for row in rows if row["policy"] in gaps), key=lambda row: row["cost"])
    gap, low, high = _gap_to_limit(gaps[anchor["policy"]], anchor, rows[-1])
    libraries = {name: metadata.version(name) for name in ("degrade-env", "gymnasium", "numpy")}
    result = sample.evaluation
    result = dataclasses.replace(result, warnings=(*result.warnings, *warnings))
    times = 1 + gaps[REPLACEMENT_ONLY][1] / 100
    if times > _FAR_WORSE and not isinstance(policy, BuiltInPolicy):
        hint = (
            f"this policy costs at least {times:.2g} times as much as replacement alone. If it was "
            "trained under wrappers, such as a normaliser, it needs its very own here: give them "
            "as wrappers= (--wrappers)."
        )
        result = dataclasses.replace(result, warnings=(*result.warnings, hint))
    return BenchmarkScore(
        task=task.name,
        evaluation=result,
        heuristic=best["policy"],
        difference=difference,
        difference_interval=(least, most),
        limit=rows[-1]["policy"],
        gap=gap,
        gap_interval=(low, high),
        gaps=gaps,
        episode_costs=tuple(runs.cost_rates.tolist()),
        seed=how["seed"],
        stochastic=how["stochastic"],
        versions={"task": task.env_id, **libraries},
        covers=covered(task.system),
    )


def _play(
    task: Task,
    policy: Policy,
    progress: Progress,
    *,
    episodes: int,
    seed: int,
    wrappers: Sequence[Wrapper] | None,
    env: Callable[[], Env] | None,
    stochastic: bool,
) -> tuple[Runs, tuple[str, ...]]:
    simulator = task.simulator()
    if not wrappers and env is None:
        vouched = wrappers is not None
        how = {"stochastic": stochastic, "vouched": vouched}
        return simulator.run(policy, episodes, seed, progress, **how), ()

    def wrapped() -> Env:
        bare = gymnasium.make(ANY_SYSTEM, system=task.system, disable_env_checker=True)
        return functools.reduce(lambda inner, wrap: wrap(inner), wrappers or (), bare)

    player = Player(policy, task.system, stochastic, any_action=True)
    return play_wrapped(simulator, env or wrapped, player, episodes, seed, progress)


def _rounded(shares: Floats) -> Floats:
    """As the shipped shares are, so that a reference policy's own gap is exactly 0."""
    return shares.astype(np.float32).astype(np.float64)


def _gap_to_limit(to_anchor: Estimate, anchor: Reference, limit: Reference) -> Estimate:
    """The gap to the anchor, carried on to the limit with the errors of all three."""
    if not limit["cost"] > 0:
        return math.inf, 0.0, math.inf
    ratio = (1 + to_anchor[0] / 100) * anchor["cost"] / limit["cost"]
    rows = [limit] if anchor is limit else [anchor, limit]
    errors = [(row["high"] - row["low"]) / (2 * row["cost"]) for row in rows]
    half_width = (
        100 * ratio * math.hypot((to_anchor[2] - to_anchor[0]) / (100 + to_anchor[0]), *errors)
    )
    return 100 * (ratio - 1), 100 * (ratio - 1) - half_width, 100 * (ratio - 1) + half_width
