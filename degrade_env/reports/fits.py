"""A fit in words and tables, and how its log was read."""

import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import degrade_env as de
from degrade_env.model.units import Wording, amount
from degrade_env.reports.blocks import Block, Table, between, figure, keyed, listed

if TYPE_CHECKING:
    from degrade_env.logs.reading.readings import Skipped

_ROWS_SHOWN = 6
_PAIRS_SHOWN = 30


def fields(fitted: "de.Fit") -> dict[str, Any]:
    return {
        "slots": fitted.estimates["slot"].tolist(),
        "rates": fitted.estimates["rate"].tolist(),
        "volatilities": fitted.estimates["volatility"].tolist(),
        **keyed(fitted, "estimates", "correlations", "understood", "rows_used"),
        "skipped": [keyed(entry, "reason", "rows") for entry in fitted.skipped],
        **keyed(fitted, "warnings", "law", "laws", "reading_error"),
        **keyed(fitted, "ageing", "ageing_interval", "part_variation", "part_variation_interval"),
        **keyed(fitted, "joint", "joint_laws", "level"),
        "units": keyed(fitted.units, "time", "wear"),
    }


def how_it_was_read(
    log: Path, understood: Mapping[str, Any], skipped: Iterable["Skipped"]
) -> Table:
    read = list(understood.items())
    for entry in skipped:
        rows = list(dict.fromkeys(entry.rows))
        shown = ", ".join(map(str, rows[:_ROWS_SHOWN])) + ", ..." * (len(rows) > _ROWS_SHOWN)
        read.append((f"skipped {len(entry.rows):,}", f"{entry.reason} (row {shown})"))
    return Table(f"How {log.name} was read", None, read)


def headline(fitted: "de.Fit") -> str:
    words = Wording(fitted.units)
    table = fitted.joint.sort_values("rate", ascending=False)
    slots = table["slot"].tolist()
    rates = table["rate"].tolist()
    span = words.span(rates[0])
    fastest = f"{words.reading(rates[0] * span, 2)} {words.per(span)}"
    if len(slots) == 1:
        return f"Parts wear by about {fastest}."
    wearing = [
        (slot, rate) for slot, rate in zip(slots, rates, strict=True) if rate > rates[0] / 20
    ]
    slot, rate = wearing[-1] if wearing else (slots[-1], rates[-1])
    slowest = f"{words.reading(rate * span, 2)} {words.per(span)}"
    idle = f" There is next to none in {listed(slots[len(wearing) :])}." * (
        0 < len(wearing) < len(slots)
    )
    others = f", and {slowest} in {slot}" * (slot != slots[0])
    return f"Wear is about {fastest} in {slots[0]}{others}.{idle}"


def details(fitted: "de.Fit") -> Iterator[Block]:
    yield from _laws(fitted)
    words = Wording(fitted.units)
    span = words.span(fitted.joint["rate"].abs().max())
    scales = {"rate": span * words.wear_scale, "volatility": span**0.5 * words.wear_scale}

    def estimate(row: Any, name: str) -> tuple[str, str]:
        value, low, high = (row[name + end] * scales[name] for end in ("", "_low", "_high"))
        return amount(value, 3), "-" if math.isnan(
            low
        ) else f"{amount(low, 3)} to {amount(high, 3)}"

    unit = f" in {words.wear_unit}" * bool(words.wear_unit)
    title = f"Wear{unit} {words.per(span)} under the {fitted.law} law"
    if fitted.ageing != 1:
        title += f", for an average part on its way to a wear of {words.reading(fitted.level)}"
    yield Table(
        f"{title}, with 95% intervals",
        ["slot", "n", "rate", "", "volatility", ""],
        [
            (row["slot"], row["increments"], *estimate(row, "rate"), *estimate(row, "volatility"))
            for row in fitted.joint.to_dict("records")
        ],
    )
    yield from _parts(fitted, words)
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
        yield Table(f"Slots read together{more}", ["slot", "with", "n", "correlation", ""], cells)
    elif len(fitted.estimates) > 1:
        yield "No two slots were read together often enough for a correlation; it is taken as 0."
    yield from _reading_error(fitted, words)


def _parts(fitted: "de.Fit", words: Wording) -> Iterator[Block]:
    ageing = fitted.ageing
    (low, high) = fitted.ageing_interval
    if isinstance(ageing, tuple):
        rows = [
            (figure(age, 3), figure(wear, 3), between(least[1], most[1], 3))
            for (age, wear), least, most in list(zip(ageing, low, high, strict=True))[1::2]
        ]
        title = f"Ageing: a curve, in units of a wear of {words.reading(fitted.level)}"
        yield Table(title, ["age", "wear", ""], rows)
    elif ageing != 1:
        yield f"Ageing: a power of {ageing:.3g} ({between(low, high, 3)})."
    elif not math.isnan(low):
        yield f"Ageing: none is fitted. The log allows a power of {between(low, high, 2)}."
    low, high = fitted.part_variation_interval
    if fitted.part_variation:
        yield f"Part variation: {fitted.part_variation:.3g} ({between(low, high, 2)})."
    elif math.isfinite(high):
        yield f"Part variation: none is fitted. The log allows up to {high:.2g}."


def _laws(fitted: "de.Fit") -> Iterator[Table]:
    if len(laws := fitted.joint_laws) < 2:
        return
    rows = [
        (row["law"], f"{row['log_likelihood']:.3f}", row["parameters"], f"{row['aic']:.1f}")
        for row in laws.to_dict("records")
    ]
    title = f"The laws on {laws['increments'].iloc[0]:,} increments; a lower AIC is better"
    yield Table(title, ["law", "log-likelihood", "parameters", "AIC"], rows)


def _reading_error(fitted: "de.Fit", words: Wording) -> Iterator[str]:
    shared = isinstance(fitted.reading_error, float)
    for row in fitted.joint.head(1 if shared else _PAIRS_SHOWN).to_dict("records"):
        error, low, high = (row[f"reading_error{end}"] for end in ("", "_low", "_high"))
        interval = f" ({between(low * words.wear_scale, high * words.wear_scale, 2)})" * (
            low < high
        )
        where = "" if shared else f" in {row['slot']}"
        yield f"Reading error{where}: {words.reading(error, 3)}{interval}."
    if fitted.reading_error == 0 and fitted.joint["blurred"].any():
        yield "This log cannot tell reading error from volatility, and all counts as volatility."
