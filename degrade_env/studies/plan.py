"""What a study runs: its named problems and optimizers, and the seed of each repeat.

A problem is a `Maintenance`, which is a family of policies to tune for a system, or a `Problem`,
which is any other simulator as a black box. Stored settings call both kinds "systems". To score a
point is to find its true cost, outside the budget of any search.

A *run* here is one search: one optimizer on one problem, in one repeat. A study can keep its
settings and its finished runs in a *folder*, and resumes from there if the settings still match.
A problem's `fields` describe it there, as plain data.
"""

import dataclasses
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.system import System
from degrade_env.studies.boxes.simopt import simopt_problem
from degrade_env.studies.naming import name_of
from degrade_env.studies.problems import AnyProblem, Maintenance, Problem
from degrade_env.support.checks import InputError
from degrade_env.support.fingerprint import fingerprint
from degrade_env.support.users_code import load_object
from degrade_env.tuning.families import PolicyFamily
from optimizers.protocol import SettingError
from optimizers.registry import Factory, load_optimizer
from optimizers.search import Search

# A problem as the user gives it: a system, its name, file or fields, or a black box.
Subject = SystemLike | Problem
Subjects = Subject | Iterable[Subject] | Mapping[str, Subject]

# A run is scored at each tenth of its budget.
_CHECKPOINTS = 10
# A text can also name a problem of the SimOpt library, or the user's own as `module:object`.
_SIMOPT_PREFIX = "simopt:"
_MODULE_AND_NAME = re.compile(r"[\w.]+:\w+")
# Each parameter becomes a column of the study's tables, so none may have one of these names.
_RESERVED_COLUMNS = {
    "system",
    "optimizer",
    "repeat",
    "seed",
    "budget",
    "cost",
    "stderr",
    "scored_by",
    "regret",
    "regret_stderr",
    "replications",
    "observed_cost",
    "flattery",  # Another name for the optimism bias.
    "optimism_bias",
    "error",
    "optimizer_seconds",
    "simulation_seconds",
    "common_random_numbers",
}


class RunKey(NamedTuple):
    """One run: the names of its problem and its optimizer, and the number of its repeat from 0."""

    system: str
    optimizer: str
    repeat: int


@dataclass(frozen=True, eq=False)
class Plan:
    """The runs of a study: every optimizer on every problem, in every repeat.

    `family`, `imbalance` and `estimator` are the study's: the policies to tune, the measure of the
    gap that L limits, and how a search estimates a cost. A `Maintenance` may have its own family
    and estimator. An optimizer is given by its name, or by a `Factory` that makes it.
    """

    problems: Mapping[str, AnyProblem]
    optimizers: Mapping[str, str | Factory]
    budget: int
    repeats: int
    family: str | PolicyFamily
    imbalance: str
    estimator: str
    seed: int

    @property
    def keys(self) -> list[RunKey]:
        # A repeat at a time, so that a study which is cut short is still a fair one.
        return [
            RunKey(system, optimizer, repeat)
            for repeat in range(self.repeats)
            for system in self.problems
            for optimizer in self.optimizers
        ]

    @property
    def checkpoints(self) -> list[int]:
        """The budgets at which each run's recommendation is scored."""
        shares = np.arange(1, _CHECKPOINTS + 1) / _CHECKPOINTS
        # Rounded first, or a product just over a whole number would go up to the next.
        budgets = np.ceil((shares * self.budget).round(6))
        return [int(budget) for budget in np.unique(budgets)]

    @property
    def settings(self) -> dict[str, Any]:
        """All that decides the results, as plain data."""
        plain = ("budget", "repeats", "imbalance", "estimator", "seed")
        return {
            "systems": {name: self._fields(problem) for name, problem in self.problems.items()},
            "optimizers": {name: name_of(o) for name, o in self.optimizers.items()},
            "family": _family_fields(self.family),
            **{key: getattr(self, key) for key in plain},
        }

    def signed_settings(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        """The settings with each black box's signature, by which a folder knows it again.

        A signature has a fingerprint of the simulator, and its answers at a few points. Where
        another machine might draw other points, it keeps them too, as "probes", to be used again.
        `stored` has the fields of the problems that the folder holds already, by name.
        """
        settings = self.settings
        for name, problem in self.problems.items():
            if isinstance(problem, Problem):
                fields = settings["systems"][name]
                probes = stored.get(name, {}).get("probes", ())
                fields.update(problem.signature(probes))
                if not problem.truth:
                    # `truth` gives a point's exact mean. Without it, points are scored by
                    # simulation on common random numbers, and compared in pairs. The mark makes an
                    # earlier release refuse the folder, whose scores it would misread.
                    fields["paired"] = True
        return settings

    @property
    def scoring_seed(self) -> int:
        """The one seed on which every point of the study is scored."""
        return self._seed_of_stream(0)

    def seed_for(self, repeat: int) -> int:
        """The seed that all the optimizers share in a repeat."""
        return self._seed_of_stream(repeat + 1)

    def _seed_of_stream(self, stream: int) -> int:
        # Below 2⁵³, so that a table or a JSON reader that makes it a float keeps it exactly.
        return int(np.random.default_rng([stream, self.seed]).integers(2**53))

    def only(self, key: RunKey) -> "Plan":
        """The part of the plan that one run needs, to send to a worker."""
        problems = {key.system: self.problems[key.system]}
        optimizers = {key.optimizer: self.optimizers[key.optimizer]}
        return dataclasses.replace(self, problems=problems, optimizers=optimizers)

    def check(self) -> None:
        """Find a wrong name or budget before the long work starts."""
        for problem in self.problems.values():
            if taken := sorted(_RESERVED_COLUMNS.intersection(problem.parameters)):
                raise InputError(f"{taken[0]!r} is a column of a study; rename that parameter")
        # An optimizer's initial design is largest where there are most parameters to search. So a
        # budget that is enough there is enough for every problem. A space's `region` has an axis
        # for each parameter that is not fixed.
        spaces = (problem.space for problem in self.problems.values())
        space = max(spaces, key=lambda space: len(space.region.lower))
        for name, optimizer in self.optimizers.items():
            factory = load_optimizer(optimizer)
            try:
                # Setting a search up checks its budget, and simulates nothing.
                Search(space, factory, self.budget, seed=0)
            except SettingError as error:
                raise SettingError(f"{name}: {error}") from None
            except (Exception, SystemExit):
                continue  # Each run will record the crash as its error.

    def _fields(self, problem: AnyProblem) -> dict[str, Any]:
        """A problem's fields, with its family and estimator if they are not the study's."""
        if isinstance(problem, Problem):
            return problem.fields
        if (problem.family, problem.estimator) == (self.family, self.estimator):
            return problem.fields
        overrides = {"family": _family_fields(problem.family), "estimator": problem.estimator}
        return problem.fields | overrides


def named_problems(
    systems: Subjects, family: str | PolicyFamily, imbalance: str, estimator: str
) -> dict[str, AnyProblem]:
    """The `systems` argument of `compare`, loaded and by name."""
    problems: dict[str, AnyProblem] = {}
    for name, given in _distinct("system", _with_names(systems)).items():
        subject = _load(given)
        if isinstance(subject, Problem):
            problems[name] = subject
        else:
            problems[name] = Maintenance(subject, family, imbalance, estimator)
    return problems


def _with_names(systems: Any) -> list[tuple[str, Subject]]:
    # A mapping with the key "rates" is the fields of one system.
    if isinstance(systems, Mapping) and "rates" not in systems:
        return list(systems.items())
    is_single = isinstance(systems, str | Mapping) or not isinstance(systems, Iterable)
    listed = [systems] if is_single else systems
    return [(_system_name(system, index), system) for index, system in enumerate(listed)]


def _load(given: Subject) -> System | Problem:
    if isinstance(given, str) and given.startswith(_SIMOPT_PREFIX):
        return simopt_problem(given.removeprefix(_SIMOPT_PREFIX))
    if isinstance(given, str) and _MODULE_AND_NAME.fullmatch(given) and not Path(given).exists():
        given = load_object("problem", given)
    return given if isinstance(given, Problem) else load_system(given)


def named_optimizers(
    optimizers: Iterable[str | Factory] | Mapping[str, str | Factory],
) -> dict[str, str | Factory]:
    """The `optimizers` argument of `compare`, by name."""
    if isinstance(optimizers, Mapping):
        return _distinct("optimizer", list(optimizers.items()))
    listed = [optimizers] if isinstance(optimizers, str) or callable(optimizers) else optimizers
    pairs = [(getattr(given, "__name__", name_of(given)), given) for given in listed]
    return _distinct("optimizer", pairs)


def _system_name(system: object, index: int) -> str:
    if isinstance(system, str | os.PathLike):
        return os.path.basename(system).removesuffix(".toml")  # noqa: PTH119
    kind = "problem" if isinstance(system, Problem) else "system"
    return f"{kind} {index + 1}"


def _distinct(kind: str, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    names = [str(name) for name, _ in pairs]
    if not names:
        raise InputError(f"a study needs at least one {kind}")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"the {kind} {name!r} is given twice; each needs its own name")
    return {str(name): value for name, value in pairs}


def _family_fields(family: str | PolicyFamily) -> Any:
    if isinstance(family, str):
        return family
    return {
        "bounds": [[name, float(low), float(high)] for name, (low, high) in family.bounds.items()],
        "ordered": [list(pair) for pair in family.ordered],
        "integers": list(family.space.integers),
        "logarithmic": list(family.space.logarithmic),
        "code": fingerprint(family.build),
    }
