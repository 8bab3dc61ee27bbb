"""The fit command."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import degrade_env as de
from degrade_env.cli import log_options, options
from degrade_env.cli.output import say, show_blocks, show_json, working
from degrade_env.logs.hints import FROM_SYSTEM
from degrade_env.reports import fits
from degrade_env.support.checks import InputError
from degrade_env.support.shell import command_line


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
        float | None, log_options.reading(help="Between inspections; in days for dates.")
    ] = None,
    reallocate_cost: Annotated[float | None, Option(help="The price of a reallocation.")] = None,
    preventive_cost: Annotated[float | None, Option(help="Of replacing every part.")] = None,
    corrective_cost: Annotated[
        float | None, Option(help="Of a failure, with the parts. Default: unknown.")
    ] = None,
    setup_cost: Annotated[float | None, Option(help="Of a visit, within those two.")] = None,
    renewal: Annotated[
        str | None, Option(help="all, or parts to renew them singly. --set implies parts.")
    ] = None,
    sets: log_options.Sets = None,
    group: log_options.Groups = None,
    spare: log_options.Spare = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write the estimates.")] = None,
    plot: options.Plot = None,
    report: options.Report = None,
    as_json: options.AsJson = False,
) -> None:
    """Estimate rates, volatilities and ageing from an inspection log, and write a system file."""
    needed: dict[str, Any] = {
        **({"new": new} if hints.get("decreasing") else {}),
        "worn-out": worn_out,
        "interval": interval,
        "reallocate-cost": reallocate_cost,
        "preventive-cost": preventive_cost,
    } | ({"setup-cost": setup_cost} if sets or renewal == "parts" else {})
    owner: Any = {"spare": spare, "renewal": renewal, "sets": log_options.lists_in(sets)}
    owner["groups"] = log_options.lists_in(group)
    prices: Any = reallocate_cost, preventive_cost, corrective_cost
    # With prices, a page has advice too.
    has_system = out is not None or (report is not None and prices != (None,) * 3)
    if has_system and (missing := [f"--{flag}" for flag, given in needed.items() if given is None]):
        what = "a system file" if out else "advice"
        raise InputError(f"{what} needs what no log tells. Give {', '.join(missing)}")
    if not has_system and any(owner.values()):
        raise InputError(
            "--group, --spare, --set and --renewal go into a system file, so give --out too"
        )
    settings: Any = {"reading_error": reading_error, "new": new, "worn_out": worn_out, **hints}
    with working("fitting"):
        fitted = de.fit(log, law=law, ageing=ageing, **settings)
        system = None
    if has_system:
        failure: Any = "unknown" if corrective_cost is None else corrective_cost
        owner |= {"new": new, "worn_out": worn_out, "interval": interval}
        system = fitted.system(costs=de.Costs(prices[0], prices[1], failure, setup_cost), **owner)
        fitted = fitted.for_level(system.failure_level, system.gauge.new if system.gauge else new)
    if system and out:
        de.save_system(system, out)
    _save_extras(fitted, csv, plot)
    if report is not None:
        _write_report(report, log, fitted, system, settings)
    if as_json:
        return show_json(fits.fields(fitted))
    read = fits.how_it_was_read(
        log, {**fitted.understood, "rows used": fitted.rows_used}, fitted.skipped
    )
    show_blocks([fits.headline(fitted) + "\n", read, *fits.details(fitted)], fitted.warnings)
    if system and out:
        say(f"Wrote {out}, with the slots {', '.join(system.slot_names)}.")
        if setup_cost is not None and not system.renews_parts:
            say("It replaces all the parts together. To renew them singly, add --renewal parts.")
        optimizing = command_line("degrade", "optimize", out)
        advising = command_line("degrade", "advise", out, "--log", log)
        say(f"Next: {optimizing}, or {advising}")


def _write_report(
    report: Path, log: Path, fitted: "de.Fit", system: "de.System | None", settings: dict[str, Any]
) -> None:
    from degrade_env.cli.log_pages import add_histories
    from degrade_env.reports.log_page import LogPage

    (page := LogPage(f"Report on {log.name}")).add_fit(log, fitted)
    with working("writing the report") as progress:
        visit = None
        if system is not None:
            others = ("reading_error", "new", "worn_out", *FROM_SYSTEM)
            hints = {name: hint for name, hint in settings.items() if name not in others}
            try:
                visit = de.latest_readings(log, system, **hints)
            except InputError as error:
                page.warnings.append(f"there is no advice, as {error}. Use advise --report.")
        add_histories(page, log, visit is None, **{"decreasing": False, **settings})
        if system and visit:
            page.add_advice(
                system, de.advise(system, readings=visit, progress=progress), visit, False
            )
    page.write(report)


def _save_extras(fitted: "de.Fit", csv: Path | None, plot: Path | None) -> None:
    if csv is not None:
        from degrade_env.support.files.spreadsheets import write_csv

        write_csv(fitted.joint, csv)
    if plot is not None:
        from degrade_env.plots import plot_fit, style

        style.save(plot_fit(fitted), plot)
