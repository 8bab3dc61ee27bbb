"""The commands on optimizers: compare and optimizers."""

import dataclasses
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
    "Repeat it for several. Default: srsm-kriging, srsm-rbf, botorch, zoom and random."
)


def compare(
    systems: Annotated[list[str], Argument(metavar="SYSTEM...", help=options.SYSTEM_HELP)],
    optimizer: Annotated[list[str] | None, Option(help=_OPTIMIZER_HELP)] = None,
    budget: options.Budget = 1_030,
    repeats: Annotated[int, Option(help="Runs of each optimizer on each system.")] = 5,
    family: options.Family = "threshold",
    imbalance: options.Imbalance = "max-gap",
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Save runs, tables and figures; resume.")
    ] = None,
    jobs: options.Jobs = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on a Dask cluster.")
    ] = None,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
) -> None:
    """Run optimizers side by side at equal budgets, and score them by true regret."""
    with working("comparing optimizers") as progress:
        from degrade_env.studies.study import DEFAULT_OPTIMIZERS

        study = de.compare(
            systems,
            optimizer or DEFAULT_OPTIMIZERS,
            budget=budget,
            repeats=repeats,
            family=family,
            imbalance=imbalance,
            seed=seed,
            out=out,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    if as_json:
        tables = {name: getattr(study, name) for name in ("differences", "runs", "best")}
        show_json({"results": study.summary, **tables})
    else:
        for best in study.best.to_dict("records"):
            _show_regret(study, best)
            _show_answers(study, best)
            _show_differences(study, best)
    failures = study.runs.dropna(subset="error").groupby(["system", "optimizer"], sort=False)
    for (system, name), runs in failures:
        complain(
            f"{name} failed in {len(runs)} of {repeats} runs on {system}: {runs['error'].iloc[0]}"
        )
    if study.curves.empty:
        raise Exit(1)
    if out is not None:
        _save_figures(study, out)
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

    settings, extras = study.settings, ("flattery", "optimizer_seconds", "simulation_seconds")
    show_table(
        f"{best['system']}: {settings['repeats']} x {settings['budget']:,} replications.\n"
        f"Regret is in % of {_AGAINST[best['scored_by']]}, {figure(best['cost'])}, with 95% "
        "intervals.\nFlattery is how far, in %, the best observed value was below the truth.\n"
        "A run's seconds are the optimizer's own, and those of simulation.",
        ["optimizer", "median regret", "worst regret", "flattery", "own s", "sim. s"],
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
    parameters = columns[columns.index("seed") + 1 : columns.index("cost")]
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


def _rows(table: Any, best: Row) -> list[Row]:
    return list(table[table["system"] == best["system"]].to_dict("records"))


def _save_figures(study: "de.Study", folder: Path) -> None:
    from degrade_env import plots
    from degrade_env.plots.style import save

    save(plots.plot_regret_curves(study), folder / "regret-curves.png")
    save(plots.plot_final_regret(study), folder / "final-regret.png")
    save(plots.plot_solvability(study), folder / "solvability.png")
