"""The forecast command, which calls `de.forecast` and shows or writes its result.

`hints` say how to read the log, such as which column is which. `with_hints` gives each a flag of
its own, and passes on those that the user gave. The *worklist* is the parts in use, the most urgent
first. What only one kind of output needs is imported where that is written, to save time.
"""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import degrade_env as de
from degrade_env.cli import log_options, options
from degrade_env.cli.output import show_blocks, show_json, working
from degrade_env.reports import fits, forecasts, worklists


@log_options.with_hints()
def forecast(
    log: log_options.LogFile,
    hints: dict[str, Any],
    worn_out: Annotated[
        list[str] | None,
        Option(metavar="NUMBER", help="Give the time left until this reading. A slot's own: LF=4"),
    ] = None,
    at: Annotated[
        str | None, Option(metavar="TIME", help="Give the reading at this time or date.")
    ] = None,
    new: log_options.New = None,
    reading_error: log_options.ReadingError = None,
    of: Annotated[str | None, Option(metavar="NAME", help="Just this vehicle's parts.")] = None,
    seed: options.Seed = 0,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write the worklist.")] = None,
    plot: options.Plot = None,
    report: options.Report = None,
    as_json: options.AsJson = False,
) -> None:
    """Each part's remaining life, or its reading at a time to come, from an inspection log."""
    with working("forecasting") as progress:
        result = de.forecast(
            log,
            worn_out=worn_out or None,
            at=at,
            new=new,
            reading_error=reading_error,
            of=of,
            seed=seed,
            progress=progress,
            **hints,
        )
    if csv is not None:
        from degrade_env.support.files.spreadsheets import write_csv

        write_csv(worklists.spreadsheet(result), csv)
    if plot is not None:
        from degrade_env.plots import plot_forecast, style

        style.save(plot_forecast(result), plot)
    if report is not None:
        from degrade_env.reports.log_page import LogPage

        page = LogPage(f"Forecast from {log.name}")
        page.add_forecast(log, result, at)
        page.write(report)
    if as_json:
        return show_json(forecasts.fields(result))
    sentences = list(forecasts.outlook(result, at))
    if headline := forecasts.headline(result):
        sentences.insert(0, headline)
    # This table says what each column was taken for, and which rows were skipped.
    how_read = fits.how_it_was_read(log, result.understood, result.skipped)
    show_blocks([*sentences, "", worklists.table(result, at), how_read], result.warnings)
