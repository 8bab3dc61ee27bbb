"""The benchmark command."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import degrade_env as de
from degrade_env.cli import options
from degrade_env.cli.output import between, figure, say, show_json, show_table, working
from degrade_env.cli.policies import STORED_HELP, stored_policy
from degrade_env.support.checks import InputError

_TASK_HELP = "Default: every task, or with a saved policy those whose observations fit it."


def benchmark(
    named: Annotated[list[str] | None, Argument(metavar="[TASK]...", help=_TASK_HELP)] = None,
    task: Annotated[list[str] | None, Option(help="The same as naming the TASK.")] = None,
    policy: Annotated[str | None, Option(help=f"Score {STORED_HELP}.")] = None,
    normalizer: options.Normalizer = None,
    episodes: Annotated[int, Option(help="How many of the fixed episodes to play.")] = 2_000,
    regenerate: Annotated[
        Path | None, Option(metavar="FILE", help="Compute the reference scores anew.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """The reference scores of the RL tasks, and a policy's score against them."""
    from degrade_env.suite import references, scoring
    from degrade_env.suite.tasks import TASKS

    tasks = list(dict.fromkeys(map(scoring.task_name, [*(named or []), *(task or [])])))
    if regenerate is not None and (tasks or policy):
        raise InputError("--regenerate does every task, and takes no policy")
    scores = []
    with working("benchmarking") as progress:
        if policy is not None:
            player = stored_policy(policy, normalizer)
            tasks = tasks or _tasks_that_fit(player)
            scores = [_score(name, player, episodes, progress) for name in tasks]
        if regenerate is None:
            table = de.reference_scores(tasks or TASKS)
        else:
            table = scoring.as_table(references.regenerate(regenerate, progress))
    if as_json:
        played = [{"cost": s.evaluation.cost, **dataclasses.asdict(s)} for s in scores]
        return show_json({"references": table, "scores": played})
    by_task = {score.task: score for score in scores}
    for name, rows in table.groupby("task", sort=False):
        _show_task(rows.to_dict("records"), by_task.get(str(name)))


def _score(task: str, policy: Any, episodes: int, progress: Any) -> "de.BenchmarkScore":
    try:
        return de.benchmark(task, policy, episodes=episodes, progress=progress)
    except InputError as error:
        raise InputError(f"on the task {task}: {error}") from error


def _tasks_that_fit(policy: Any) -> list[str]:
    from degrade_env.simulation.lanes import Lanes
    from degrade_env.suite.tasks import TASKS

    shapes = {task: Lanes(de.load_system(task), 1).observe()[0].shape for task in TASKS}
    if isinstance(policy, de.OptimalPolicy):
        shape = (policy.system.size,)
    elif space := getattr(getattr(policy, "model", policy), "observation_space", None):
        shape = space.shape
    else:
        return list(TASKS)
    if shape not in shapes.values():
        raise InputError(f"no task has observations of the policy's shape, {shape}")
    return [task for task in TASKS if shapes[task] == shape]


def _show_task(references: list[dict[Any, Any]], score: "de.BenchmarkScore | None") -> None:
    rows = [
        (
            row["policy"],
            ", ".join(f"{name} = {value:.4g}" for name, value in row["parameters"].items()),
            row["cost"],
            between(row["low"], row["high"]),
            f"{row['gap']:.1f}%",
        )
        for row in references
    ]
    if score:
        played = score.evaluation
        rows.append(
            ("your policy", "", played.cost, between(*played.interval), f"{score.gap:.1f}%")
        )
    title = f"{references[0]['task']} ({references[0]['env_id']})"
    show_table(title, ["policy", "parameters", "cost", "95% interval", "gap"], rows)
    if score:
        low, high = score.difference_interval
        verdict = "dearer than" if low > 0 else "cheaper than" if high < 0 else "level with"
        say(
            f"Your policy is {verdict} the best heuristic, {score.heuristic}: the paired "
            f"difference is {figure(score.difference, 3)} ({between(low, high, 3)}). Its gap "
            f"to the {score.limit} is {score.gap:.2f}% ({between(*score.gap_interval, 3)}).\n"
        )
