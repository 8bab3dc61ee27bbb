"""The benchmark command.

A *task* is a system on which policies are scored. Its *reference scores*, which ship with the
package, are those of known policies. `TASKS` names the tasks of one system each. `NAMED_TASKS` adds
`PAIR_FAMILY`, which scores one policy on each of a list of two-slot systems.
"""

import itertools
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import degrade_env as de
from degrade_env.cli import options
from degrade_env.cli.agents import ObserveSystem, named_wrappers
from degrade_env.cli.output import show_blocks, show_json, working
from degrade_env.cli.policies import STORED_HELP, named_numbers, stored_policy, with_numbers
from degrade_env.cli.systems import opened_system
from degrade_env.support.checks import InputError

_TASK_HELP = "Tasks or system files. Default: all, or those that a saved policy is for."
_TASK_HELP += " For any other policy, those with three actions."
_POLICY_HELP = f"Score {STORED_HELP}. Repeat it for each training seed."
_WRAPPERS_HELP = (
    "module:name of a function that wraps an environment, or none. Once, or for each policy."
)


def benchmark(
    named: Annotated[list[str] | None, Argument(metavar="[TASK]...", help=_TASK_HELP)] = None,
    task: Annotated[list[str] | None, Option(help="The same as naming the TASK.")] = None,
    policy: Annotated[list[str] | None, Option(help=_POLICY_HELP)] = None,
    numbers: options.Numbers = None,
    normalizer: Annotated[
        list[Path] | None, Option(metavar="FILE", help="A VecNormalize file for each model.")
    ] = None,
    wrappers: Annotated[list[str] | None, Option(help=_WRAPPERS_HELP)] = None,
    stochastic: Annotated[bool, Option("--stochastic", help="Sample the actions.")] = False,
    observe_system: ObserveSystem = None,
    episodes: Annotated[int | None, Option(help="How many to play. Default: the task's.")] = None,
    seed: Annotated[int, Option(help="It decides the episodes.")] = 20_200_501,
    regenerate: Annotated[
        Path | None, Option(metavar="FILE", help="Compute the reference scores anew.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """The reference scores of the RL tasks, and a policy's score against them."""
    from degrade_env.reports import benchmarks
    from degrade_env.suite import references, table
    from degrade_env.suite.tasks import NAMED_TASKS, PAIR_FAMILY, load_task

    tasks = list(dict.fromkeys(load_task(name).name for name in [*(named or []), *(task or [])]))
    for name in tasks:
        if name != PAIR_FAMILY:
            # This is called for its notes on stderr: the units, and any price that is guessed.
            opened_system(name)
    if regenerate is not None and policy:
        raise InputError("--regenerate takes no policy")
    count = len(policy or ()) or 1
    if normalizer and len(normalizer) != count:
        raise InputError("a --normalizer is one model's. Give one for each, or save through Agent")
    if wrappers and len(wrappers) not in (1, count):
        raise InputError("give --wrappers once, or once for each --policy")
    summary = None
    with working("benchmarking") as progress:
        if policy:
            if wrappers and not tasks:
                raise InputError("with --wrappers, name the task")
            by_task = _policies_by_task(policy, numbers, normalizer or [], tasks)
            # A stack is the list of wrappers that one --wrappers names.
            stacks = [named_wrappers(name) for name in wrappers or ()]
            # `de.benchmark` takes a stack for each policy of each task, task after task.
            all_stacks = stacks * len(by_task) * (count // len(stacks)) if stacks else None
            summary = de.benchmark(
                by_task,
                episodes=episodes,
                seed=seed,
                stochastic=stochastic,
                observe_system=observe_system,
                wrappers=all_stacks,
                progress=progress,
            )
            tasks = list(by_task)
        if regenerate is None:
            rows = de.reference_scores(tasks or list(NAMED_TASKS))
        else:
            rows = table.as_table(references.regenerate(regenerate, progress, tasks))
    has_several_policies = len(policy or ()) > 1
    if as_json:
        return show_json(benchmarks.fields(rows, summary, has_several_policies))
    show_blocks(benchmarks.details(rows, summary, has_several_policies))


def _policies_by_task(
    names: list[str], numbers: list[str] | None, normalizers: list[Path], tasks: list[str]
) -> dict[str, list[Any]]:
    """The policies to score on each task. `numbers` are the NAME=VALUE parameters of a rule."""
    given = named_numbers("--set", numbers)
    by_task: dict[str, list[Any]] = {}
    for name, normalizer in itertools.zip_longest(names, normalizers):
        policy = with_numbers(stored_policy(name, normalizer), name, given)
        for task in tasks or _tasks_that_fit(policy):
            by_task.setdefault(task, []).append(policy)
    return by_task


def _tasks_that_fit(policy: Any) -> list[str]:
    """The tasks to score a policy on, if the user names none."""
    from degrade_env.policies.agents.trained import Trained, is_model
    from degrade_env.simulation.engine import Dynamics
    from degrade_env.suite.tasks import NAMED_TASKS, PAIR_FAMILY, TASKS, load_task

    if isinstance(policy, de.OptimalPolicy):
        return _require_any([task for task in TASKS if policy.system == de.load_system(task)])
    # A model is one of Stable-Baselines3, and a `Trained` is a model with its normalisation.
    # Any other policy gets the tasks whose actions are to do nothing, reallocate and replace.
    if not (is_model(policy) or isinstance(policy, Trained)):
        return [task for task in TASKS if not de.load_system(task).renews_parts]
    agent = policy if isinstance(policy, Trained) else Trained(policy)
    fitting = []
    refusals = []
    for task in NAMED_TASKS:
        # An agent fits if it was trained on observations of the task's shape and bounds. Those of
        # the pair family are `described`: they end with the numbers of the system at hand.
        dynamics = Dynamics(load_task(task).system, described=task == PAIR_FAMILY)
        try:
            agent.require_fit(*dynamics.observation_bounds)
            fitting.append(task)
        except InputError as error:
            refusals.append(f" On {task}, {error}")
    return _require_any(fitting, refusals[0] if refusals else "")


def _require_any(tasks: list[str], why_not: str = "") -> list[str]:
    if not tasks:
        raise InputError(f"the policy is for none of the tasks, so name its own.{why_not}")
    return tasks
