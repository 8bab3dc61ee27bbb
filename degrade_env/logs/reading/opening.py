"""Opening a log: from a file or a DataFrame to its readings, and what was understood of it.

A sheet is the header and the cells as they were typed. A layout says which of its columns holds
what: `roles` has the position of the column of times, slots and so on, and `readings` those of the
columns of readings. A layout is LONG with one reading a row, and WIDE with a column for each slot.

However the sheet is laid out, `tidy` makes a table with a line for each reading: its `row` in the
file, `time`, `slot` and `value`, and its `component`, `vehicle` and `groove` if the log has them.
Grooves are several spots at which one tire is read, of which the most worn counts.

`hints` are what the user said about the log. For example, `pool` treats it all as one slot.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from degrade_env.logs.hints import Hints
from degrade_env.logs.reading.cells import Notation, as_times
from degrade_env.logs.reading.clocks import Clocks, two_clocks
from degrade_env.logs.reading.grooves import merge_grooves
from degrade_env.logs.reading.headers import unknown_unit_in
from degrade_env.logs.reading.kinds import unrelated_columns
from degrade_env.logs.reading.layouts import (
    LONG,
    UNITS,
    WIDE,
    TableLayout,
    find_layout,
    with_dittos,
)
from degrade_env.logs.reading.readings import CHECK, NO_TIME, Readings, skipped, tidy
from degrade_env.logs.reading.sheets import Sheet, from_frame, read_sheet
from degrade_env.model.units import INCH, Units, conversion_factor
from degrade_env.support import checks
from degrade_env.support.checks import InputError
from degrade_env.support.files.storage import WESTERN, PathLike, looks_garbled
from degrade_env.support.spelling import casefolded

LogLike = pd.DataFrame | PathLike


@dataclass(frozen=True, eq=False)
class Log:
    """A log as it was typed.

    Attributes:
        layout: which column holds what.
        readings: the table of readings, with their units and the rows that were left out.
        decreasing: wear lowers the readings.
        unrelated: columns that hold no part's wear, and were left out.
        understood: how the log was read, in words for the user, by topic.
    """

    layout: TableLayout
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
    known_slots: Sequence[str],
    by_distance: bool,
) -> Log:
    """A log's readings as they were typed, one for each part and row.

    Args:
        falls: tells from the table whether wear lowers the readings. With None, the hints say.
        known_slots: columns that surely hold the wear of parts.
        by_distance: where the log has an odometer and dates, take the times from the odometer, and
            give each reading its `date` too. Forecasts ask for this, and so does advice on a system
            whose time is a distance.
    """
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
        # Each entry has one reason, and the rows that were left out for it.
        last = readings.skipped[-1]
        raise InputError(f"no row can be used. Row {last.rows[0]}: {last.reason}")

    # A column is unrelated if its trend or its range sets it apart, as a pressure's or a counter's.
    unrelated = unrelated_columns(table, [*slots, *known_slots]) if layout.kind == WIDE else []
    if unrelated:
        table = table[~table["slot"].isin(unrelated)]
        table = table.assign(slot=table["slot"].cat.remove_categories(unrelated))
        header = layout.sheet.header
        kept = [column for column in layout.readings if header[column] not in unrelated]
        layout = dataclasses.replace(layout, readings=kept)
        warnings.append(
            f"{', '.join(unrelated)}: this is unlike the other columns, and is left out as no "
            "part's wear. Name the columns of wear with --slots."
        )
    decreasing = hints.decreasing
    if falls:
        # Which groove is the most worn depends on the direction. For judging the direction, any
        # one groove will do, so they are merged once as if the readings rose.
        decreasing = falls(merge_grooves(table, decreasing=False, grooves=hints.grooves).table)
    merged = merge_grooves(table, decreasing, hints.grooves)
    left_out = list(readings.skipped)
    for reason, rows in merged.left_out.items():
        left_out += skipped(reason, set(rows))
    readings = dataclasses.replace(readings, table=merged.table, skipped=left_out)
    warnings += [*readings.warnings, *merged.warnings, *_overruled_units(layout, hints)]
    if hints.encoding is None:
        warnings += _garbled(sheet, merged.table)
    understood = _understood(layout, readings) | merged.understood
    return Log(layout, readings, decreasing, tuple(unrelated), understood, warnings)


def _read(
    sheet: Sheet, hints: Hints, slots: list[str], by_distance: bool
) -> tuple[TableLayout, Readings, list[str]]:
    """The layout and the readings on the clock that suits the log, with any warning."""
    notation = Notation(hints.decimal, hints.day_first)
    units = Units(hints.time_unit, hints.wear_unit)
    # The columns of the odometer and of the date, or None unless the log has both.
    clocks = two_clocks(sheet)

    def read_on(clock: int | None) -> tuple[TableLayout, Readings]:
        """The log with its times from this column, or from the one that hints or names give."""
        columns = dict(hints.columns)
        if clock is not None:
            columns["time"] = sheet.header[clock]
        layout = find_layout(sheet, hints.layout, columns, slots, hints.pool)
        # Where only a visit's first row has its time or vehicle, the rows below get them too. That
        # goes for both clocks.
        layout = with_dittos(layout, clocks or ())
        readings = tidy(layout, notation, units)
        if clocks and by_distance and layout.roles["time"] == clocks.odometer:
            return _with_dates(layout, readings, clocks, notation, sheet.cells.index)
        return layout, readings

    if clocks is None or hints.time is not None:
        return *read_on(None), []
    # The user gave no unit of time, or one that converts to km.
    may_be_distance = conversion_factor(units.time or "km", "km") is not None
    if not (by_distance and may_be_distance):
        # The headers choose the clock if they can. If they cannot, `read_on` raises, and the
        # odometer is taken below.
        with contextlib.suppress(InputError):
            return *read_on(None), []
    layout, readings = read_on(clocks.odometer)
    # A reading without its distance may be a part's latest, and must not be lost.
    untimed_rows = [entry.rows[0] for entry in readings.skipped if entry.reason == NO_TIME]
    if untimed_rows:
        dated_layout, dated_readings = read_on(clocks.date)
        if by_distance and len(dated_readings.table) > len(readings.table):
            warning = f"row {untimed_rows[0]} has no distance, so wear is taken to go by the date."
            return dated_layout, dated_readings, [warning]
    return layout, readings, []


def _with_dates(
    layout: TableLayout, readings: Readings, clocks: Clocks, notation: Notation, rows: pd.Index
) -> tuple[TableLayout, Readings]:
    """Readings by the odometer with a `date` each, or with a warning if any of them lacks one.

    A date is a number of days since 1970. `rows` are the file's numbers for the sheet's lines.
    """
    days, _ = as_times(layout.sheet.cells[clocks.date], notation)
    dates = readings.table["row"].map(pd.Series(days, rows))
    if dates.isna().any():
        row = readings.table["row"][dates.isna()].iloc[0]
        # Reports highlight a warning that starts with CHECK.
        warning = f"{CHECK}row {row}: it has no date, so all the times are distances."
        return layout, dataclasses.replace(readings, warnings=[*readings.warnings, warning])
    layout = dataclasses.replace(layout, roles={**layout.roles, "date": clocks.date})
    return layout, dataclasses.replace(readings, table=readings.table.assign(date=dates))


def _unknown_units(layout: TableLayout) -> dict[str, str]:
    """By role, what a header has in brackets in place of a unit that we know."""
    header = layout.sheet.header
    texts = {
        "time": unknown_unit_in(header[layout.roles["time"]], of_time=True),
        "wear": unknown_unit_in(header[layout.readings[0]], of_time=False),
    }
    return {role: text for role, text in texts.items() if text}


def _overruled_units(layout: TableLayout, hints: Hints) -> list[str]:
    """Warnings of unknown units in headers, for which the user gave another."""
    given = {"time": hints.time_unit, "wear": hints.wear_unit}
    return [
        f"the header says {text!r}, which is no unit that we know. Its numbers are taken to be in "
        f"{given[role]}, as --{role}-unit says, and are not converted."
        for role, text in _unknown_units(layout).items()
        if given[role] and casefolded(str(given[role])) != casefolded(text)
    ]


def _garbled(sheet: Sheet, table: pd.DataFrame) -> list[str]:
    """A warning if names look as if a Western code page was the wrong guess."""
    # The source of a text file begins with the name of its encoding.
    if not sheet.source.startswith(WESTERN):
        return []
    garbled = list(filter(looks_garbled, [*sheet.header, *table["slot"].cat.categories]))
    if not garbled:
        return []
    return [
        f"{garbled[0]!r} looks garbled, as the file is not Unicode. Name its code page with "
        "--encoding, such as cp1251 or gbk."
    ]


def _understood(layout: TableLayout, readings: Readings) -> dict[str, str]:
    """An account for the user of how the log was read."""
    header = [name or "(no name)" for name in layout.sheet.header]
    understood = {"source": layout.sheet.source, "layout": layout.kind}
    understood |= {role: header[column] for role, column in layout.roles.items()}
    if layout.assumed:
        guesses = (f"{header[layout.roles[role]]} is the {role}" for role in layout.assumed)
        understood["assumed"] = f"from the columns' values, {', '.join(guesses)}"
    understood |= {f"{role} unit": unit for role, unit in vars(readings.units).items() if unit}
    for role, text in _unknown_units(layout).items():
        understood.setdefault(f"{role} unit", f"{text!r} is not known, so nothing is converted")
    # Without one column of values, several hold readings: a tire's grooves, or the slots.
    if "value" not in layout.roles:
        names = ", ".join(header[column] for column in layout.readings)
        understood["value" if layout.kind == LONG else "slots"] = names
    if layout.dittos:
        names = ", ".join(header[column] for column in layout.dittos)
        understood["blank cells"] = f"those of {names} repeat the cell above, as merged ones do"
    if readings.fractions and readings.units.wear == INCH:
        understood["wear unit"] = "inches: 8/32 is read as 0.25"
    # These are the columns of free text in which a remark tells of a rotation.
    if readings.remarks:
        # Each remark gives a time and a vehicle, and several rows may tell of the same rotation.
        count = len(readings.rotations.drop_duplicates())
        understood["rotations"] = f"{count:,}, noted in {', '.join(readings.remarks)}"
    used_columns = layout.used_columns
    # A column that holds the readings' units has had its header replaced by UNITS.
    unused = [
        name
        for column, name in enumerate(header)
        if column not in used_columns and name not in [*readings.remarks, UNITS]
    ]
    if unused:
        understood["not used"] = ", ".join(unused)
    return understood
