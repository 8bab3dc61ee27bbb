"""The fit command: it estimates wear from a log, and can write a system file and a web page.

`hints` say how to read the log, such as which column has the times, or that the readings are
`decreasing` with wear. `with_hints` makes a flag of each, and passes on those that the user gave.
`new` and `worn_out` are what the gauge reads on a new part and on one at the failure level.
"""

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
    has_prices = (reallocate_cost, preventive_cost, corrective_cost) != (None, None, None)
    # With prices, the page of --report also advises what to do now, and that needs a system.
    needs_system = out is not None or (report is not None and has_prices)
    if needs_system:
        # Readings that rise are taken to start at 0, unless --new says otherwise.
        needed = {"--new": new} if hints.get("decreasing") else {}
        needed |= {
            "--worn-out": worn_out,
            "--interval": interval,
            "--reallocate-cost": reallocate_cost,
            "--preventive-cost": preventive_cost,
        }
        if sets or renewal == "parts":
            needed["--setup-cost"] = setup_cost
        _require_given(needed, purpose="a system file" if out else "advice")
    elif group or spare or sets or renewal:
        raise InputError(
            "--group, --spare, --set and --renewal go into a system file, so give --out too"
        )

    # The page's forecast reads the log with these settings too.
    log_settings = {"reading_error": reading_error, "new": new, "worn_out": worn_out, **hints}
    with working("fitting"):
        fitted = de.fit(log, law=law, ageing=ageing, **log_settings)
    system = None
    if needs_system:
        # `_require_given` has seen to these.
        assert reallocate_cost is not None
        assert preventive_cost is not None
        assert worn_out is not None
        assert interval is not None
        # If a failure's price is unknown, advice tries several.
        failure_cost: Any = "unknown" if corrective_cost is None else corrective_cost
        # --group and --set can be repeated, and `lists_in` makes each use a list of slots' names.
        system = fitted.system(
            costs=de.Costs(reallocate_cost, preventive_cost, failure_cost, setup_cost),
            new=new,
            worn_out=worn_out,
            interval=interval,
            groups=log_options.lists_in(group),
            spare=spare,
            renewal=renewal,
            sets=log_options.lists_in(sets),
        )
        # Rates and ageing are stated over a whole life, so they depend on the failure level. This
        # makes the estimates that are shown agree with the system's.
        fitted = fitted.for_level(system.failure_level, system.gauge.new if system.gauge else new)

    if system and out:
        de.save_system(system, out)
    _save_extras(fitted, csv, plot)
    if report is not None:
        _write_report(report, log, fitted, system, log_settings)
    if as_json:
        return show_json(fits.fields(fitted))
    _show_fit(log, fitted)
    if system and out:
        _say_what_was_written(out, log, system, has_setup_cost=setup_cost is not None)


def _require_given(values_by_flag: dict[str, float | None], purpose: str) -> None:
    missing = [flag for flag, value in values_by_flag.items() if value is None]
    if missing:
        raise InputError(f"{purpose} needs what no log tells. Give {', '.join(missing)}")


def _show_fit(log: Path, fitted: "de.Fit") -> None:
    understood = {**fitted.understood, "rows used": fitted.rows_used}
    how_read = fits.how_it_was_read(log, understood, fitted.skipped)
    show_blocks([fits.headline(fitted) + "\n", how_read, *fits.details(fitted)], fitted.warnings)


def _say_what_was_written(out: Path, log: Path, system: "de.System", has_setup_cost: bool) -> None:
    say(f"Wrote {out}, with the slots {', '.join(system.slot_names)}.")
    if has_setup_cost and not system.renews_parts:
        say("It replaces all the parts together. To renew them singly, add --renewal parts.")
    optimizing = command_line("degrade", "optimize", out)
    advising = command_line("degrade", "advise", out, "--log", log)
    say(f"Next: {optimizing}, or {advising}")


def _write_report(
    report: Path, log: Path, fitted: "de.Fit", system: "de.System | None", settings: dict[str, Any]
) -> None:
    """Write a page with the fit, a forecast of each part and, given a system, what to do now."""
    from degrade_env.cli.log_pages import add_histories
    from degrade_env.reports.log_page import LogPage

    page = LogPage(f"Report on {log.name}")
    page.add_fit(log, fitted)
    with working("writing the report") as progress:
        visit = None
        if system is not None:
            # The system settles these, so `latest_readings` does not take them.
            in_system = ("reading_error", "new", "worn_out", *FROM_SYSTEM)
            hints = {name: hint for name, hint in settings.items() if name not in in_system}
            try:
                visit = de.latest_readings(log, system, **hints)
            except InputError as error:
                page.warnings.append(f"there is no advice, as {error}. Use advise --report.")
        # A forecast would infer the direction of wear, and must take the one that the fit took.
        forecast_settings = {"decreasing": False, **settings}
        # This adds the forecast. It `leads` the page with its headline only if there is no advice.
        add_histories(page, log, leads=visit is None, **forecast_settings)
        if system and visit:
            advice = de.advise(system, readings=visit, progress=progress)
            # The visit holds the gauge's readings, and not wear since new.
            page.add_advice(system, advice, visit, as_wear=False)
    page.write(report)


def _save_extras(fitted: "de.Fit", csv: Path | None, plot: Path | None) -> None:
    if csv is not None:
        from degrade_env.support.files.spreadsheets import write_csv

        # `joint` has each slot's estimates, allowing for ageing and for parts that differ.
        write_csv(fitted.joint, csv)
    if plot is not None:
        from degrade_env.plots import plot_fit, style

        style.save(plot_fit(fitted), plot)
