"""Opening a log: from a file or a DataFrame to its readings, and what was understood of it."""

import dataclasses
from dataclasses import dataclass

import pandas as pd

from degrade_env.logs.hints import Hints
from degrade_env.logs.reading.cells import Notation
from degrade_env.logs.reading.grooves import merge_grooves
from degrade_env.logs.reading.layouts import LONG, UNITS, Layout, find_layout
from degrade_env.logs.reading.readings import Readings, skipped, tidy
from degrade_env.logs.reading.sheets import from_frame, read_sheet
from degrade_env.logs.slips.clocks import mend_times
from degrade_env.logs.slips.gauges import mend_readings
from degrade_env.model.units import INCH, Units
from degrade_env.support import checks
from degrade_env.support.checks import InputError
from degrade_env.support.files.storage import WESTERN, PathLike, looks_garbled

LogLike = pd.DataFrame | PathLike


@dataclass(frozen=True, eq=False)
class Log:
    layout: Layout
    readings: Readings
    understood: dict[str, str]
    warnings: list[str]


def open_log(log: LogLike, hints: Hints) -> Log:
    if hints.decimal is not None:
        checks.one_of("decimal mark", hints.decimal, (".", ","))
    if isinstance(log, pd.DataFrame):
        sheet = from_frame(log)
    else:
        sheet = read_sheet(log, hints.encoding, hints.sheet, hints.time)
    slots = list(map(str, checks.listed("slots", hints.slots)))
    layout = find_layout(sheet, hints.layout, hints.columns, slots, hints.pool)
    readings = tidy(
        layout, Notation(hints.decimal, hints.day_first), Units(hints.time_unit, hints.wear_unit)
    )
    if readings.table.empty:
        last = readings.skipped[-1]
        raise InputError(f"no row can be used. Row {last.rows[0]}: {last.reason}")
    merged = merge_grooves(readings.table, hints.decreasing, hints.grooves)
    left_out = [entry for why, rows in merged.left_out.items() for entry in skipped(why, set(rows))]
    readings = dataclasses.replace(
        readings, table=merged.table, skipped=[*readings.skipped, *left_out]
    )
    warnings = merged.warnings
    for mend in () if hints.as_typed else (mend_readings, mend_times):
        mended = mend(readings.table, readings.units, readings.dated)
        rotations = readings.rotations
        if len(rotations) and mended.notes:
            moved = mended.table["time"].groupby(readings.table["time"]).last()
            rotations = rotations.assign(time=rotations["time"].replace(moved))
        readings = dataclasses.replace(
            readings, table=mended.table, units=mended.units, rotations=rotations
        )
        warnings += mended.notes
    if hints.encoding is None and sheet.source.startswith(WESTERN):
        names = [*sheet.header, *merged.table["slot"].cat.categories]
        warnings += [
            f"{name!r} looks garbled, as the file is not Unicode. Name its code page with "
            "--encoding, such as cp1251 or gbk."
            for name in [*filter(looks_garbled, names)][:1]
        ]
    return Log(layout, readings, _understood(layout, readings) | merged.said, warnings)


def _understood(layout: Layout, readings: Readings) -> dict[str, str]:
    header = [name or "(no name)" for name in layout.sheet.header]
    understood = {"source": layout.sheet.source, "layout": layout.kind}
    understood |= {role: header[column] for role, column in layout.roles.items()}
    if layout.assumed:
        guesses = (f"{header[layout.roles[role]]} is the {role}" for role in layout.assumed)
        understood["assumed"] = f"from the columns' values, {', '.join(guesses)}"
    understood |= {f"{role} unit": unit for role, unit in vars(readings.units).items() if unit}
    if "value" not in layout.roles:
        names = ", ".join(header[column] for column in layout.readings)
        understood["value" if layout.kind == LONG else "slots"] = names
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
