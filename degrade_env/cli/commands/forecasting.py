"""The forecast command."""

from typing import Annotated, Any

from typer import Option

import degrade_env as de
from degrade_env.cli import log_options, options
from degrade_env.cli.output import show_blocks, show_json, working
from degrade_env.reports import fits, forecasts


@log_options.with_hints()
def forecast(
    log: log_options.LogFile,
    hints: dict[str, Any],
    worn_out: Annotated[
        float | None, log_options.reading(help="Give the time left until this reading.")
    ] = None,
    at: Annotated[
        str | None, Option(metavar="TIME", help="Give the reading at this time or date.")
    ] = None,
    new: log_options.New = None,
    reading_error: log_options.ReadingError = None,
    of: Annotated[str | None, Option(metavar="NAME", help="Just this vehicle's parts.")] = None,
    seed: options.Seed = 0,
    plot: options.Plot = None,
    report: options.Report = None,
    as_json: options.AsJson = False,
) -> None:
    """Each part's remaining life, or its reading at a time to come, from an inspection log."""
    with working("forecasting") as progress:
        settings: dict[str, Any] = {"new": new, "reading_error": reading_error, "seed": seed}
        settings |= {"worn_out": worn_out, "at": at, "of": of}
        result = de.forecast(log, progress=progress, **settings, **hints)
    if plot is not None:
        from degrade_env.plots import plot_forecast, style

        style.save(plot_forecast(result), plot)
    if report is not None:
        from degrade_env.reports.log_page import LogPage

        (page := LogPage(f"Forecast from {log.name}")).add_forecast(log, result, at)
        page.write(report)
    if as_json:
        return show_json(forecasts.fields(result))
    lead = [f"{headline}\n" for headline in [forecasts.headline(result)] if headline]
    read = fits.how_it_was_read(log, result.understood, result.skipped)
    show_blocks([*lead, read, *forecasts.details(result, at)], result.warnings)
