"""The commands on optimizers: compare and optimizers.

`de.compare` does the work, and documents the options. A `Problem` is a noisy function to minimise,
given in place of a system. A *suite* is a fixed list of problems, and a *run* is one search by one
optimizer. The estimator "paper" is the cost that occurs within a fixed horizon.

Some imports are inside the functions, so that other commands do not wait for them.
"""

import warnings
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import degrade_env as de
from degrade_env.cli import options
from degrade_env.cli.output import complain, say, show_blocks, show_json, working
from degrade_env.reports import studies

_OPTIMIZER_HELP = (
    "Repeat it for several. Default: srsm-kriging, srsm-rbf, botorch, zoom and random, and in a "
    "suite its own. Settings follow a name, as in cma-es,replications=1, and +crn at its end gives "
    "it common random numbers."
)
_SYSTEMS_HELP = f"{options.SYSTEM_HELP} Or module:name for a Problem, or as in simopt:SAN-1."
_REPEATS_HELP = "Runs of each optimizer on each system. Default: 5, or the suite's own."


def compare(
    systems: Annotated[list[str] | None, Argument(metavar="SYSTEM...", help=_SYSTEMS_HELP)] = None,
    optimizer: Annotated[list[str] | None, Option(help=_OPTIMIZER_HELP)] = None,
    budget: options.Budget = 1_030,
    repeats: Annotated[int | None, Option(help=_REPEATS_HELP)] = None,
    family: options.Family = "threshold",
    imbalance: options.Imbalance = "max-gap",
    estimator: Annotated[
        str, Option(help="What the optimizers see of a system: paper or conditional.")
    ] = "paper",
    suite: Annotated[
        str | None, Option(metavar="NAME", help="In place of systems: standard or simopt.")
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Run a few minutes of the suite.")] = False,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Save runs, tables and figures; resume or grow.")
    ] = None,
    on_failure: Annotated[
        str | None, Option(help="stop, or continue past points where a Problem fails.")
    ] = None,
    scoring_replications: Annotated[
        int | None, Option(help="Behind each simulated score of a Problem.")
    ] = None,
    report: options.Report = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
) -> None:
    """Run optimizers side by side at equal budgets, and score them by true regret."""
    with working("comparing optimizers") as progress, warnings.catch_warnings():
        from degrade_env.studies.study import StudyWarning

        # The study's warnings are shown below, as sentences.
        warnings.simplefilter("ignore", StudyWarning)
        study = de.compare(
            systems or None,
            optimizer or None,
            budget=budget,
            repeats=repeats,
            family=family,
            imbalance=imbalance,
            estimator=estimator,
            suite=suite,
            quick=quick,
            on_failure=on_failure,
            scoring_replications=scoring_replications,
            seed=seed,
            out=out,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    if as_json:
        # The JSON names no estimator for a suite, which brings its own problems.
        show_json(studies.fields(study, None if suite else estimator))
    else:
        show_blocks(studies.details(study, is_suite=suite is not None))
    for sentence in studies.complaints(study):
        complain(sentence)
    # `curves` has each run's regret as its budget is spent. It is empty if no run succeeded.
    if study.curves.empty:
        raise Exit(1)
    if report is not None:
        from degrade_env.reports.study_page import write_study_page

        write_study_page(study, report)
    if out is not None:
        # The figures show the folder's whole study, with the runs of any earlier commands.
        _save_figures(de.load_study(out), out)
        if not as_json:
            say(f"Runs, tables and figures are in {out}.")


def optimizers(
    check: Annotated[
        str | None, Option(metavar="NAME", help="Run the conformance check on it.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """List the optimizers, plugins included, or check one."""
    # This import stops with a clear error if a user's file hides the package `optimizers`.
    import degrade_env.support.own_optimizers  # noqa: F401
    from optimizers.conformance import check_optimizer
    from optimizers.registry import list_optimizers

    if check is not None:
        with working(f"checking {check}"):
            check_optimizer(check)
        if as_json:
            return show_json({"conforms": check})
        return say(f"{check} passes every check.")
    with working("loading optimizers"):
        listings = list_optimizers()
    if as_json:
        return show_json(studies.optimizer_fields(listings))
    show_blocks([studies.optimizer_table(listings)])


def _save_figures(study: "de.Study", folder: Path) -> None:
    from degrade_env import plots
    from degrade_env.plots.style import save

    save(plots.plot_regret_curves(study), folder / "regret-curves.png")
    save(plots.plot_final_regret(study), folder / "final-regret.png")
    save(plots.plot_solvability(study), folder / "solvability.png")
