"""A task's reference policies and its limit: how they are found, and how they are stored.

A *task* is a system on which a user's policy is scored, against these *references*: the
*heuristics*, which are the built-in rules tuned for the task, and the solver's policy. That one is
optimal where an exact method applies, and is otherwise called the *best known*. The task
`PAIR_FAMILY` is a list of two-slot systems, and has a module of its own.

The references of the named tasks ship with the library, in references.json. A folder beside it
holds the best known policies, and every reference's share in the *default episodes*: the
`task.episodes` runs from `EVALUATION_SEED`. So a default score need not play the references again.

A *row* has a reference's label (`policy`), its `parameters`, and its `cost` with an interval. The
*limit* is the optimum or else a lower bound on it. An episode's *share* is its contribution to a
cost: the mean of the shares is the cost, and two policies' shares can be paired.
"""

import functools
import io
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from degrade_env.evaluation.estimates import contributions, summarize
from degrade_env.model.files import SystemLike
from degrade_env.model.methods import EXACT_COST
from degrade_env.policies.base import BuiltInPolicy, Policy
from degrade_env.policies.rules.threshold import ThresholdPolicy
from degrade_env.solving.exact.thresholds import evaluate_exactly
from degrade_env.solving.optimal import OptimalPolicy
from degrade_env.solving.solver import solve
from degrade_env.suite.heuristics import heuristic, heuristics_for, is_heuristic, tuned_parameters
from degrade_env.suite.limits import QUICK_EFFORT, Limit, find_limit, quick_limit
from degrade_env.suite.pair_family import regenerate_family
from degrade_env.suite.rows import (
    SHIPPED,
    Reference,
    data_folder,
    reference_row,
    shipped_references,
)
from degrade_env.suite.score import BEST_KNOWN, BOUND, OPTIMUM
from degrade_env.suite.tasks import (
    DEFAULT_EPISODES,
    EVALUATION_SEED,
    NAMED_TASKS,
    PAIR_FAMILY,
    Task,
    load_task,
)
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.files.storage import PathLike, writable_file, write_atomically
from degrade_env.support.progress import Progress, progress_of_task, silent
from degrade_env.tuning.tuner import PAPER_BUDGET


class Effort(NamedTuple):
    """The replications of each tuning, and the episodes behind each cost.

    These are for a task with `DEFAULT_EPISODES`. One with fewer gets less of both, in proportion.
    """

    budget: int
    episodes: int


# The shipped references get the budget of the paper's search, and a user's system a tenth of it.
_THOROUGH = Effort(PAPER_BUDGET, 20_000)
_QUICK = Effort(1_030, 4_000)
# The default search needs about this many replications for its rounds.
_LEAST_BUDGET = 400


class References(NamedTuple):
    """A task's references.

    Attributes:
        rows: the heuristics, any best known policy, and last the optimum or the bound.
        solved_policy: gives the optimal or best known policy. It is a function, since that policy
            may take seconds to make and is often not needed.
    """

    task: Task
    rows: list[Reference]
    solved_policy: Callable[[], Policy]

    @property
    def playable(self) -> list[Reference]:
        """The rows that stand for a policy, which a lower bound does not."""
        return [row for row in self.rows if row["policy"] != BOUND]

    def shares(self, row: Reference, episodes: int, seed: int) -> Floats:
        """Each episode's share in this reference's cost, for pairing."""
        if is_heuristic(row["policy"]):
            policy = heuristic(self.task.system, row["policy"], row["parameters"])
        else:
            policy = self.solved_policy()
        simulator = self.task.simulator()
        return contributions(simulator.run(policy, episodes, seed), simulator.rates_are_drawn)


@functools.lru_cache(maxsize=16)
def references_for(task: Task) -> References:
    # A user's own system has no stored references, so they are worked out quickly.
    if not task.is_shipped:
        rows = heuristic_references(task, _QUICK)
        best = min(rows, key=lambda row: row["cost"])
        policy = heuristic(task.system, best["policy"], best["parameters"])
        assert isinstance(policy, BuiltInPolicy)
        return with_limit(task, rows, quick_limit(task.system, policy))
    return References(task, shipped_references()[task.name], lambda: _solved_policy(task))


def best_policy(task: SystemLike) -> Policy:
    """The best policy that we have for a task: the optimal one, or the best known.

    Args:
        task: a task's name or id, or any system.
    """
    loaded = load_task(task)
    if loaded.name == PAIR_FAMILY:
        raise InputError(f"each system of {PAIR_FAMILY} has its own best policy. Pass one of them")
    if not loaded.is_shipped:
        return solve(loaded.system, effort=QUICK_EFFORT).policy
    references = references_for(loaded)
    best = min(references.playable, key=lambda row: row["cost"])
    if is_heuristic(best["policy"]):
        return heuristic(references.task.system, best["policy"], best["parameters"])
    return references.solved_policy()


def _solved_policy(task: Task) -> Any:
    # Only a best known policy has a file. An optimal one is solved again, since its table would be
    # megabytes to ship, and takes only seconds to make.
    file = data_folder(SHIPPED) / f"{task.name}.npz"
    if file.exists():
        return OptimalPolicy.load(file)
    return find_limit(task.system).policy


@functools.lru_cache(maxsize=16)
def reference_shares(task: Task, episodes: int, seed: int) -> dict[str, Floats]:
    """By label, each reference's shares in these episodes: stored ones, or else played now."""
    references = references_for(task)
    if task.is_shipped and (episodes, seed) == (task.episodes, EVALUATION_SEED):
        with np.load(data_folder(SHIPPED) / "episodes.npz") as stored:
            shares = stored[task.name].astype(np.float64)
    else:
        shares = np.array([references.shares(row, episodes, seed) for row in references.playable])
    return {row["policy"]: own for row, own in zip(references.playable, shares, strict=True)}


def regenerate(
    path: PathLike, progress: Progress = silent, tasks: Sequence[str] = ()
) -> dict[str, list[Reference]]:
    """Write the rows to `path`, say X.json, and the policies and shares to the folder X-data.

    With `tasks`, just these are made anew, and any others that are there already stay.
    """
    for name in tasks:
        if name not in NAMED_TASKS:
            raise InputError(f"only the named tasks have stored references, and {name} is none")
    file = writable_file(path)
    episodes_file = writable_file(data_folder(file) / "episodes.npz")
    rows: dict[str, list[Reference]] = {}
    shares: dict[str, Any] = {}
    if tasks and file.exists() and episodes_file.exists():
        rows = json.loads(file.read_bytes())
        with np.load(episodes_file) as stored:
            shares = dict(stored)

    names = tasks or list(NAMED_TASKS)
    for done, name in enumerate(names):
        progress(done, len(names))
        if name == PAIR_FAMILY:
            rows[name] = regenerate_family(file, progress_of_task(progress, done, len(names)))
        else:
            rows[name], shares[name] = _regenerate_task(load_task(name), data_folder(file))

    archive = io.BytesIO()
    np.savez_compressed(archive, **shares)
    write_atomically(episodes_file, archive.getvalue())
    in_order = {name: rows[name] for name in NAMED_TASKS if name in rows}
    write_atomically(path, json.dumps(in_order, indent=1) + "\n")
    return {name: rows[name] for name in names}


def _regenerate_task(task: Task, folder: Path) -> tuple[list[Reference], Any]:
    """A task's rows, and their shares in the default episodes. A best known policy is saved."""
    limit = find_limit(task.system)
    references = with_limit(task, heuristic_references(task, _THOROUGH), limit)
    if limit.policy is not None and not limit.is_exact:
        limit.policy.save(folder / f"{task.name}.npz")
    shares = [references.shares(row, task.episodes, EVALUATION_SEED) for row in references.playable]
    return references.rows, np.array(shares, np.float32)


def heuristic_references(task: Task, effort: Effort) -> list[Reference]:
    return [heuristic_reference(task, name, effort) for name in heuristics_for(task.system)]


def with_limit(task: Task, heuristics: list[Reference], limit: Limit) -> References:
    rows = list(heuristics)
    # `best_known` is that policy's simulated cost and interval, or None if the limit is exact.
    if limit.best_known is not None:
        rows.append(reference_row(BEST_KNOWN, {}, *limit.best_known))
    rows.append(reference_row(OPTIMUM if limit.is_exact else BOUND, {}, limit.cost, limit.interval))
    return References(task, rows, lambda: cast(Policy, limit.policy))


def heuristic_reference(task: Task, name: str, effort: Effort = _THOROUGH) -> Reference:
    system = task.system
    effort_scale = task.episodes / DEFAULT_EPISODES
    # Exact costs are known to be quick on the named tasks, but may be slow on a user's system.
    is_exact = task.is_shipped and EXACT_COST.is_right_for(system)
    budget = max(_LEAST_BUDGET, round(effort_scale * effort.budget))
    parameters = tuned_parameters(system, name, budget, is_exact)
    policy = heuristic(system, name, parameters)
    if is_exact and isinstance(policy, ThresholdPolicy):
        exact = evaluate_exactly(system, policy)
        return reference_row(name, parameters, exact.cost, exact.interval)
    # A seed of their own keeps these costs' errors apart from those of the default episodes.
    simulator = task.simulator()
    runs = simulator.run(policy, round(effort_scale * effort.episodes), EVALUATION_SEED + 1)
    result = summarize(runs, simulator.rates_are_drawn, "simulate")
    return reference_row(name, parameters, result.cost, result.interval)
