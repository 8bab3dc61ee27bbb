"""What the fit command prints."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import degrade_env as de
from degrade_env.cli.output import between, figure, say, show_table

if TYPE_CHECKING:
    from degrade_env.logs.reading.readings import Skipped

_ROWS_SHOWN, _PAIRS_SHOWN = 6, 30
_OF_PARTS = "ageing", "part_variation"


def fields(fitted: "de.Fit") -> dict[str, Any]:
    columns = {"slots": "slot", "rates": "rate", "volatilities": "volatility"}
    return {
        **{key: fitted.estimates[column].tolist() for key, column in columns.items()},
        **{k: getattr(fitted, k) for k in ("estimates", "correlations", "understood", "rows_used")},
        "skipped": [dataclasses.asdict(entry) for entry in fitted.skipped],
        **{key: getattr(fitted, key) for key in ("warnings", "law", "laws", "reading_error")},
        **{f"{k}{end}": getattr(fitted, k + end) for k in _OF_PARTS for end in ("", "_interval")},
        **{key: getattr(fitted, key) for key in ("joint", "joint_laws", "level")},
    }


def show_reading(log: Path, understood: Mapping[str, Any], skipped: Iterable["Skipped"]) -> None:
    read = list(understood.items())
    for entry in skipped:
        rows = list(dict.fromkeys(entry.rows))
        listed = ", ".join(map(str, rows[:_ROWS_SHOWN])) + ", ..." * (len(rows) > _ROWS_SHOWN)
        read.append((f"skipped {len(entry.rows):,}", f"{entry.reason} (row {listed})"))
    show_table(f"How {log} was read", None, read)


def show(log: Path, fitted: "de.Fit") -> None:
    show_reading(log, {**fitted.understood, "rows used": fitted.rows_used}, fitted.skipped)
    _show_laws(fitted)

    def estimate(row: Any, name: str) -> tuple[str, str]:
        return figure(row[name], 4), between(row[f"{name}_low"], row[f"{name}_high"], 3)

    title = f"Wear per unit of time under the {fitted.law} law"
    title += f", for an average part on its way to a wear of {fitted.level:.4g}" * (
        fitted.ageing != 1
    )
    show_table(
        f"{title}, with 95% intervals",
        ["slot", "n", "rate", "", "volatility", ""],
        [
            (row["slot"], row["increments"], *estimate(row, "rate"), *estimate(row, "volatility"))
            for row in fitted.joint.to_dict("records")
        ],
    )
    _show_parts(fitted)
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


def _show_parts(fitted: "de.Fit") -> None:
    ageing, (low, high) = fitted.ageing, fitted.ageing_interval
    if isinstance(ageing, tuple):
        rows = [
            (figure(age, 3), figure(wear, 3), between(least[1], most[1], 3))
            for (age, wear), least, most in list(zip(ageing, low, high, strict=True))[1::2]
        ]
        title = f"Ageing: a curve, in units of a wear of {fitted.level:.4g}"
        show_table(title, ["age", "wear", ""], rows)
    elif ageing != 1:
        say(f"Ageing: a power of {ageing:.3g} ({between(low, high, 3)}).")
    elif not math.isnan(low):
        say(f"Ageing: none is fitted. The log allows a power of {between(low, high, 2)}.")
    low, high = fitted.part_variation_interval
    if fitted.part_variation:
        say(f"Part variation: {fitted.part_variation:.3g} ({between(low, high, 2)}).")
    elif math.isfinite(high):
        say(f"Part variation: none is fitted. The log allows up to {high:.2g}.")


def _show_laws(fitted: "de.Fit") -> None:
    if len(laws := fitted.joint_laws) < 2:
        return
    rows = [
        (row["law"], f"{row['log_likelihood']:.3f}", row["parameters"], f"{row['aic']:.1f}")
        for row in laws.to_dict("records")
    ]
    title = f"The laws on {laws['increments'].iloc[0]:,} increments; a lower AIC is better"
    show_table(title, ["law", "log-likelihood", "parameters", "AIC"], rows)


def _say_reading_error(fitted: "de.Fit") -> None:
    shared = isinstance(fitted.reading_error, float)
    for row in fitted.joint.head(1 if shared else _PAIRS_SHOWN).to_dict("records"):
        error, low, high = (row[f"reading_error{end}"] for end in ("", "_low", "_high"))
        interval = f" ({between(low, high, 2)})" * (low < high)
        where = "" if shared else f" in {row['slot']}"
        say(f"Reading error{where}: {figure(error, 3)}{interval}.")
    if fitted.reading_error == 0 and fitted.joint["blurred"].any():
        say("This log cannot tell reading error from volatility, and all counts as volatility.")
