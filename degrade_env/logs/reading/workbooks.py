"""A workbook's cells as text that says what the user sees in them.

The text is then parsed like that of a CSV file. A cell's number format may hold its unit, so 0.8
that is shown as a percentage becomes "80%", and 5 in the format 0 "mm" becomes "5 mm".
"""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any, NamedTuple

from degrade_env.model.units import THIRTY_SECONDS, unit_named
from degrade_env.support import checks
from degrade_env.support.checks import InputError
from degrade_env.support.files.storage import PathLike
from degrade_env.support.spelling import cell_text, number_text

# In an Excel number format, _LITERAL is text that is shown as it stands, in quotes or after a
# backslash. _RULER is a fraction with the fixed denominator of an inch ruler, such as ?/32.
_LITERAL = re.compile(r'"([^"]*)"|\\(.)')
_RULER = re.compile(r"\?/(16|32|64)\b")


class Worksheet(NamedTuple):
    """A sheet's name, the text of its cells, and whether any is shown as a percentage.

    `has_percents` matters because the user may then give a limit as it is stored, 0.8 for 80%.
    """

    name: str
    rows: list[list[str]]
    has_percents: bool


def read_worksheet(data: bytes, path: PathLike, name: str | None, most_bytes: int) -> Worksheet:
    """The sheet of this name, or without a name the only one that is not empty.

    `data` is the xlsx file's content, and `path` only names it in messages. The file is a zip
    archive, and `most_bytes` limits its unpacked size.
    """
    # This is imported here because it is slow to load, and most logs are text files.
    import openpyxl

    try:
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(member.file_size for member in members) > most_bytes:
            raise InputError(f"{path} unpacks to over {most_bytes // 10**6:,} MB")
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions, which do not bear on the values.
            warnings.simplefilter("ignore")
            # `data_only` gives a formula's last stored value in place of the formula.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            # The size that a file states for a sheet may be wrong, and would cut its rows short.
            for sheet in book.worksheets:
                sheet.reset_dimensions()
            filled = [sheet.title for sheet in book.worksheets if any(map(any, sheet.values))]
            if name is None and len(filled) > 1:
                raise InputError(f"{path} has the sheets {filled}. Name one with --sheet")
            name = checks.one_of("sheet", name, book.sheetnames) if name else filled[0]
            formats = _Formats()
            rows = [[formats.shown(cell) for cell in row] for row in book[name].iter_rows()]
            return Worksheet(name, rows, formats.has_percents)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} is not an xlsx workbook with a table in it: {error}") from None


class _Formats:
    """Cells as text. A number keeps its digits, and takes the scale and the unit of its format."""

    def __init__(self) -> None:
        self.has_percents = False
        # The scale and the suffix of each number format that has been met.
        self._known: dict[str, tuple[float, str]] = {}

    def shown(self, cell: Any) -> str:
        value = cell.value
        if isinstance(value, datetime.timedelta):
            return number_text(value.total_seconds() / 3_600) + " hours"
        # Unlike `isinstance`, this does not take a boolean for a number.
        if type(value) not in (int, float):
            return cell_text(value)
        pattern = cell.number_format
        if pattern not in self._known:
            self._known[pattern] = _scale_and_suffix(pattern)
        scale, suffix = self._known[pattern]
        if suffix == "%":
            self.has_percents = True
        # Rounding takes off the floating-point error of the product, as in 0.07 × 100.
        return number_text(value if scale == 1 else round(value * scale, 10)) + suffix


def _scale_and_suffix(pattern: str) -> tuple[float, str]:
    """What a number format multiplies its number by, and the unit that it shows after it."""
    # A format's first section is for positive numbers.
    positive = pattern.split(";")[0]
    bare = _LITERAL.sub("", positive)
    if "%" in bare:
        return 100, "%"
    if ruler := _RULER.search(bare):
        # So 0.25 in the format ?/32 becomes "8/32".
        return float(ruler[1]), f"/{ruler[1]}"
    literal = "".join(quoted + escaped for quoted, escaped in _LITERAL.findall(positive))
    # This is the usual name of a known unit, such as "in" for "inches", and otherwise None.
    unit = unit_named(literal.strip())
    # Every unit is kept but a literal "%", which unlike the format's own does not scale the number.
    if unit and (unit == THIRTY_SECONDS or unit.isalpha()):
        return 1, f" {unit}"
    return 1, ""
