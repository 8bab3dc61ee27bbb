"""Running a study, which compares optimizers by their regret, and opening a stored one.

To *score* a point is to find its true cost, outside the budget of any search. A study has three
steps, each of which skips what its folder holds already:

1. Find each problem's *reference*, which is the score of its optimum.
2. Make each run. Its *record* has a "curve" of recommendations at rising budgets, each scored.
3. Where the optimum's cost is stated but not its place, *anchor* the best point found: simulate it
   at length, to learn how far above the optimum it lies. The other points are compared with it.

A problem is a `Maintenance` system, or a black box, `Problem`. A `Score` is a dict with a "cost"
and a "method", which is exact or simulated. Runs are scored by the method of their reference. A
black box's simulated score has "blocks", the batch means by which two points are compared on common
random numbers.

A *run* is one search. Its key is the name of its problem (`key.system`, even for a black box), that
of its optimizer, and its repeat. A `Plan` is all that a study was asked for, with the `keys` of its
runs. `finish` does jobs in parallel, and yields each one's key and result as it ends.
"""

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
from degrade_env.studies.problems import AnyProblem, Maintenance, Problem
from degrade_env.studies.regret import best_answer
from degrade_env.studies.revisions import Revision, change_warnings, revision_of
from degrade_env.studies.runs import Record, bare_record, point_of, run_search, scored, versions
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
_SAVED_TABLES = ("summary", "differences", "ranks", "runs", "curves", "best")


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
        budget: the replications that each run may use. The default is a tenth of the paper's.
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
        # A user's family is loaded here, so that a folder knows it by its content and not its name.
        # It does not depend on the system, so the tire is only a placeholder.
        family = load_family(family, TIRE, imbalance)
    roster = _roster(systems, suite, quick, family, imbalance, estimator)
    if on_failure is not None:
        checks.one_of("on_failure", on_failure, ("stop", "continue"))
    problems = _with_black_box_settings(
        roster.problems, on_failure=on_failure, scoring_replications=scoring_replications
    )
    if optimizers is None:
        optimizers = roster.optimizers
    if repeats is None:
        repeats = roster.repeats
    plan = Plan(
        problems=problems,
        optimizers=named_optimizers(optimizers),
        budget=checks.count("budget", budget),
        repeats=checks.count("repeats", repeats, maximum=MAX_REPEATS),
        family=family,
        imbalance=imbalance,
        estimator=estimator,
        seed=checks.count("seed", seed, minimum=0),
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
    return tabulate(folder.settings, references, records, change_warnings(folder, records, {}))


def _roster(
    systems: Subjects | None,
    suite: str | None,
    quick: bool,
    family: str | PolicyFamily,
    imbalance: str,
    estimator: str,
) -> standard.Roster:
    """The problems, with their default optimizers and repeats: a suite's, or the given systems."""
    if suite is not None:
        checks.one_of("suite", suite, standard.SUITES)
        if (systems, family, imbalance, estimator) != (None, "threshold", "max-gap", "paper"):
            raise InputError("a suite has its own systems, families and estimators; give none")
        return standard.load_suite(suite, quick)
    if systems is None or quick:
        raise InputError("give either systems, or a suite such as 'standard'; quick goes with that")
    problems = named_problems(systems, family, imbalance, estimator)
    return standard.Roster(problems, list(DEFAULT_OPTIMIZERS), DEFAULT_REPEATS)


def _with_black_box_settings(
    problems: dict[str, AnyProblem], **settings: Any
) -> dict[str, AnyProblem]:
    """The problems, with each setting that is not None put into every `Problem` among them."""
    changes = {name: value for name, value in settings.items() if value is not None}
    if not changes:
        return problems
    changed: dict[str, AnyProblem] = {
        name: dataclasses.replace(problem, **changes)
        for name, problem in problems.items()
        if isinstance(problem, Problem)
    }
    if not changed:
        raise InputError(f"{next(iter(changes))} is for a Problem, and this study has only systems")
    return problems | changed


def _carry_out(plan: Plan, folder: StudyFolder | None, progress: Progress) -> Study:
    """Do whatever the plan needs that the folder does not hold yet."""
    # A revision tells one state of an optimizer's code from another. With the libraries' versions,
    # it serves to warn if the stored runs were made by other code than the new ones will be.
    revisions = {name: revision_of(optimizer) for name, optimizer in plan.optimizers.items()}
    references: dict[str, Score] = {}
    records: dict[RunKey, Record] = {}
    sentences: list[str] = []
    if folder:
        references = folder.references()
        records = _finished_runs(plan, folder)
        current = {
            name: {"revision": revision, "versions": versions()}
            for name, revision in revisions.items()
        }
        sentences = change_warnings(folder, records, current)
    for sentence in sentences:
        warnings.warn(sentence, StudyWarning, stacklevel=3)
    progress(len(records), len(plan.keys))
    _find_references(plan, references, folder)
    _run_missing(plan, references, records, revisions, folder, progress)
    _anchor_best_answers(plan, references, records, folder)
    if folder:
        _save_tables(folder)
    return tabulate(plan.settings, references, records, sentences)


def _finished_runs(plan: Plan, folder: StudyFolder) -> dict[RunKey, Record]:
    stored = folder.runs()
    return {key: stored[key] for key in plan.keys if key in stored and not stored[key]["error"]}


def _save_tables(folder: StudyFolder) -> None:
    """Write the tables of all that the folder holds, which may be more than this call asked for."""
    whole = load_study(folder.path)
    for table in _SAVED_TABLES:
        write_csv(getattr(whole, table), folder.path / f"{table}.csv")


def _find_references(plan: Plan, references: dict[str, Score], folder: StudyFolder | None) -> None:
    """Add to `references` the best cost of each problem that has none, or an outdated one."""
    jobs = {
        name: functools.partial(on_one_thread, problem.reference, plan.budget, plan.scoring_seed)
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
    """Add to `records` the runs that it lacks, and score anew those whose scores are outdated."""
    jobs = {}
    for key in plan.keys:
        method = references[key.system]["method"]
        # `plan.only(key)` is the little of the plan that a worker needs for this run.
        if key not in records:
            jobs[key] = functools.partial(run_search, plan.only(key), key, method)
        elif any(_is_outdated(plan, key.system, score) for score in records[key]["curve"]):
            jobs[key] = functools.partial(scored, plan.only(key), records[key], method)

    def record_after_death(key: RunKey) -> Record:
        """The record to keep if a job kills its process: the stored one, or else a failure."""
        if key in records:
            return records[key]
        return bare_record(plan, key, "its process died")

    for key, record in finish(jobs, record_after_death):
        # A run that was only scored anew keeps the revision that made it.
        if key not in records:
            record = record | {"revision": revisions[key.optimizer]}
        records[key] = record
        if folder:
            folder.save_run(key, records[key])
        progress(len(records), len(plan.keys))


def _anchor_best_answers(
    plan: Plan,
    references: dict[str, Score],
    records: dict[RunKey, Record],
    folder: StudyFolder | None,
) -> None:
    """Simulate each black box's best answer at length, if only the optimum's cost is known."""
    jobs = {}
    for name, problem in plan.problems.items():
        if not isinstance(problem, Problem):
            continue
        runs = [record for key, record in records.items() if key.system == name]
        point = _point_to_anchor(references[name], runs)
        if point is not None:
            jobs[name] = functools.partial(on_one_thread, problem.anchor, point, plan.scoring_seed)
    for name, anchor in finish(jobs):
        references[name]["anchor"] = anchor
        if folder:
            folder.save_references(references)


def _point_to_anchor(reference: Score, runs: list[Record]) -> list[float] | None:
    """The best answer, if scores will be paired with it and it has no long simulation yet."""
    # A reference with a cost but no blocks has no simulation that other scores could be paired to.
    knows_only_optimum = math.isfinite(reference["cost"]) and "blocks" not in reference
    # The last recommendation of the best run, with its score.
    answer = best_answer(runs)
    if not knows_only_optimum or answer is None or "blocks" not in answer:
        return None
    point = point_of(answer)
    # An anchor is a point, its mean cost and the standard error of that.
    anchored_point, _, _ = reference.get("anchor", (None, 0.0, 0.0))
    return None if point == anchored_point else point


def _is_outdated(plan: Plan, name: str, score: Mapping[str, object]) -> bool:
    """Whether a stored score cannot be paired with a fresh one on common random numbers."""
    if score["method"] != SIMULATED:
        return False
    if isinstance(plan.problems[name], Maintenance):
        # This revision is raised whenever a release draws other random numbers from the same seed.
        return score.get("noise") != NOISE_REVISION
    # A run's score, which alone has "parameters", needs blocks. A folder from an earlier release
    # may lack them. A reference may rightly have none.
    is_of_a_run = "parameters" in score
    return is_of_a_run and "blocks" not in score
