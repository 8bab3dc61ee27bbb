"""The commands on optimizers: compare and optimizers."""

import dataclasses
import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import degrade_env as de
from degrade_env.cli import options
from degrade_env.cli.output import between, complain, figure, say, show_json, show_table, working

Row = dict[Any, Any]

_AGAINST = {
    "exact": "the exact best",
    "simulated": "the best point known, by common-random-number simulation",
}
_OPTIMIZER_HELP = (
    "Repeat it for several. Default: srsm-kriging, srsm-rbf, botorch, zoom and random, and in a "
    "suite any peers that are installed."
)
_SYSTEMS_HELP = f"{options.SYSTEM_HELP} Or module:name, for a Problem of your own."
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
        str | None, Option(metavar="standard", help="Run that suite, in place of systems.")
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Run a few minutes of the suite.")] = False,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Save runs, tables and figures; resume or grow.")
    ] = None,
    jobs: options.Jobs = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on a Dask cluster.")
    ] = None,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
) -> None:
    """Run optimizers side by side at equal budgets, and score them by true regret."""
    with working("comparing optimizers") as progress, warnings.catch_warnings():
        from degrade_env.studies.study import StudyWarning

        # They are shown below, as sentences.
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
            seed=seed,
            out=out,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    if as_json:
        tables = {name: getattr(study, name) for name in ("differences", "runs", "best", "ranks")}
        seen = None if suite else estimator
        show_json(
            {"results": study.summary, **tables, "estimator": seen, "warnings": study.warnings}
        )
    elif suite:
        _show_suite(study)
    else:
        for best in study.best.to_dict("records"):
            _show_regret(study, best)
            _show_answers(study, best)
            _show_differences(study, best)
    if not as_json and len(study.best) > 1:
        _show_ranks(study)
    for sentence in study.warnings:
        complain(f"warning: {sentence}")
    repeats = study.settings["repeats"]
    failures = study.runs.dropna(subset="error").groupby(["system", "optimizer"], sort=False)
    for (system, name), runs in failures:
        complain(
            f"{name} failed in {len(runs)} of {repeats} runs on {system}: {runs['error'].iloc[0]}"
        )
    if study.curves.empty:
        raise Exit(1)
    if out is not None:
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
    from optimizers.conformance import check_optimizer
    from optimizers.registry import list_optimizers

    if check is not None:
        with working(f"checking {check}"):
            check_optimizer(check)
        return show_json({"conforms": check}) if as_json else say(f"{check} passes every check.")
    with working("loading optimizers"):
        listings = list_optimizers()
    if as_json:
        return show_json({"optimizers": [dataclasses.asdict(listing) for listing in listings]})
    rows = [(entry.name, entry.target, entry.problem or "ready") for entry in listings]
    show_table("Optimizers", ["name", "class", "status"], rows)


def _show_regret(study: "de.Study", best: Row) -> None:
    def percent(row: Row, kind: str) -> str:
        interval = between(row[f"{kind}_low"], row[f"{kind}_high"], 2)
        return figure(row[f"{kind}_regret"], 2) + (f" ({interval})" if row["runs"] > 1 else "")

    settings, extras = study.settings, ("optimism_bias", "optimizer_seconds", "simulation_seconds")
    seen = f" of the {settings['estimator']} estimator"
    unit = f"{_AGAINST[best['scored_by']]}, {figure(best['cost'])}"
    if "optimum" in settings["systems"][best["system"]]:
        seen, unit = "", f"{figure(best['scale'])} above the optimum of {figure(best['cost'])}"
    show_table(
        f"{best['system']}: {settings['repeats']} x {settings['budget']:,} replications{seen}.\n"
        f"Regret is in % of {unit}, with 95% "
        "intervals.\nOptimism is how far, in %, the best observed value was below the truth.\n"
        "A run's seconds are the optimizer's own, and those of simulation.",
        ["optimizer", "median regret", "worst regret", "optimism", "own s", "sim. s"],
        [
            (
                row["optimizer"] + f" ({row['failed']} failed)" * bool(row["failed"]),
                percent(row, "median"),
                percent(row, "worst"),
                *(figure(row[key], 2) for key in extras),
            )
            for row in _rows(study.summary, best)
        ],
    )


def _show_answers(study: "de.Study", best: Row) -> None:
    columns = list(study.runs.columns)
    on_system = study.runs[study.runs["system"] == best["system"]]
    everyones = columns[columns.index("seed") + 1 : columns.index("cost")]
    parameters = [name for name in everyones if on_system[name].notna().any()]
    rows = []
    for name in study.settings["optimizers"]:
        own = study.runs[(study.runs["optimizer"] == name) & study.runs["error"].isna()]
        if runs := _rows(own.sort_values("cost"), best):
            middle = runs[len(runs) // 2]
            rows.append([name, *(middle[key] for key in (*parameters, "cost", "observed_cost"))])
    if rows:
        header = ["optimizer", *parameters, "true cost", "best observed"]
        show_table("The answer of each one's middle run", header, rows)


def _show_differences(study: "de.Study", best: Row) -> None:
    rows = [
        (
            f"{pair['optimizer']} - {pair['other']}",
            figure(pair["difference"], 2),
            between(pair["low"], pair["high"], 2),
        )
        for pair in _rows(study.differences, best)
    ]
    if rows:
        show_table("Paired differences in regret", ["", "mean", "95% interval"], rows)


def _show_suite(study: "de.Study") -> None:
    settings = study.settings
    rows = [
        (best["system"], *(figure(row["median_regret"], 2) for row in _rows(study.summary, best)))
        for best in study.best.to_dict("records")
    ]
    show_table(
        f"Median regret in {settings['repeats']} x {settings['budget']:,} replications: in % of "
        "the best cost,\nor for a test function of its median point's excess over the optimum.",
        ["problem", *settings["optimizers"]],
        rows,
    )


def _show_ranks(study: "de.Study") -> None:
    rows = [
        (row["optimizer"], figure(row["rank"], 2), between(row["low"], row["high"], 2))
        for row in study.ranks.to_dict("records")
    ]
    show_table("Mean rank by regret", ["optimizer", "rank", "95% interval"], rows)


def _rows(table: Any, best: Row) -> list[Row]:
    return list(table[table["system"] == best["system"]].to_dict("records"))


def _save_figures(study: "de.Study", folder: Path) -> None:
    from degrade_env import plots
    from degrade_env.plots.style import save

    save(plots.plot_regret_curves(study), folder / "regret-curves.png")
    save(plots.plot_final_regret(study), folder / "final-regret.png")
    save(plots.plot_solvability(study), folder / "solvability.png")
