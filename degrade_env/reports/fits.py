"""A fit of the wear model to a log, in words and tables, and how the log was read.

A fit has two tables with a row for each slot. `estimates` takes the parts as alike and not ageing,
while `joint` allows for ageing and for the variation of their factors. `laws` and `joint_laws`
compare the laws in the same two ways. A column `increments` counts those behind a row. Ageing
refers to the wear `level`, which is the most that the log shows unless another was asked for. All
intervals are at 95%.

`Wording` writes numbers with their units. Its `span` is a power of ten of time over which a rate
gives a handy amount of wear, as in "0.38 mm per 1,000 km". Its `reading` writes an amount of wear,
times `wear_scale`, which is 32 for a tread that is shown in 32nds of an inch and otherwise 1.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import degrade_env as de
from degrade_env.model.units import Wording, format_number
from degrade_env.reports.blocks import (
    Block,
    Table,
    attributes_as_json,
    format_interval,
    format_value,
    listed,
)

if TYPE_CHECKING:
    from degrade_env.logs.reading.readings import Skipped

# Round limits, which keep the report of a large log short.
_SKIPPED_ROWS_SHOWN = 6
_PAIRS_SHOWN = 30
_READING_ERRORS_SHOWN = 30


def fields(fitted: "de.Fit") -> dict[str, Any]:
    """The fit as --json prints it."""
    return {
        "slots": fitted.estimates["slot"].tolist(),
        "rates": fitted.estimates["rate"].tolist(),
        "volatilities": fitted.estimates["volatility"].tolist(),
        **attributes_as_json(fitted, "estimates", "correlations", "understood", "rows_used"),
        "skipped": [attributes_as_json(entry, "reason", "rows") for entry in fitted.skipped],
        **attributes_as_json(fitted, "warnings", "law", "laws", "reading_error"),
        **attributes_as_json(
            fitted, "ageing", "ageing_interval", "part_variation", "part_variation_interval"
        ),
        **attributes_as_json(fitted, "joint", "joint_laws", "level"),
        "units": attributes_as_json(fitted.units, "time", "wear"),
    }


def how_it_was_read(
    log: Path, understood: Mapping[str, Any], skipped: Iterable["Skipped"]
) -> Table:
    """What the reader took each column for, and which rows it skipped."""
    lines = list(understood.items())
    for entry in skipped:
        # An entry has a row number for each cell or increment that was skipped, so some repeat.
        rows = list(dict.fromkeys(entry.rows))
        shown = ", ".join(map(str, rows[:_SKIPPED_ROWS_SHOWN]))
        if len(rows) > _SKIPPED_ROWS_SHOWN:
            shown += ", ..."
        lines.append((f"skipped {len(entry.rows):,}", f"{entry.reason} (row {shown})"))
    return Table(f"How {log.name} was read", None, lines)


def headline(fitted: "de.Fit") -> str:
    """The rates of the fastest slot and the slowest that wears, and any slot that does not wear."""
    # Imported here, since it brings in SciPy's statistics, which would slow every command's start.
    from degrade_env.fitting.diagnostics import IDLE_RATIO, backward_slots

    words = Wording(fitted.units)
    backward = backward_slots(fitted.joint)
    forward = fitted.joint[~fitted.joint["slot"].astype(str).isin(backward)]
    if forward.empty:
        return _about_backward(backward)
    fastest_first = forward.sort_values("rate", ascending=False)
    slots = fastest_first["slot"].tolist()
    rates = fastest_first["rate"].tolist()
    span = words.span(rates[0])

    def pace(rate: float) -> str:
        return f"{words.reading(rate * span, 2)} {words.per(span)}"

    if len(fitted.joint) == 1:
        return f"Parts wear by about {pace(rates[0])}."
    wearing_count = sum(rate > rates[0] / IDLE_RATIO for rate in rates)
    slowest = wearing_count - 1 if wearing_count else len(slots) - 1
    about_rates = f"Wear is about {pace(rates[0])} in {slots[0]}"
    if slowest > 0:
        about_rates += f", and {pace(rates[slowest])} in {slots[slowest]}"
    sentences = [f"{about_rates}."]
    idle = slots[slowest + 1 :]
    if idle:
        sentences.append(f"There is next to none in {listed(idle)}.")
    if backward:
        sentences.append(_about_backward(backward))
    return " ".join(sentences)


def _about_backward(slots: list[str]) -> str:
    return f"In {listed(slots)} the readings go against the direction of wear."


def details(fitted: "de.Fit") -> Iterator[Block]:
    """The tables and sentences that follow the headline."""
    words = Wording(fitted.units)
    if len(fitted.joint_laws) > 1:
        yield _laws_table(fitted)
    yield _rates_table(fitted, words)
    yield from _about_ageing(fitted, words)
    yield from _about_part_variation(fitted)
    if len(fitted.correlations):
        yield _correlations_table(fitted)
    elif len(fitted.estimates) > 1:
        yield "No two slots were read together often enough for a correlation; it is taken as 0."
    yield from _about_reading_error(fitted, words)


def _laws_table(fitted: "de.Fit") -> Table:
    laws = fitted.joint_laws
    rows = [
        (row["law"], f"{row['log_likelihood']:.3f}", row["parameters"], f"{row['aic']:.1f}")
        for row in laws.to_dict("records")
    ]
    title = f"The laws on {laws['increments'].iloc[0]:,} increments; a lower AIC is better"
    return Table(title, ["law", "log-likelihood", "parameters", "AIC"], rows)


def _rates_table(fitted: "de.Fit", words: Wording) -> Table:
    # Over a span of time, the mean wear grows with the span and its deviation with the root.
    span = words.span(fitted.joint["rate"].abs().max())
    rate_scale = span * words.wear_scale
    volatility_scale = span**0.5 * words.wear_scale
    rows = [
        (
            row["slot"],
            row["increments"],
            *_estimate_cells(row, "rate", rate_scale),
            *_estimate_cells(row, "volatility", volatility_scale),
        )
        for row in fitted.joint.to_dict("records")
    ]
    unit = f" in {words.wear_unit}" if words.wear_unit else ""
    title = f"Wear{unit} {words.per(span)} under the {fitted.law} law"
    if fitted.ageing != 1:
        title += f", for an average part on its way to a wear of {words.reading(fitted.level)}"
    return Table(f"{title}, with 95% intervals", ["slot", "n", "rate", "", "volatility", ""], rows)


def _estimate_cells(row: Mapping[Any, Any], name: str, scale: float) -> tuple[str, str]:
    """One cell for an estimate, and one for its interval."""
    value = row[name] * scale
    low = row[f"{name}_low"] * scale
    high = row[f"{name}_high"] * scale
    interval = "-" if math.isnan(low) else f"{format_number(low, 3)} to {format_number(high, 3)}"
    return format_number(value, 3), interval


def _correlations_table(fitted: "de.Fit") -> Table:
    rows = [
        (
            pair["slot"],
            pair["other"],
            pair["increments"],
            format_value(pair["correlation"], 2),
            format_interval(pair["low"], pair["high"], 2),
        )
        for pair in fitted.correlations.head(_PAIRS_SHOWN).to_dict("records")
    ]
    title = "Slots read together"
    if len(fitted.correlations) > _PAIRS_SHOWN:
        title += f" (the first {_PAIRS_SHOWN}; --json has all)"
    return Table(title, ["slot", "with", "n", "correlation", ""], rows)


def _about_ageing(fitted: "de.Fit", words: Wording) -> Iterator[Block]:
    # Ageing is a curve or a power q. With q, wear / level = (age / level)^q, so 1 is no ageing.
    ageing = fitted.ageing
    low, high = fitted.ageing_interval
    if isinstance(ageing, tuple):
        # A curve is a list of (age, wear), and so is each end of its interval.
        points = list(zip(ageing, low, high, strict=True))
        # The points are the fitted curve's knots, each after one that lies halfway to it.
        knots = points[1::2]
        rows = [
            (format_value(age, 3), format_value(wear, 3), format_interval(least_wear, most_wear, 3))
            for (age, wear), (_, least_wear), (_, most_wear) in knots
        ]
        title = f"Ageing: a curve, in units of a wear of {words.reading(fitted.level)}"
        yield Table(title, ["age", "wear", ""], rows)
    elif ageing != 1:
        yield f"Ageing: a power of {ageing:.3g} ({format_interval(low, high, 3)})."
    elif not math.isnan(low):
        yield f"Ageing: none is fitted. The log allows a power of {format_interval(low, high, 2)}."


def _about_part_variation(fitted: "de.Fit") -> Iterator[str]:
    low, high = fitted.part_variation_interval
    if fitted.part_variation:
        yield f"Part variation: {fitted.part_variation:.3g} ({format_interval(low, high, 2)})."
    elif math.isfinite(high):
        yield f"Part variation: none is fitted. The log allows up to {high:.2g}."


def _about_reading_error(fitted: "de.Fit", words: Wording) -> Iterator[str]:
    # The reading error is one number if all the slots share it, and else one for each.
    is_shared = isinstance(fitted.reading_error, float)
    for row in fitted.joint.head(1 if is_shared else _READING_ERRORS_SHOWN).to_dict("records"):
        low, high = row["reading_error_low"], row["reading_error_high"]
        interval = ""
        if low < high:
            interval = f" ({format_interval(low * words.wear_scale, high * words.wear_scale, 2)})"
        where = "" if is_shared else f" in {row['slot']}"
        yield f"Reading error{where}: {words.reading(row['reading_error'], 3)}{interval}."
    # A slot is `blurred` if reading error alone could explain the scatter of its increments.
    if fitted.reading_error == 0 and fitted.joint["blurred"].any():
        yield "This log cannot tell reading error from volatility, and all counts as volatility."
