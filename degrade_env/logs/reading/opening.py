"""Opening a log: from a file or a DataFrame to its readings, and what was understood of it."""

import contextlib
import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from degrade_env.logs.hints import Hints
from degrade_env.logs.reading.cells import Notation, as_times
from degrade_env.logs.reading.clocks import two_clocks
from degrade_env.logs.reading.grooves import merge_grooves
from degrade_env.logs.reading.headers import unknown_unit_in
from degrade_env.logs.reading.kinds import unrelated_columns
from degrade_env.logs.reading.layouts import LONG, UNITS, WIDE, Layout, find_layout, with_dittos
from degrade_env.logs.reading.readings import CHECK, NO_TIME, Readings, skipped, tidy
from degrade_env.logs.reading.sheets import Sheet, from_frame, read_sheet
from degrade_env.model.units import INCH, Units, factor
from degrade_env.support import checks
from degrade_env.support.checks import InputError
from degrade_env.support.files.storage import WESTERN, PathLike, looks_garbled
from degrade_env.support.spelling import fold

LogLike = pd.DataFrame | PathLike


@dataclass(frozen=True, eq=False)
class Log:
    """A log as it was typed. Its `unrelated` columns hold no part's wear, and were left out."""

    layout: Layout
    readings: Readings
    decreasing: bool
    unrelated: tuple[str, ...]
    understood: dict[str, str]
    warnings: list[str]

    @property
    def vehicles(self) -> list[str]:
        table = self.readings.table
        return list(table["vehicle"].cat.categories) if "vehicle" in table else []


def open_log(
    log: LogLike,
    hints: Hints,
    falls: Callable[[pd.DataFrame], bool] | None,
    known: Sequence[str],
    by_distance: bool,
) -> Log:
    """`falls` tells the direction of wear, if the hints do not. `known` slots are surely parts."""
    if hints.decimal is not None:
        checks.one_of("decimal mark", hints.decimal, (".", ","))
    if isinstance(log, pd.DataFrame):
        sheet = from_frame(log)
    else:
        sheet = read_sheet(log, hints.encoding, hints.sheet, hints.time)
    slots = list(map(str, checks.listed("slots", hints.slots)))
    layout, readings, warnings = _read(sheet, hints, slots, by_distance)
    table = readings.table
    if table.empty:
        last = readings.skipped[-1]
        raise InputError(f"no row can be used. Row {last.rows[0]}: {last.reason}")

    unrelated = unrelated_columns(table, [*slots, *known]) if layout.kind == WIDE else []
    if unrelated:
        table = table[~table["slot"].isin(unrelated)]
        table = table.assign(slot=table["slot"].cat.remove_categories(unrelated))
        kept = [
            column for column in layout.readings if layout.sheet.header[column] not in unrelated
        ]
        layout = dataclasses.replace(layout, readings=kept)
        warnings.append(
            f"{', '.join(unrelated)}: this is unlike the other columns, and is left out as no "
            "part's wear. Name the columns of wear with --slots."
        )
    decreasing = hints.decreasing
    if falls:
        decreasing = falls(merge_grooves(table, False, hints.grooves).table)
    merged = merge_grooves(table, decreasing, hints.grooves)
    left_out = [entry for why, rows in merged.left_out.items() for entry in skipped(why, set(rows))]
    readings = dataclasses.replace(
        readings, table=merged.table, skipped=[*readings.skipped, *left_out]
    )
    warnings += [*readings.warnings, *merged.warnings, *_overruled_units(layout, hints)]
    if hints.encoding is None:
        warnings += _garbled(sheet, merged.table)
    understood = _understood(layout, readings) | merged.said
    return Log(layout, readings, decreasing, tuple(unrelated), understood, warnings)


def _read(
    sheet: Sheet, hints: Hints, slots: list[str], by_distance: bool
) -> tuple[Layout, Readings, list[str]]:
    """On one of the log's clocks, with any warning. Beside an odometer, the dates are kept too."""
    notation = Notation(hints.decimal, hints.day_first)
    units = Units(hints.time_unit, hints.wear_unit)

    def on(clock: int | None) -> tuple[Layout, Readings]:
        columns = {**hints.columns, **({} if clock is None else {"time": sheet.header[clock]})}
        layout = find_layout(sheet, hints.layout, columns, slots, hints.pool)
        layout = with_dittos(layout, clocks or ())
        readings = tidy(layout, notation, units)
        if clocks and by_distance and layout.roles["time"] == clocks.odometer:
            days = as_times(layout.sheet.cells[clocks.date], notation)[0]
            dates = readings.table["row"].map(pd.Series(days, sheet.cells.index))
            if dates.notna().all():
                layout = dataclasses.replace(layout, roles={**layout.roles, "date": clocks.date})
                readings = dataclasses.replace(readings, table=readings.table.assign(date=dates))
            else:
                row = readings.table["row"][dates.isna()].iloc[0]
                warning = f"{CHECK}row {row}: it has no date, so all the times are distances."
                readings = dataclasses.replace(readings, warnings=[*readings.warnings, warning])
        return layout, readings

    clocks = two_clocks(sheet)
    if clocks is None or hints.time is not None:
        return *on(None), []
    if not by_distance or factor(units.time or "km", "km") is None:
        with contextlib.suppress(InputError):
            return *on(None), []
    layout, readings = on(clocks.odometer)
    # A reading without its distance may be a part's latest, and must not be lost.
    if lacking := [entry.rows[0] for entry in readings.skipped if entry.reason == NO_TIME]:
        by_date = on(clocks.date)
        if by_distance and len(by_date[1].table) > len(readings.table):
            return *by_date, [
                f"row {lacking[0]} has no distance, so wear is taken to go by the date."
            ]
    return layout, readings, []


def _unknown_units(layout: Layout) -> dict[str, str]:
    """By role, what a header has in brackets in place of a unit that we know."""
    header = layout.sheet.header
    found = {
        "time": unknown_unit_in(header[layout.roles["time"]], of_time=True),
        "wear": unknown_unit_in(header[layout.readings[0]], of_time=False),
    }
    return {role: text for role, text in found.items() if text}


def _overruled_units(layout: Layout, hints: Hints) -> list[str]:
    said = {"time": hints.time_unit, "wear": hints.wear_unit}
    return [
        f"the header says {text!r}, which is no unit that we know. Its numbers are taken to be in "
        f"{said[role]}, as --{role}-unit says, and are not converted."
        for role, text in _unknown_units(layout).items()
        if said[role] and fold(str(said[role])) != fold(text)
    ]


def _garbled(sheet: Sheet, table: pd.DataFrame) -> list[str]:
    names = [*sheet.header, *table["slot"].cat.categories]
    if not sheet.source.startswith(WESTERN) or not (garbled := [*filter(looks_garbled, names)]):
        return []
    return [
        f"{garbled[0]!r} looks garbled, as the file is not Unicode. Name its code page with "
        "--encoding, such as cp1251 or gbk."
    ]


def _understood(layout: Layout, readings: Readings) -> dict[str, str]:
    header = [name or "(no name)" for name in layout.sheet.header]
    understood = {"source": layout.sheet.source, "layout": layout.kind}
    understood |= {role: header[column] for role, column in layout.roles.items()}
    if layout.assumed:
        guesses = (f"{header[layout.roles[role]]} is the {role}" for role in layout.assumed)
        understood["assumed"] = f"from the columns' values, {', '.join(guesses)}"
    understood |= {f"{role} unit": unit for role, unit in vars(readings.units).items() if unit}
    for role, text in _unknown_units(layout).items():
        understood.setdefault(f"{role} unit", f"{text!r} is not known, so nothing is converted")
    if "value" not in layout.roles:
        names = ", ".join(header[column] for column in layout.readings)
        understood["value" if layout.kind == LONG else "slots"] = names
    if layout.dittos:
        names = ", ".join(header[column] for column in layout.dittos)
        understood["blank cells"] = f"those of {names} repeat the cell above, as merged ones do"
    if readings.fractions and readings.units.wear == INCH:
        understood["wear unit"] = "inches: 8/32 is read as 0.25"
    if readings.remarks:
        understood["rotations"] = f"{len(readings.rotations.drop_duplicates()):,}, noted in " + (
            ", ".join(readings.remarks)
        )
    used = {*layout.roles.values(), *layout.readings}
    unused = [
        n for c, n in enumerate(header) if c not in used and n not in [*readings.remarks, UNITS]
    ]
    if unused:
        understood["not used"] = ", ".join(unused)
    return understood
