"""Running a study, and opening a stored one."""

import functools
from collections.abc import Iterable, Mapping

from degrade_env.model.files import SystemLike
from degrade_env.studies.folder import StudyFolder
from degrade_env.studies.plan import Plan, RunKey, named_optimizers, named_systems
from degrade_env.studies.runs import Record, bare_record, run_search
from degrade_env.studies.scoring import Score, reference_score
from degrade_env.studies.tables import Study, tabulate
from degrade_env.support import checks
from degrade_env.support.checks import InputError
from degrade_env.support.progress import Progress, silent
from degrade_env.support.spreadsheets import write_csv
from degrade_env.support.storage import PathLike
from degrade_env.support.workers import finish, on_one_thread, workers
from degrade_env.tuning.families import FAMILIES
from optimizers.registry import Factory

DEFAULT_OPTIMIZERS = ("srsm-kriging", "srsm-rbf", "botorch", "zoom", "random")
MAX_REPEATS = 10_000


def compare(
    systems: SystemLike | Iterable[SystemLike] | Mapping[str, SystemLike],
    optimizers: Iterable[str | Factory] | Mapping[str, str | Factory] = DEFAULT_OPTIMIZERS,
    *,
    budget: int = 1_030,
    repeats: int = 5,
    family: str = "threshold",
    imbalance: str = "max-gap",
    seed: int = 0,
    out: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Study:
    """Run every optimizer on every system `repeats` times, and score each by its true regret.

    Args:
        systems: one, several, or a mapping from names to systems.
        optimizers: names or classes, or a mapping from names to them.
        budget: the replications that each run may use.
        family: the name of the policy family to tune.
        out: a folder for each finished run and for the tables. A study there is resumed, and
            its failed runs are tried again.
        jobs: processes on this machine; the default is one for each core.
        scheduler: the address of a Dask scheduler, to run on its workers instead.
    """
    plan = Plan(
        named_systems(systems),
        named_optimizers(optimizers),
        checks.count("budget", budget),
        checks.count("repeats", repeats, maximum=MAX_REPEATS),
        checks.one_of("policy family", family, FAMILIES),
        imbalance,
        checks.count("seed", seed, minimum=0),
    )
    plan.check()
    with workers(jobs, scheduler):
        folder = None if out is None else StudyFolder.claim(out, plan.settings)
        progress(0, len(plan.keys))
        references = _references(plan, folder)
        records = _runs(plan, references, folder, progress)
    study = tabulate(plan.settings, references, records)
    if folder:
        for table in ("summary", "differences", "runs", "curves", "best"):
            write_csv(getattr(study, table), folder.path / f"{table}.csv")
    return study


def load_study(path: PathLike) -> Study:
    """The study in a folder, finished or not."""
    folder = StudyFolder(path)
    references, records = folder.references(), folder.runs()
    if not records or not {key.system for key in records} <= references.keys():
        raise InputError(f"the study in {path} has no scored run yet; resume it first")
    return tabulate(folder.settings, references, records)


def _references(plan: Plan, folder: StudyFolder | None) -> dict[str, Score]:
    references = folder.references() if folder else {}
    jobs = {
        name: functools.partial(on_one_thread, reference_score, plan, name)
        for name in plan.systems
        if name not in references
    }
    for name, score in finish(jobs):
        references[name] = score
        if folder:
            folder.save_references(references)
    return references


def _runs(
    plan: Plan, references: dict[str, Score], folder: StudyFolder | None, progress: Progress
) -> dict[RunKey, Record]:
    stored = folder.runs() if folder else {}
    records = {key: record for key, record in stored.items() if record["error"] is None}
    jobs = {
        key: functools.partial(run_search, plan, key, references[key.system]["method"])
        for key in plan.keys
        if key not in records
    }
    for key, record in finish(jobs, lambda key: bare_record(plan, key, "its process died")):
        records[key] = record
        if folder:
            folder.save_run(key, record)
        progress(len(records), len(plan.keys))
    return records
