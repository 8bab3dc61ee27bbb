"""The fit command."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import degrade_env as de
from degrade_env.cli import log_options, options
from degrade_env.cli.fit_report import fields, show
from degrade_env.cli.output import say, show_json, working
from degrade_env.support.checks import InputError


@log_options.with_hints()
def fit(
    log: log_options.LogFile,
    hints: dict[str, Any],
    law: Annotated[str, Option(help="wiener, gamma, inverse-gaussian, or auto.")] = "wiener",
    ageing: Annotated[
        str, Option(help="auto, none, power, or curve: how the pace of wear changes with age.")
    ] = "auto",
    reading_error: log_options.ReadingError = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write a system file.")] = None,
    new: log_options.New = None,
    worn_out: Annotated[
        float | None,
        log_options.reading("--worn-out", "--failure-level", help="The reading at failure."),
    ] = None,
    interval: Annotated[
        float | None, Option(help="Between inspections; in days for dates.")
    ] = None,
    reallocate_cost: Annotated[float | None, Option(help="The price of a reallocation.")] = None,
    preventive_cost: Annotated[float | None, Option(help="Of replacing every part.")] = None,
    corrective_cost: Annotated[float | None, Option(help="Of a failure, with the parts.")] = None,
    setup_cost: Annotated[float | None, Option(help="Of a visit, within those two.")] = None,
    renewal: Annotated[
        str | None, Option(help="all, or parts to renew them singly. --set implies parts.")
    ] = None,
    sets: log_options.Sets = None,
    group: log_options.Groups = None,
    spare: log_options.Spare = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write the estimates.")] = None,
    plot: options.Plot = None,
    as_json: options.AsJson = False,
) -> None:
    """Estimate rates, volatilities and ageing from an inspection log, and write a system file."""
    log_options.check_outputs(log, out=out, csv=csv, plot=plot)
    needed: dict[str, Any] = {
        **({"new": new} if hints.get("decreasing") else {}),
        "worn-out": worn_out,
        "interval": interval,
        "reallocate-cost": reallocate_cost,
        "preventive-cost": preventive_cost,
        "corrective-cost": corrective_cost,
    }
    asked = needed | ({"setup-cost": setup_cost} if sets or renewal == "parts" else {})
    if out is not None and (
        missing := [f"--{flag}" for flag, given in asked.items() if given is None]
    ):
        raise InputError(f"a system file needs what no log tells. Give {', '.join(missing)}")
    if out is None and (group or spare or sets or renewal):
        raise InputError(
            "--group, --spare, --set and --renewal go into a system file, so give --out too"
        )
    with working("fitting"):
        fitted = de.fit(log, law=law, ageing=ageing, reading_error=reading_error, new=new, **hints)
    if out is not None:
        *_, level, gap, swap, planned, failure = needed.values()
        costs = de.Costs(swap, planned, failure, setup_cost)
        owner: Any = {"spare": spare, "renewal": renewal, "sets": log_options.lists_in(sets)}
        owner["groups"] = log_options.lists_in(group)
        system = fitted.system(new=new, worn_out=level, interval=gap, costs=costs, **owner)
        de.save_system(system, out)
        fitted = fitted.for_level(system.failure_level, new)
    _save_extras(fitted, csv, plot)
    if as_json:
        return show_json(fields(fitted))
    show(log, fitted)
    if out is not None:
        say(f"Wrote {out}, with the slots {', '.join(system.slot_names)}.")
        if setup_cost is not None and not system.renews_parts:
            say("It replaces all the parts together. To renew them singly, add --renewal parts.")
        say(f"Next: degrade optimize {out}, or degrade advise {out} --log {log}")


def _save_extras(fitted: "de.Fit", csv: Path | None, plot: Path | None) -> None:
    if csv is not None:
        from degrade_env.support.files.spreadsheets import write_csv

        write_csv(fitted.joint, csv)
    if plot is not None:
        from degrade_env.plots import plot_fit, style

        style.save(plot_fit(fitted), plot)
