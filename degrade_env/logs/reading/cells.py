"""Numbers, dates and labels from cells as people type them. What cannot be read is NaN.

A *column* is one of a log's, and its index holds the file's row numbers, which refusals quote. A
*mark* is a point or a comma, and may be the decimal mark or a separator of thousands. A number
*proves* its mark to be the decimal one if it has no other reading: 1.5 does, and 1.234 does not.

For speed, each distinct cell is read once. Their `texts` come with `codes`, which give each row's
index among them.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_datetime64_any_dtype, is_numeric_dtype

from degrade_env.logs.reading.dates import days_since_1970, read_dates
from degrade_env.logs.reading.names import is_unknown
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.checks import InputError
from degrade_env.support.spelling import FRACTION, as_number, casefolded, cell_text, number_text

Column = pd.Series

_BLANKS = frozenset(
    ["", "-", "--", "–", "—", "?", "na", "n/a", "#n/a", "nan", "nat", "none", "null"]
)
_OTHER_MARK = {".": ",", ",": "."}
# Full-width digits and marks, and the typographic minus.
_AS_ASCII = str.maketrans("０１２３４５６７８９．，－−", "0123456789.,--")
# The decimal mark is judged from about this many cells of a column, for speed.
_SAMPLE_CELLS = 2_000
# A number over this many times a column's largest fraction may be a bare numerator. By judgement.
_MOST_OVER_FRACTIONS = 2
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")


@dataclass(frozen=True)
class Notation:
    """How a log writes numbers and dates. None means that nothing has settled it.

    Attributes:
        decimal: the decimal mark, "." or ",".
        day_first: whether 03/04/24 is the 3rd of April.
    """

    decimal: str | None
    day_first: bool | None


# For a rough first look at whether a column holds times. It names a decimal mark, right or wrong,
# so that a number such as 1.234 is not refused as unclear.
ANY_NOTATION = Notation(".", None)


def find_decimal(columns: Iterable[Column], delimiter: str) -> str | None:
    """The decimal mark that the cells prove, or else the one that goes with the file's delimiter.

    It is None if the cells prove both marks, or if a number such as 1.234 leaves it unclear.
    """
    lines = []
    for column in columns:
        _, texts = _distinct(column.iloc[:: len(column) // _SAMPLE_CELLS + 1])
        lines.append(_number_lines(texts))
    text = "\n".join(lines)
    proven = [mark for mark in ".," if re.search(_proof_of(mark), text, re.M)]
    if proven:
        return proven[0] if len(proven) == 1 else None
    # Semicolons are the delimiter where the comma is the decimal mark.
    if delimiter == ";":
        return None if re.search(_grouped_or_decimal("."), text, re.M) else ","
    # In a file that is split at commas, 1,234 is taken to have a separator of thousands.
    has_unclear_comma = re.search(_grouped_or_decimal(","), text, re.M)
    return None if has_unclear_comma and delimiter != "," else "."


def as_numbers(column: Column, decimal: str | None) -> Floats:
    """The cells' numbers. Without a `decimal` mark, one such as 5.000 is refused as unclear."""
    if _holds_numbers(column):
        values = column.to_numpy(np.float64, na_value=np.nan)
        return np.where(np.isfinite(values), values, np.nan)
    codes, texts = _distinct(column)
    text = _number_lines(texts)
    if decimal is None:
        _refuse_unclear_marks(text, codes, column.index)
    # Bring the numbers to Python's form, with no separators of thousands and a decimal point.
    if "," in text or decimal == ",":
        for separator in ".,":
            text = _without_thousands(text, separator, decimal)
        text = text.replace(",", ".")
    lines = pd.Series(text.split("\n"), dtype=object)
    values = pd.to_numeric(lines, errors="coerce").to_numpy(float)
    return np.asarray(np.where(np.isfinite(values), values, np.nan)[codes])


def _refuse_unclear_marks(text: str, codes: Integers, rows: pd.Index) -> None:
    """Refuse a number such as 5.000. `codes` gives each row's line in the text."""
    if unclear := re.search(_grouped_or_decimal(".,"), text, re.M):
        line = text.count("\n", 0, unclear.start())
        raise InputError(
            f"row {rows[codes == line][0]}: {unclear[0]} may have a decimal mark or a thousands "
            'separator. Say which mark is the decimal one: --decimal "." or --decimal ","'
        )


def _without_thousands(text: str, separator: str, decimal: str | None) -> str:
    """The lines without this separator of thousands, where a number or the log proves it one."""
    group = rf"({re.escape(separator)}\d{{3}})"
    point = re.escape(_OTHER_MARK[separator])
    # One group, as in 1,234, is enough only if the other mark is known to be the decimal one.
    # Otherwise it takes two groups, as in 1,234,567, or the other mark too, as in 1,234.5.
    repeats = "+" if decimal == _OTHER_MARK[separator] else "{2,}"
    grouped = rf"^-?[1-9]\d{{0,2}}({group}{repeats}|{group}+{point}\d+)$"
    return re.sub(grouped, lambda number: number[0].replace(separator, ""), text, flags=re.M)


def as_readings(column: Column, decimal: str | None, mixed: bool = False) -> tuple[Floats, bool]:
    """The numbers, where a fraction such as 7/32 counts as its value, and whether any was one.

    A fraction is a ruler's, in halves down to 64ths. A plain number that is far larger than the
    fractions is refused, unless `mixed` says that the plain ones are known to be in another unit.
    """
    values = as_numbers(column, decimal)
    unread = np.isnan(values)
    if _holds_numbers(column) or not unread.any():
        return values, False
    codes, texts = _distinct(column[unread])
    folded = [casefolded(text) for text in texts]
    fractions = np.array(
        [as_number(text) if FRACTION.fullmatch(text) else np.nan for text in folded]
    )
    if np.isnan(fractions).all():
        return values, False
    # A 10 among fractions such as 7/32 may well mean 10/32.
    bare = values > _MOST_OVER_FRACTIONS * np.nanmax(fractions)
    if not mixed and bare.any():
        raise InputError(
            f"row {column.index[bare][0]}: {column[bare].iloc[0]} stands among fractions such as "
            f"{texts[int(np.nanargmax(fractions))]}. Write every reading one way, or with its unit"
        )
    values[unread] = fractions[codes]
    return values, True


def as_times(column: Column, notation: Notation) -> tuple[Floats, bool]:
    """The times, and whether they were dates, which become days since 1970."""
    if is_datetime64_any_dtype(column):
        return days_since_1970(pd.to_datetime(column, utc=True)), True
    # A column of timedeltas becomes days.
    if column.dtype.kind == "m":
        return column.to_numpy() / np.timedelta64(1, "D"), False
    numbers = as_numbers(column, notation.decimal)
    known = numbers[~np.isnan(numbers)]
    # Dates such as 20240105 read as numbers too.
    compact = len(known) > 0 and all(_COMPACT_DATE.fullmatch(f"{number:.10g}") for number in known)
    is_mostly_numbers = 2 * len(known) >= len(column)
    if not compact and is_mostly_numbers:
        return numbers, False
    codes, texts = _distinct(column)
    days = read_dates(texts, codes, column.index, notation.day_first)
    # The column counts as dates only if more of its cells read as dates than as numbers.
    if not compact and np.isfinite(days).sum() <= len(known):
        return numbers, False
    return days, True


def times_in(cells: "pd.Series[str]") -> Floats:
    """The cells as numbers or days, roughly, and NaN where they are neither. It never refuses."""
    try:
        times, _are_dates = as_times(cells, ANY_NOTATION)
    except InputError:
        # Only dates raise this, as when day and month could be swapped. The error reaches the user
        # later, when the column is read in full. Till then, their positions stand in for the days.
        has_digits = [any(map(str.isdigit, str(cell))) for cell in cells]
        return np.where(has_digits, np.arange(len(cells)), np.nan)
    return times


def is_row_of_times(row: Sequence[str]) -> bool:
    """Whether most cells after the corner are times that rise, as in a transposed log's header."""
    times = times_in(pd.Series(row[1:]))
    known = times[np.isfinite(times)]
    # Two are not enough, since a title may give the first date and the last.
    is_mostly_times = len(known) > max(len(times) / 2, 2)
    return is_mostly_times and bool((np.diff(known) > 0).all())


def as_labels(column: Column) -> "pd.Categorical[Any]":
    """The cells' labels. Spellings that differ only in case or spaces become the commonest one."""
    codes, texts = _distinct(column, cell_text)
    # The spellings of one label share a key. A final full stop does not count either.
    keys = [casefolded(text).rstrip(".") for text in texts]
    counts = np.bincount(codes)
    spelling: dict[str, str] = {}
    # From the rarest spelling to the commonest, so that the commonest is written last and stays.
    for index in sorted(range(len(texts)), key=lambda i: (counts[i], texts[i])):
        spelling[keys[index]] = " ".join(texts[index].split())
    return pd.Categorical([spelling[key] if key else None for key in keys]).take(codes)


def as_ids(column: Column) -> "pd.Categorical[Any]":
    """The cells' labels, with such as "unknown" and "?" taken as missing."""
    labels = as_labels(column)
    nameless = [label for label in labels.categories if is_blank(label) or is_unknown(label)]
    return labels.remove_categories(nameless)


def is_blank(cell: Any) -> bool:
    return casefolded(cell_text(cell)) in _BLANKS


def _holds_numbers(column: Column) -> bool:
    return is_numeric_dtype(column) and not is_bool_dtype(column)


def _distinct(
    column: Column, spell: Callable[[Any], str] = number_text
) -> tuple[Integers, list[str]]:
    """Each cell's index among the distinct cells, and their texts.

    `spell` writes out a cell that is not a string. `cell_text` drops a whole number's ".0", and
    gives "" for a missing value. `number_text` also writes 1.234 as 1.2340, to prove its mark.
    """
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    return codes, [cell.strip() if type(cell) is str else spell(cell) for cell in cells.tolist()]


def _number_lines(texts: list[str]) -> str:
    """The texts, one a line, so that a pattern runs just once over them all.

    Spaces between thousands are dropped. So is a unit, such as "mm", if most of the texts have it
    and none has another.
    """
    # A cell's own line breaks become spaces, so that each cell is exactly one line.
    text = "\0".join(texts).replace("\n", " ").replace("\0", "\n")
    if not re.search(r"[^0-9\n.,eE+-]", text):
        return text
    text = text.translate(_AS_ASCII)
    # Spaces and apostrophes between thousands, a spreadsheet's leading ', and invisible marks.
    text = re.sub(
        r"(?<=\d)[ \xa0\u202f\u2009'’](?=\d{3}(?!\d))|^'|[\u200b\ufeff]", "", text, flags=re.M
    )
    with_unit = re.compile(r"^(-?[\d.,]+)[^\S\n]*([^\W\d_]+|%)$", re.M)
    units = [unit.lower() for _, unit in with_unit.findall(text)]
    has_shared_unit = len(set(units)) == 1 and len(units) > len(texts) / 2
    return with_unit.sub(r"\1", text) if has_shared_unit else text


def _grouped_or_decimal(marks: str) -> str:
    """A pattern for a number such as 1,234, where any of these marks could be of either kind."""
    return rf"^-?[1-9]\d{{0,2}}[{marks}]\d{{3}}$"


def _proof_of(mark: str) -> str:
    """A pattern for a number in which this mark can only be the decimal one: 1.5 or 1,234.567."""
    point = re.escape(mark)
    group = re.escape(_OTHER_MARK[mark])
    alone = rf"(?!{_grouped_or_decimal(mark)})^-?\d*{point}\d+([eE][+-]?\d+)?$"
    return rf"{alone}|^-?\d{{1,3}}({group}\d{{3}})+{point}\d+$"
