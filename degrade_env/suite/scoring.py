"""Scoring a user's policy against the references.

A *task* is a system to be scored on, with its references. The exception is "pair-family", in which
one policy plays a fixed list of two-slot test systems. The named tasks' references are worked out
in advance and *shipped* with the library.

The references are tuned heuristics, any best known policy, and last the *limit*: the optimum, or a
lower bound on it. Each has a row with its label (`policy`), its `cost`, and the ends `low` and
`high` of its interval. All the policies play the same episodes. An episode's *share* is its
contribution to a cost, so that the mean of the shares is the cost and they can be paired. A *gap*
is here how far one cost lies above another, in percent. An `Estimate` is a value, and then the low
and the high end of its 95% interval.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from importlib import metadata
from typing import Any, NamedTuple, overload

import numpy as np

from degrade_env.evaluation.estimates import Sample, sample_of
from degrade_env.evaluation.pairing import Estimate, paired_difference, paired_gap
from degrade_env.evaluation.wrapped import Env, Staging, Wrapper
from degrade_env.model.system import System
from degrade_env.policies.agents.adapter import can_observe_system
from degrade_env.policies.base import BuiltInPolicy, Policy
from degrade_env.solving.solution import policies_covered
from degrade_env.suite import pair_family
from degrade_env.suite.heuristics import REPLACEMENT_ONLY, is_heuristic, usual_baseline
from degrade_env.suite.references import reference_shares, references_for
from degrade_env.suite.rows import Reference
from degrade_env.suite.score import OPTIMUM, BenchmarkScore
from degrade_env.suite.stacks import stacks_for
from degrade_env.suite.summary import BenchmarkSummary, sum_up
from degrade_env.suite.tasks import EVALUATION_SEED, PAIR_FAMILY, Task, load_task
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.files.storage import PathLike
from degrade_env.support.progress import Progress, progress_of_task, silent

# An agent that costs this many times as much as the baseline has probably been given other
# observations than it was trained on.
_FAR_WORSE = 1.5


class Trial(NamedTuple):
    """How one policy is to be played. None stands for the task's own setting.

    Attributes:
        staging: its wrappers, and whether it samples its actions.
        observe_system: whether each observation ends with the system's numbers.
    """

    policy: Policy
    staging: Staging
    episodes: int | None
    seed: int
    observe_system: bool | None


class Played(NamedTuple):
    """A policy's results on a task.

    Attributes:
        sample: its evaluation, with its shares as `contributions`.
        episode_costs: each episode's own cost per unit of time, without control variates.
        rivals: by label, each reference's shares in the same episodes.
        system_gaps: on "pair-family", its gap to the optimum on each test system.
    """

    sample: Sample
    episode_costs: Floats
    rivals: dict[str, Floats]
    system_gaps: tuple[float, ...] = ()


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
    observe_system: bool | None = None,
    progress: Progress = silent,
) -> Any:
    """Score any policy that `evaluate` accepts, as a plain Gymnasium loop would measure it.

    Args:
        task: a task's name or id, or any system; or a mapping from several to their policies.
        policy: one, for a `BenchmarkScore`; or a list with one for each training seed. A list or a
            mapping gives a `BenchmarkSummary`.
        episodes: how many each policy plays: 2,000, or fewer where parts are renewed singly. On
            "pair-family" it is 200 on each test system.
        seed: it decides the episodes. After tuning on some, report on others.
        wrappers: a function that wraps an environment as in training, or a list of them. An empty
            list lets a model play a task that it was not trained on. A list of lists gives each
            policy its own, in the order of the tasks and their seeds.
        env: in place of that, a function that makes the wrapped environment, or one a policy.
        stochastic: let an agent sample its actions, rather than take the greedy ones.
        observe_system: as the agent's environment had it. By default only "pair-family" has it.
        progress: called now and then with the work done and the whole of it.

    Examples:
        >>> round(de.benchmark("tire", de.ThresholdPolicy(5.72, 11.77)).gap)
        9
    """
    if wrappers is not None and env is not None:
        raise InputError("give wrappers or env, not both")
    if episodes is not None:
        episodes = checks.count("episodes", episodes, minimum=2)
    seed = checks.count("seed", seed, minimum=0)
    if observe_system is not None:
        observe_system = checks.flag("observe_system", observe_system)
    entries = _tasks_with_policies(task, policy)
    count = sum(len(policies) for _, policies in entries)
    # A stack is one policy's list of wrappers. Each call of `score` takes the next staging.
    stacks = stacks_for(wrappers, count, entries[0][0].system)
    stagings = (
        Staging(stack, maker, bool(stochastic))
        for stack, maker in zip(stacks, _env_makers(env, count), strict=True)
    )

    def score(task: Task, policy: Policy, progress: Progress) -> BenchmarkScore:
        trial = Trial(policy, next(stagings), episodes, seed, observe_system)
        return _score(task, trial, progress)

    if not isinstance(policy, list | tuple | None):
        return score(entries[0][0], policy, progress)
    scores: dict[str, list[BenchmarkScore]] = {}
    for index, (loaded, policies) in enumerate(entries):
        task_progress = progress_of_task(progress, index, len(entries))
        name = f"{loaded.name} {index + 1}" if loaded.name in scores else loaded.name
        try:
            scores[name] = [
                score(loaded, one, progress_of_task(task_progress, place, len(policies)))
                for place, one in enumerate(policies)
            ]
        except InputError as error:
            raise InputError(f"on the task {name}: {error}") from error
    return sum_up(scores, seed)


def _tasks_with_policies(task: Any, policy: Any) -> list[tuple[Task, list[Policy]]]:
    """Each task, with its policies: usually one agent that was trained from several seeds."""
    if policy is None and not isinstance(task, Mapping):
        raise InputError("give the policy to score, or a mapping from tasks to their policies")
    given = task.items() if policy is None else [(task, policy)]
    entries = [
        (load_task(name), list(policies) if isinstance(policies, list | tuple) else [policies])
        for name, policies in given
    ]
    if not (entries and all(policies for _, policies in entries)):
        raise InputError("each task needs at least one policy to score")
    return entries


def _env_makers(env: Any, policies: int) -> list[Callable[[], Env] | None]:
    makers = list(env) if isinstance(env, list | tuple) else [env]
    if env is not None and not (makers and all(map(callable, makers))):
        raise InputError("env must be a function that makes the environment, such as lambda: env")
    if len(makers) not in (1, policies):
        raise InputError(f"env has {len(makers)} functions, for {policies} policies")
    return makers * policies if len(makers) == 1 else makers


def _score(task: Task, trial: Trial, progress: Progress) -> BenchmarkScore:
    play = _play_family if task.name == PAIR_FAMILY else _play_one_system
    played = play(task, trial, progress)
    shares = _rounded(played.sample.contributions)
    rivals = {label: _rounded(rival) for label, rival in played.rivals.items()}
    gaps = {label: paired_gap(shares, rival) for label, rival in rivals.items()}

    rows = references_for(task).rows
    limit = rows[-1]
    best_heuristic = _cheapest([row for row in rows if is_heuristic(row["policy"])])["policy"]
    difference, least, most = paired_difference(shares, rivals[best_heuristic])
    # A lower bound plays no episodes, so the policy is paired with a reference, the *anchor*, whose
    # own cost is known closely. The best is the likeliest to be correlated with a good agent.
    anchor = _cheapest([row for row in rows if row["policy"] in gaps])
    gap, low, high = _gap_to_limit(gaps[anchor["policy"]], anchor, limit)

    # The label of the heuristic that has one tuned threshold of wear, and never reallocates.
    baseline = usual_baseline(task.system)
    hints = _hint_about_wrappers(trial.policy, gaps, baseline)
    libraries = {name: metadata.version(name) for name in ("degrade-env", "gymnasium", "numpy")}
    return BenchmarkScore(
        task=task.name,
        evaluation=played.sample.with_warnings(hints).evaluation,
        heuristic=best_heuristic,
        difference=difference,
        difference_interval=(least, most),
        limit=limit["policy"],
        gap=gap,
        gap_interval=(low, high),
        gaps=gaps,
        episode_costs=tuple(played.episode_costs.tolist()),
        seed=trial.seed,
        stochastic=trial.staging.stochastic,
        versions={"task": task.env_id, **libraries},
        # In words, the policies that the limit holds for.
        covers=policies_covered(task.system),
        baseline=baseline,
        system_gaps=played.system_gaps,
    )


def _cheapest(rows: list[Reference]) -> Reference:
    return min(rows, key=lambda row: row["cost"])


def _play_one_system(task: Task, trial: Trial, progress: Progress) -> Played:
    episodes = trial.episodes or task.episodes
    sample, costs = _sample(task, trial._replace(episodes=episodes), progress)
    return Played(sample, costs, reference_shares(task, episodes, trial.seed))


def _play_family(task: Task, trial: Trial, progress: Progress) -> Played:
    """Play each test system of "pair-family". Costs are multiples of that system's optimum."""
    episodes = trial.episodes or task.episodes
    # On this task the policy is shown the system, unless that was expressly refused.
    trial = trial._replace(episodes=episodes, observe_system=trial.observe_system is not False)
    members = pair_family.members()
    played = [
        _sample(member, trial, progress_of_task(progress, index, len(members)))
        for index, member in enumerate(members)
    ]
    # These arrays are [system, episode].
    optima = np.array(pair_family.shipped_policies().optima)[:, None]
    shares = np.array([sample.contributions for sample, _ in played]) / optima
    costs = np.array([costs for _, costs in played]) / optima
    # The references' shares, by label, are already multiples of the optima.
    rivals = pair_family.shares_by_system(episodes, trial.seed)

    evaluation = pair_family.pooled([sample.evaluation for sample, _ in played], shares)
    system_gaps = 100 * (shares.mean(axis=1) / rivals[OPTIMUM].mean(axis=1) - 1)
    return Played(
        sample=played[0][0]._replace(evaluation=evaluation, contributions=shares.mean(axis=0)),
        episode_costs=costs.mean(axis=0),
        rivals={label: rival.mean(axis=0) for label, rival in rivals.items()},
        system_gaps=tuple(system_gaps.tolist()),
    )


def _sample(task: Task, trial: Trial, progress: Progress) -> tuple[Sample, Floats]:
    """The policy's sample on one system, and each episode's cost per unit of time."""
    assert trial.episodes is not None
    simulator = task.simulator(bool(trial.observe_system) and can_observe_system(trial.policy))
    runs, warnings = trial.staging.play(
        simulator, trial.policy, trial.episodes, trial.seed, progress
    )
    sample = sample_of(runs, simulator.rates_are_drawn, "simulate")
    return sample.with_warnings(warnings), runs.cost_rates


def _hint_about_wrappers(
    policy: Policy, gaps: dict[str, Estimate], baseline: str
) -> tuple[str, ...]:
    """A warning if even the low end of its interval has the policy far worse than a baseline."""
    has_replacement = REPLACEMENT_ONLY in gaps
    _, least_gap, _ = gaps[REPLACEMENT_ONLY if has_replacement else baseline]
    times = 1 + least_gap / 100
    if not times > _FAR_WORSE or isinstance(policy, BuiltInPolicy):
        return ()
    rival = "replacement alone" if has_replacement else "a single threshold"
    return (
        f"this policy costs at least {times:.2g} times as much as {rival}. If it was "
        "trained under wrappers, such as a normaliser, it needs its very own here: give them "
        "as wrappers= (--wrappers).",
    )


def _rounded(shares: Floats) -> Floats:
    """Rounded as the shipped shares are, so that a reference policy's own gap is exactly 0."""
    return shares.astype(np.float32).astype(np.float64)


def _gap_to_limit(to_anchor: Estimate, anchor: Reference, limit: Reference) -> Estimate:
    """The gap to the anchor, carried on to the limit with the errors of all three."""
    if not limit["cost"] > 0:
        return math.inf, 0.0, math.inf
    anchor_gap, _, high = to_anchor
    # policy / limit = (policy / anchor) × (anchor / limit).
    ratio = (1 + anchor_gap / 100) * anchor["cost"] / limit["cost"]
    # These are relative errors, as 95% half-widths. They are independent, so their squares add.
    pairing_error = (high - anchor_gap) / (100 + anchor_gap)
    # An optimum that can be played may be its own anchor, and its error then counts once.
    rows = [limit] if anchor is limit else [anchor, limit]
    row_errors = [(row["high"] - row["low"]) / (2 * row["cost"]) for row in rows]
    half_width = 100 * ratio * math.hypot(pairing_error, *row_errors)
    gap = 100 * (ratio - 1)
    return gap, gap - half_width, gap + half_width
