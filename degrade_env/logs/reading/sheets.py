"""Reading a CSV, TSV or xlsx file, or a DataFrame, into a header and rows of cells.

Titles and notes may stand above the header, so both it and the delimiter have to be found. The
argument `time` is the user's name for the column of times, or None to look for a usual name.
"""

import csv
import dataclasses
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from degrade_env.logs.reading.cells import is_row_of_times, times_in
from degrade_env.logs.reading.names import is_time_name
from degrade_env.logs.reading.workbooks import read_worksheet
from degrade_env.support.checks import InputError
from degrade_env.support.files import storage
from degrade_env.support.files.storage import PathLike
from degrade_env.support.spelling import cell_text

# Limits on the size of a log, which keep a wrong file from using up the memory.
MAX_BYTES = 300 * 10**6
MAX_CELLS = 50 * 10**6
# A workbook is a zip file, and may unpack to this much.
_MAX_UNPACKED_BYTES = 5 * MAX_BYTES
# The marks that may separate cells, in the order of preference, with their names.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# The first bytes of an xls or an encrypted workbook, and of an xlsx one.
_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_ZIP_SIGNATURE = b"PK\x03\x04"
# The delimiter and the header are judged from this many rows, and the delimiter from no more than
# this many characters, for speed.
_SAMPLE_CHARACTERS = 200_000
_SAMPLE_ROWS = 200
# The header is among this many first rows that are not blank.
_TITLE_ROWS = 30
# Of the rows with enough cells to be the header, this many are searched for the name of the times.
_HEADER_CANDIDATES = 3
# Spaces are the delimiter only if they are in this many times as many lines as any other mark. By
# judgement, since names and remarks have spaces too.
_SPACES_TIMES_MORE = 4
# A delimiter must be in this share of as many lines as the commonest mark but the space. The same
# share counts as most rows of a table. By judgement: the rest may be titles and notes.
_MOST_LINES = 0.7

NumberedRows = Iterable[tuple[int, list[str]]]


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table as it was typed.

    `cells` has a column for each entry of `header`, and the file's row numbers as its index.
    `source` says in words where it came from. `header_row` is the header's row number, and
    `title_rows` are those of the filled rows above it.

    Rows count from 1, and a file's cells are text. A DataFrame's cells keep their types, and its
    header is row 0. Only a text file has a true `delimiter`: the others are given a comma.
    """

    header: list[str]
    header_row: int
    cells: pd.DataFrame
    source: str
    delimiter: str = ","
    title_rows: tuple[int, ...] = ()
    # Whether a workbook shows any cell as a percentage. It reads "80%" here, but is stored as 0.8,
    # so the user may give a limit either way.
    has_percents: bool = False


def from_frame(frame: pd.DataFrame) -> Sheet:
    # An index that has a name, or holds dates, is data, and becomes a column.
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    if frame.empty:
        raise InputError("the log has no rows")
    cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
    return Sheet([cell_text(name).strip() for name in frame.columns], 0, cells, "a DataFrame")


def read_sheet(path: PathLike, encoding: str | None, sheet: str | None, time: str | None) -> Sheet:
    """The table in a file. `sheet` names a workbook's sheet. With no `encoding`, it is detected."""
    data = storage.read_bytes(path, MAX_BYTES)
    if data.startswith(_OLE_SIGNATURE):
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as .xlsx or CSV")
    if data.startswith(_ZIP_SIGNATURE):
        worksheet = read_worksheet(data, path, sheet, _MAX_UNPACKED_BYTES)
        table = _as_sheet(enumerate(worksheet.rows, 1), f"the sheet {worksheet.name!r}", ",", time)
        return dataclasses.replace(table, has_percents=worksheet.has_percents)
    encoding = encoding or storage.detect_encoding(data)
    text = storage.decode(data, encoding, path, ", or name its encoding with --encoding")
    delimiter = _find_delimiter(text)
    # Python's "utf-8-sig" is UTF-8 with a byte order mark, which the user need not hear of.
    source = f"{encoding.removesuffix('-sig')} text, split at {_DELIMITERS[delimiter]}"
    return _as_sheet(_text_rows(text, delimiter), source, delimiter, time)


def _find_delimiter(text: str) -> str:
    """The first mark that splits most lines. Commas come late, since they are decimal marks too."""
    # Marks within quotes split nothing.
    lines = re.sub(r'"[^"]*"', "", text[:_SAMPLE_CHARACTERS]).splitlines()[:_SAMPLE_ROWS]
    lines = [line.strip(" ") for line in lines if line.strip()]
    hits = {mark: sum(mark in line for line in lines) for mark in _DELIMITERS}
    most = max(hits[mark] for mark in _DELIMITERS if mark != " ")
    if most < hits[" "] / _SPACES_TIMES_MORE:
        return " "
    common = [mark for mark in _DELIMITERS if hits[mark] >= _MOST_LINES * most]
    return next(mark for mark in common if not _is_in_cells_only(mark, common, lines))


def _is_in_cells_only(mark: str, rivals: list[str], lines: list[str]) -> bool:
    """Whether this mark is only text within cells.

    So it is if the header lacks it, and a rival splits the header and most rows below it alike.
    """
    first = next((number for number, line in enumerate(lines) if mark in line), 0)
    if first == 0:
        return False
    for rival in rivals:
        if rival in (mark, " "):
            continue
        # The line just above the mark's first one is taken for the header.
        counts = np.array([line.count(rival) for line in lines[first - 1 :]])
        if counts[0] == counts[1] > 0 and (counts == counts[0]).mean() > _MOST_LINES:
            return True
    return False


def _text_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's cells, with the number of the line on which it starts."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            # An unclosed quote would swallow the rows after it without a word.
            if reader.line_num > line and any(_holds_rows(cell, delimiter) for cell in row):
                raise csv.Error("a quotation mark is never closed")
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {line} cannot be read: {error}. Check its quotation marks") from None


def _holds_rows(cell: str, delimiter: str) -> bool:
    """Whether a quoted cell's later lines look like rows: a digit beside a delimiter, no space."""
    return any(
        re.search(rf"\d{re.escape(delimiter)}|{re.escape(delimiter)}\d", line)
        and " " not in line.strip()
        for line in cell.split("\n")[1:]
    )


def _as_grid(numbered: NumberedRows) -> tuple[NDArray[np.object_], list[int], list[int]]:
    """The rows that are not blank, padded to one width, with the number and length of each."""
    # One flat list, since a list for each row keeps the garbage collector busy.
    numbers = []
    lengths = []
    cells = []
    width = 0
    for number, row in numbered:
        if "".join(row).strip():
            numbers.append(number)
            lengths.append(len(row))
            cells += row
            if len(row) > width:
                width = len(row)
            if width * len(numbers) > MAX_CELLS:
                raise InputError(f"the log has more than the limit of {MAX_CELLS:,} cells")
    if len(numbers) < 2:
        raise InputError("the log needs a first row of names or times, and readings below it")
    grid = np.full((len(numbers), width), "", object)
    # The mask is true for the first `length` cells of each row, which it fills in order.
    grid[np.arange(width) < np.array(lengths)[:, None]] = cells
    return grid, numbers, lengths


def _as_sheet(numbered: NumberedRows, source: str, delimiter: str, time: str | None) -> Sheet:
    grid, numbers, lengths = _as_grid(numbered)
    top = _header_position(grid[: _SAMPLE_ROWS + 1].tolist(), time)
    header_width = lengths[top]
    table = pd.DataFrame(grid[top:], index=np.array(numbers[top:]), dtype=object)
    overflows = (table.iloc[:, header_width:].map(str.strip) != "").any(axis=1)
    # Where commas split the cells, an extra cell may be half of a number with a decimal comma.
    if delimiter == "," and overflows.any():
        row = overflows.idxmax()
        raise InputError(
            f"row {row} has more cells than the {header_width} of row {numbers[top]}. "
            "If it has a decimal comma, put the number in quotes or use a point"
        )
    # Drop the columns that are wholly blank.
    table = table[[column for column in table if any(map(str.strip, table[column]))]]
    table = table.set_axis(range(table.shape[1]), axis=1)
    header = [name.strip() for name in table.iloc[0]]
    return Sheet(header, numbers[top], table.iloc[1:], source, delimiter, tuple(numbers[:top]))


def _header_position(rows: list[list[str]], time: str | None) -> int:
    """Which of the rows is the header: the first full one, unless an early full one names the time.

    A row is *full* if it has as many filled cells as the median row, and at least two: one for the
    times, and one for the readings. A row of times counts as full even with gaps, or the first
    slot's readings would be taken for the times. The last row cannot be the header.
    """
    counts = [sum(bool(cell.strip()) for cell in row) for row in rows[:_SAMPLE_ROWS]]
    typical = max(2, np.sort(counts)[len(counts) // 2])
    full = []
    for position, row in enumerate(rows[:-1][:_TITLE_ROWS]):
        # A table's top left corner is often empty.
        needed = typical if row[0].strip() else typical - 1
        if counts[position] >= max(needed, 2) or _heads_readings(row, rows[position + 1]):
            full.append(position)
    if not full:
        raise InputError("found no table: a log needs a column of times and one of readings")
    for position in full[:_HEADER_CANDIDATES]:
        if any(is_time_name(cell, time) for cell in rows[position]):
            return position
    return full[0]


def _heads_readings(row: list[str], below: list[str]) -> bool:
    """Whether this is a row of times, and the next is mostly numbers rather than names."""
    return is_row_of_times(row) and np.isfinite(times_in(pd.Series(below[1:]))).mean() > 0.5
