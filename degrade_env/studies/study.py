"""Running a study, and opening a stored one."""

import contextlib
import dataclasses
import functools
import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from degrade_env.model.presets import TIRE
from degrade_env.simulation.stages.normals import NOISE_REVISION
from degrade_env.studies import standard
from degrade_env.studies.folder import StudyFolder
from degrade_env.studies.plan import Plan, RunKey, Subjects, named_optimizers, named_problems
from degrade_env.studies.problems import Maintenance, Problem
from degrade_env.studies.regret import best_found
from degrade_env.studies.revisions import Revision, mixtures, revision_of
from degrade_env.studies.runs import Record, bare_record, run_search, scored, versions
from degrade_env.studies.score import SIMULATED, Score
from degrade_env.studies.tables import Study, tabulate
from degrade_env.support import checks
from degrade_env.support.checks import InputError
from degrade_env.support.files.spreadsheets import write_csv
from degrade_env.support.files.storage import PathLike
from degrade_env.support.parallel.workers import finish, on_one_thread, workers
from degrade_env.support.progress import Progress, silent
from degrade_env.tuning.black_box import ESTIMATORS
from degrade_env.tuning.catalogue import CATALOGUE, load_family
from degrade_env.tuning.families import PolicyFamily
from optimizers.registry import Factory

DEFAULT_OPTIMIZERS = ("srsm-kriging", "srsm-rbf", "botorch", "zoom", "random")
DEFAULT_REPEATS = 5
MAX_REPEATS = 10_000


class StudyWarning(UserWarning):
    """Some of a study's figures may mislead. `Study.warnings` has the same sentences."""


def compare(
    systems: Subjects | None = None,
    optimizers: Iterable[str | Factory] | Mapping[str, str | Factory] | None = None,
    *,
    budget: int = 1_030,
    repeats: int | None = None,
    family: str | PolicyFamily = "threshold",
    imbalance: str = "max-gap",
    estimator: str = "paper",
    suite: str | None = None,
    quick: bool = False,
    on_failure: str | None = None,
    scoring_replications: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Study:
    """Run every optimizer on every system `repeats` times, and score each by its true regret.

    Args:
        systems: one, several, or a mapping from names to them. A `Problem` may stand for one.
        optimizers: names or classes, or a mapping from names to them.
        budget: the replications that each run may use.
        repeats: 5, or as many as the suite has.
        family: the policy family to tune: a name, `module:name`, or a `PolicyFamily`.
        imbalance: φ, which L limits: "max-gap" or "mean-gap".
        estimator: what the optimizers see of a system, "paper" or "conditional".
        suite: "standard" runs that suite's problems in place of `systems`, by default with every
            built-in optimizer that is installed. "simopt" runs SimOpt's.
        quick: run only a part of the suite.
        on_failure: "continue" carries on past points where a `Problem` fails, as in `minimize`.
        scoring_replications: those behind each simulated score of a `Problem`, in place of its own.
        seed: the same seed gives the same result.
        out: a folder for each finished run and for the tables. Of a study that is there, only what
            is missing or has failed is run. The result has just what this call asks for.
        jobs: processes on this machine; the default is one for each core.
        scheduler: the address of a Dask scheduler, to run on its workers instead.
        progress: called now and then with the work done and the whole of it.

    Examples:
        >>> study = de.compare("tire", ["random", "zoom"], budget=200, repeats=2, jobs=1)
        >>> study.summary["optimizer"].tolist()
        ['random', 'zoom']
    """
    checks.one_of("estimator", estimator, ESTIMATORS)
    if not (isinstance(family, str) and family in CATALOGUE):
        # Loaded once and here, so that a folder knows it by its content. It needs no system.
        family = load_family(family, TIRE, imbalance)
    if suite is None:
        if systems is None or quick:
            raise InputError(
                "give either systems, or a suite such as 'standard'; quick goes with that"
            )
        problems = named_problems(systems, family, imbalance, estimator)
        usual_optimizers = list(DEFAULT_OPTIMIZERS)
        usual_repeats = DEFAULT_REPEATS
    else:
        checks.one_of("suite", suite, standard.SUITES)
        if (systems, family, imbalance, estimator) != (None, "threshold", "max-gap", "paper"):
            raise InputError("a suite has its own systems, families and estimators; give none")
        problems, usual_optimizers, usual_repeats = standard.load_suite(suite, quick)
    if on_failure is not None:
        checks.one_of("on_failure", on_failure, ("stop", "continue"))
    asked = {"on_failure": on_failure, "scoring_replications": scoring_replications}
    changes: Any = {name: value for name, value in asked.items() if value is not None}
    if changes and not any(isinstance(problem, Problem) for problem in problems.values()):
        raise InputError(f"{next(iter(changes))} is for a Problem, and this study has only systems")
    problems = {
        name: dataclasses.replace(own, **changes) if changes and isinstance(own, Problem) else own
        for name, own in problems.items()
    }
    plan = Plan(
        problems,
        named_optimizers(usual_optimizers if optimizers is None else optimizers),
        checks.count("budget", budget),
        checks.count("repeats", usual_repeats if repeats is None else repeats, maximum=MAX_REPEATS),
        family,
        imbalance,
        estimator,
        checks.count("seed", seed, minimum=0),
    )
    plan.check()
    with workers(jobs, scheduler), contextlib.ExitStack() as stack:
        folder = None
        if out is not None:
            folder = stack.enter_context(StudyFolder.claim(out, plan))
        return _carry_out(plan, folder, progress)


def load_study(path: PathLike) -> Study:
    """The whole study in a folder, finished or not.

    Args:
        path: a folder that `compare` wrote.
    """
    folder = StudyFolder(path)
    references = folder.references()
    records = folder.runs()
    if not records or not {key.system for key in records} <= references.keys():
        raise InputError(f"the study in {path} has no scored run yet; resume it first")
    return tabulate(folder.settings, references, records, mixtures(folder, records, {}))


def _carry_out(plan: Plan, folder: StudyFolder | None, progress: Progress) -> Study:
    revisions = {name: revision_of(optimizer) for name, optimizer in plan.optimizers.items()}
    references, stored = (folder.references(), folder.runs()) if folder else ({}, {})
    records = {key: stored[key] for key in plan.keys if key in stored and not stored[key]["error"]}
    current = {name: {"revision": r, "versions": versions()} for name, r in revisions.items()}
    mixed = mixtures(folder, records, current) if folder else []
    for sentence in mixed:
        warnings.warn(sentence, StudyWarning, stacklevel=3)
    progress(len(records), len(plan.keys))
    _find_references(plan, references, folder)
    _run_missing(plan, references, records, revisions, folder, progress)
    _anchor(plan, references, records, folder)
    if folder:
        whole = load_study(folder.path)
        for table in ("summary", "differences", "ranks", "runs", "curves", "best"):
            write_csv(getattr(whole, table), folder.path / f"{table}.csv")
    return tabulate(plan.settings, references, records, mixed)


def _find_references(plan: Plan, references: dict[str, Score], folder: StudyFolder | None) -> None:
    jobs = {
        name: functools.partial(on_one_thread, problem.reference, plan.budget, plan.seed_for(None))
        for name, problem in plan.problems.items()
        if name not in references or _is_outdated(plan, name, references[name])
    }
    for name, score in finish(jobs):
        references[name] = score
        if folder:
            folder.save_references(references)


def _run_missing(
    plan: Plan,
    references: dict[str, Score],
    records: dict[RunKey, Record],
    revisions: dict[str, Revision],
    folder: StudyFolder | None,
    progress: Progress,
) -> None:
    jobs = {}
    for key in plan.keys:
        method = references[key.system]["method"]
        if key not in records:
            jobs[key] = functools.partial(run_search, plan.only(key), key, method)
        elif any(_is_outdated(plan, key.system, step) for step in records[key]["curve"]):
            jobs[key] = functools.partial(scored, plan.only(key), records[key], method)

    def died(key: RunKey) -> Record:
        return records.get(key) or bare_record(plan, key, "its process died")

    for key, record in finish(jobs, died):
        records[key] = record if key in records else record | {"revision": revisions[key.optimizer]}
        if folder:
            folder.save_run(key, records[key])
        progress(len(records), len(plan.keys))


def _anchor(
    plan: Plan,
    references: dict[str, Score],
    records: dict[RunKey, Record],
    folder: StudyFolder | None,
) -> None:
    """Value the best point found at length, where it stands in for that of a stated optimum."""
    jobs = {}
    for name, problem in plan.problems.items():
        known = references[name]
        found = best_found([r for k, r in records.items() if k.system == name])
        is_stated = math.isfinite(known["cost"]) and "blocks" not in known
        if isinstance(problem, Problem) and is_stated and found and "blocks" in found:
            point = list(found["parameters"].values())
            if known.get("anchor", [None])[0] != point:
                jobs[name] = functools.partial(
                    on_one_thread, problem.anchor, point, plan.seed_for(None)
                )
    for name, anchor in finish(jobs):
        references[name]["anchor"] = anchor
        if folder:
            folder.save_references(references)


def _is_outdated(plan: Plan, name: str, score: Mapping[str, object]) -> bool:
    """Whether a stored score met other noise than today's, and so cannot be paired with it."""
    if isinstance(plan.problems[name], Maintenance):
        return score["method"] == SIMULATED and score.get("noise") != NOISE_REVISION
    return score["method"] == SIMULATED and "parameters" in score and "blocks" not in score
