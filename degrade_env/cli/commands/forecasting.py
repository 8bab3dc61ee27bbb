"""The forecast command."""

import dataclasses
import math
from typing import Annotated, Any

from typer import Option

import degrade_env as de
from degrade_env.cli import log_options, options
from degrade_env.cli.fit_report import show_reading
from degrade_env.cli.output import figure, say, show_json, show_table, working

_PARTS_SHOWN = 100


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
    seed: options.Seed = 0,
    plot: options.Plot = None,
    as_json: options.AsJson = False,
) -> None:
    """Each part's remaining life, or its reading at a time to come, from an inspection log."""
    log_options.check_outputs(log, plot=plot)
    with working("forecasting") as progress:
        settings: dict[str, Any] = {"new": new, "reading_error": reading_error, "seed": seed}
        result = de.forecast(log, worn_out=worn_out, at=at, progress=progress, **settings, **hints)
    if plot is not None:
        from degrade_env.plots import plot_forecast, style

        style.save(plot_forecast(result), plot)
    if as_json:
        fields = {key: getattr(result, key) for key in ("worn_out", "at", "forms", "understood")}
        lists = {
            key: list(map(dataclasses.asdict, getattr(result, key))) for key in ("parts", "skipped")
        }
        return show_json(lists | fields | {"warnings": result.warnings})
    show_reading(log, result.understood, result.skipped)
    _show_parts(result, at)
    for warning in result.warnings:
        say(f"Warning: {warning}")


def _show_parts(result: "de.LogForecast", at: str | None) -> None:
    unit = result.understood.get("time unit", result.understood["time"])
    asked = (
        {"remaining": f"{unit} left until {figure(result.worn_out)}"}
        if result.worn_out is not None
        else {}
    )
    asked |= {"reading": f"reading at {at}"} if at is not None else {}
    parts = result.parts
    if is_cut := len(parts) > _PARTS_SHOWN:
        parts = tuple(sorted(parts, key=lambda p: p.remaining.median if p.remaining else math.inf))
    rows = [
        [
            part.part,
            part.slot,
            figure(part.last_reading),
            *(cell for key in asked for cell in _cells(getattr(part, key))),
            part.reason or "extrapolated" * part.extrapolates,
        ]
        for part in parts[:_PARTS_SHOWN]
    ]
    more = f" ({_PARTS_SHOWN} of {len(parts):,} parts; --json has all)" * is_cut
    show_table(
        f"If each part stays where it is: medians and 95% intervals{more}",
        [
            "part",
            "slot",
            "last read",
            *(cell for title in asked.values() for cell in (title, "")),
            "",
        ],
        rows,
    )


def _cells(found: "de.Prediction | None") -> tuple[str, str]:
    if found is None:
        return "-", ""
    low, high = found.interval
    # Digits down to about a hundredth of the interval's width, and at least three.
    width = high - low if 0 < high - low < math.inf else math.inf
    digits = 3 + int(math.log10(max(1, abs(found.median) / width)))
    median, first, last = (f"{float(f'{x:.{digits}g}'):,.15g}" for x in (found.median, low, high))
    return median, f"{first} or more" if math.isinf(high) else f"{first} to {last}" * (low < high)
