"""What the fit command prints."""

import dataclasses
from pathlib import Path
from typing import Any

import degrade_env as de
from degrade_env.cli.output import between, figure, say, show_table

_ROWS_SHOWN, _PAIRS_SHOWN = 6, 30


def fields(fitted: "de.Fit") -> dict[str, Any]:
    columns = {"slots": "slot", "rates": "rate", "volatilities": "volatility"}
    return {
        **{key: fitted.estimates[column].tolist() for key, column in columns.items()},
        **{k: getattr(fitted, k) for k in ("estimates", "correlations", "understood", "rows_used")},
        "skipped": [dataclasses.asdict(entry) for entry in fitted.skipped],
        **{key: getattr(fitted, key) for key in ("warnings", "law", "laws", "reading_error")},
    }


def show(log: Path, fitted: "de.Fit") -> None:
    read: list[tuple[str, Any]] = [*fitted.understood.items(), ("rows used", fitted.rows_used)]
    for entry in fitted.skipped:
        rows = list(dict.fromkeys(entry.rows))
        listed = ", ".join(map(str, rows[:_ROWS_SHOWN])) + ", ..." * (len(rows) > _ROWS_SHOWN)
        read.append((f"skipped {len(entry.rows):,}", f"{entry.reason} (row {listed})"))
    show_table(f"How {log} was read", None, read)

    _show_laws(fitted)

    def estimate(row: Any, name: str) -> tuple[str, str]:
        return figure(row[name], 4), between(row[f"{name}_low"], row[f"{name}_high"], 3)

    show_table(
        f"Wear per unit of time under the {fitted.law} law, with 95% intervals",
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
    _say_reading_error(fitted)
    for warning in fitted.warnings:
        say(f"Warning: {warning}")


def _show_laws(fitted: "de.Fit") -> None:
    if len(laws := fitted.laws) < 2:
        return
    rows = [
        (row["law"], f"{row['log_likelihood']:.3f}", row["parameters"], f"{row['aic']:.1f}")
        for row in laws.to_dict("records")
    ]
    title = f"The laws on {laws['increments'].iloc[0]:,} increments; a lower AIC is better"
    show_table(title, ["law", "log-likelihood", "parameters", "AIC"], rows)


def _say_reading_error(fitted: "de.Fit") -> None:
    shared = isinstance(fitted.reading_error, float)
    for row in fitted.estimates.head(1 if shared else _PAIRS_SHOWN).to_dict("records"):
        error, low, high = (row[f"reading_error{end}"] for end in ("", "_low", "_high"))
        interval = f" ({between(low, high, 2)})" * (low < high)
        where = "" if shared else f" in {row['slot']}"
        say(f"Reading error{where}: {figure(error, 3)}{interval}.")
    if fitted.reading_error == 0 and fitted.estimates["blurred"].any():
        say("This log cannot tell reading error from volatility, and all counts as volatility.")
