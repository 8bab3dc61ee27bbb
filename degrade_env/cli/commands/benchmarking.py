"""The benchmark command."""

import itertools
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import degrade_env as de
from degrade_env.cli import options
from degrade_env.cli.output import show_blocks, show_json, working
from degrade_env.cli.policies import STORED_HELP, named_numbers, stored_policy, with_numbers
from degrade_env.cli.systems import opened_system
from degrade_env.support.checks import InputError
from degrade_env.support.users_code import load_object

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
    from degrade_env.suite.tasks import TASKS, load_task

    tasks = list(dict.fromkeys(load_task(name).name for name in [*(named or []), *(task or [])]))
    for name in tasks:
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
            given = named_numbers("--set", numbers)
            files = itertools.zip_longest(policy, normalizer or ())
            players = [with_numbers(stored_policy(p, file), p, given) for p, file in files]
            if wrappers and not tasks:
                raise InputError("with --wrappers, name the task")
            plan: dict[str, list[Any]] = {}
            for player in players:
                for name in tasks or _tasks_that_fit(player):
                    plan.setdefault(name, []).append(player)
            how: dict[str, Any] = {"episodes": episodes, "seed": seed, "stochastic": stochastic}
            stacks = [_wrappers(name) for name in wrappers or ()]
            how["wrappers"] = stacks * len(plan) * (count // len(stacks)) if stacks else None
            summary = de.benchmark(plan, progress=progress, **how)
            tasks = list(plan)
        if regenerate is None:
            rows = de.reference_scores(tasks or list(TASKS))
        else:
            rows = table.as_table(references.regenerate(regenerate, progress, tasks))
    several = len(policy or ()) > 1
    if as_json:
        return show_json(benchmarks.fields(rows, summary, several))
    show_blocks(benchmarks.details(rows, summary, several))


def _wrappers(name: str) -> list[Any]:
    found = [] if name == "none" else load_object("wrappers", name)
    return list(found) if isinstance(found, list | tuple) else [found]


def _tasks_that_fit(policy: Any) -> list[str]:
    from degrade_env.policies.agents.trained import Trained, is_model
    from degrade_env.simulation.engine import Dynamics
    from degrade_env.suite.tasks import TASKS

    if not (is_model(policy) or isinstance(policy, Trained | de.OptimalPolicy)):
        return [task for task in TASKS if not de.load_system(task).renews_parts]
    fitting = []
    refusals = []
    for task in TASKS:
        system = de.load_system(task)
        if isinstance(policy, de.OptimalPolicy):
            fitting += [task] * (policy.system == system)
            continue
        try:
            agent = policy if isinstance(policy, Trained) else Trained(policy)
            agent.require_fit(*Dynamics(system).observation_bounds)
            fitting.append(task)
        except InputError as error:
            refusals.append(f" On {task}, {error}")
    if not fitting:
        raise InputError(
            f"the policy is for none of the tasks, so name its own.{''.join(refusals[:1])}"
        )
    return fitting
