"""The fit command."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import degrade_env as de
from degrade_env.cli import options
from degrade_env.cli.output import between, figure, say, show_json, show_table, working
from degrade_env.support.checks import InputError
from degrade_env.support.storage import writable_file

_ROWS_SHOWN, _PAIRS_SHOWN = 6, 30


def _column(what: str) -> Any:
    return Option(metavar="COL", help=f"The column of {what}.")


def fit(
    log: Annotated[Path, Argument(metavar="LOG", help="A CSV, TSV or xlsx file of readings.")],
    time: Annotated[str | None, _column("times: numbers or dates")] = None,
    slot: Annotated[str | None, _column("slots")] = None,
    value: Annotated[str | None, _column("readings")] = None,
    component: Annotated[str | None, _column("component ids")] = None,
    vehicle: Annotated[str | None, _column("vehicles")] = None,
    slots: Annotated[str | None, Option(help="A wide log's slot columns: FL,FR,RL,RR")] = None,
    decreasing: Annotated[bool, Option("--decreasing", help="Readings fall with wear.")] = False,
    pool: Annotated[bool, Option("--pool", help="Fit everything as one slot.")] = False,
    layout: Annotated[str | None, Option(help="long, wide or transposed.")] = None,
    day_first: Annotated[bool | None, Option("--day-first/--month-first", help="In dates.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None,
    encoding: Annotated[str | None, Option(help="A code page, such as cp1250.")] = None,
    sheet: Annotated[str | None, Option(help="The workbook's sheet.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write a system file.")] = None,
    new: Annotated[float | None, Option(help="The reading of a new part.")] = None,
    worn_out: Annotated[
        float | None, Option("--worn-out", "--failure-level", help="The reading at failure.")
    ] = None,
    interval: Annotated[
        float | None, Option(help="Between inspections; in days for dates.")
    ] = None,
    reallocate_cost: Annotated[float | None, Option(help="The price of a reallocation.")] = None,
    preventive_cost: Annotated[float | None, Option(help="Of replacing every part.")] = None,
    corrective_cost: Annotated[float | None, Option(help="Of a failure, with the parts.")] = None,
    setup_cost: Annotated[float | None, Option(help="Of a visit, within those two.")] = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write the estimates.")] = None,
    plot: options.Plot = None,
    as_json: options.AsJson = False,
) -> None:
    """Estimate rates and volatilities from an inspection log, and write a system file."""
    _check_outputs(log, out, csv, plot)
    needed: dict[str, Any] = {
        **({"new": new} if decreasing else {}),
        "worn-out": worn_out,
        "interval": interval,
        "reallocate-cost": reallocate_cost,
        "preventive-cost": preventive_cost,
        "corrective-cost": corrective_cost,
    }
    if out is not None and (
        missing := [f"--{flag}" for flag, given in needed.items() if given is None]
    ):
        raise InputError(f"a system file needs what no log tells. Give {', '.join(missing)}")
    with working("fitting"):
        fitted = de.fit(
            log,
            time=time,
            slot=slot,
            value=value,
            component=component,
            vehicle=vehicle,
            slots=slots.split(",") if slots else (),
            decreasing=decreasing,
            pool=pool,
            layout=layout,
            day_first=day_first,
            decimal=decimal,
            encoding=encoding,
            sheet=sheet,
        )
    if out is not None:
        *_, level, gap, swap, planned, failure = needed.values()
        costs = de.Costs(swap, planned, failure, setup_cost)
        de.save_system(fitted.system(new=new, worn_out=level, interval=gap, costs=costs), out)
    _save_extras(fitted, csv, plot)
    if as_json:
        return show_json(_fields(fitted))
    _show(log, fitted)
    if out is not None:
        say(f"Wrote {out}. Next: degrade optimize {out}")


def _check_outputs(log: Path, out: Path | None, csv: Path | None, plot: Path | None) -> None:
    files = [file.resolve() for file in (log, out, csv, plot) if file is not None]
    if len(set(files)) < len(files):
        raise InputError("the log, --out, --csv and --plot must be different files")
    for file in files[1:]:
        writable_file(file)
    if plot is not None:
        from degrade_env.plots.style import picture_file

        picture_file(plot)


def _save_extras(fitted: "de.Fit", csv: Path | None, plot: Path | None) -> None:
    if csv is not None:
        from degrade_env.support.spreadsheets import write_csv

        write_csv(fitted.estimates, csv)
    if plot is not None:
        from degrade_env.plots import plot_fit, style

        style.save(plot_fit(fitted), plot)


def _fields(fitted: "de.Fit") -> dict[str, Any]:
    columns = {"slots": "slot", "rates": "rate", "volatilities": "volatility"}
    return {
        **{key: fitted.estimates[column].tolist() for key, column in columns.items()},
        **{k: getattr(fitted, k) for k in ("estimates", "correlations", "understood", "rows_used")},
        "skipped": [dataclasses.asdict(entry) for entry in fitted.skipped],
        "warnings": fitted.warnings,
    }


def _show(log: Path, fitted: "de.Fit") -> None:
    read: list[tuple[str, Any]] = [*fitted.understood.items(), ("rows used", fitted.rows_used)]
    for entry in fitted.skipped:
        rows = list(dict.fromkeys(entry.rows))
        listed = ", ".join(map(str, rows[:_ROWS_SHOWN])) + ", ..." * (len(rows) > _ROWS_SHOWN)
        read.append((f"skipped {len(entry.rows):,}", f"{entry.reason} (row {listed})"))
    show_table(f"How {log} was read", None, read)

    def estimate(row: Any, name: str) -> tuple[str, str]:
        return figure(row[name], 4), between(row[f"{name}_low"], row[f"{name}_high"], 3)

    show_table(
        "Wear per unit of time, with 95% intervals",
        ["slot", "n", "rate", "", "volatility", ""],
        [
            (row["slot"], row["increments"], *estimate(row, "rate"), *estimate(row, "volatility"))
            for row in fitted.estimates.to_dict("records")
        ],
    )
    if pairs := fitted.correlations.head(_PAIRS_SHOWN).to_dict("records"):
        more = f" (the first {_PAIRS_SHOWN}; --json has all)" * (
            len(fitted.correlations) > _PAIRS_SHOWN
        )
        cells = [
            (
                p["slot"],
                p["other"],
                p["increments"],
                figure(p["correlation"], 2),
                between(p["low"], p["high"], 2),
            )
            for p in pairs
        ]
        show_table(f"Slots read together{more}", ["slot", "with", "n", "correlation", ""], cells)
    elif len(fitted.estimates) > 1:
        say("No two slots were read together often enough for a correlation; it is taken as 0.")
    for warning in fitted.warnings:
        say(f"Warning: {warning}")
