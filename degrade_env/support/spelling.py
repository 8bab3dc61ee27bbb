"""Reading names and numbers as people type them."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from degrade_env.support import checks

# A ruler's fraction, as in 7/32, 1 1/4 or 10/32". It may end in "nds" or "ths", and in a sign for
# inches. The denominator is a power of 2 up to 64, so a date such as 3/15 is not taken for one.
# Its groups are the whole number, if any, the numerator and the denominator.
FRACTION = re.compile(
    r"""(?:(\d+)[ -])?(\d+(?:\.\d+)?) ?[/⁄] ?(2|4|8|16|32|64)(?:nds?|ths?)?"""
    r""" ?(?:["”″]|''|in\.?|inch)?""",
    re.I,
)


def casefolded(text: str) -> str:
    """What stays of a name when letter case and stray spaces do not count."""
    if text.isascii():
        return " ".join(text.lower().split())
    # NFKC makes variants plain, such as full-width letters. The characters that are then removed
    # have no width: joiners, marks of direction and the like, which come with pasted text.
    visible = re.sub("[\u200b-\u200f\u2060\ufeff]", "", unicodedata.normalize("NFKC", text))
    return " ".join(visible.casefold().split())


def cell_text(cell: Any) -> str:
    """A table's cell as text: a whole float without its ".0", and a missing value as ""."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = "" if cell is None else str(cell)
    # These are how the missing values of NumPy and pandas print. A typed "nan" stays as it is.
    is_missing = not isinstance(cell, str) and text in ("nan", "NaT", "<NA>")
    return "" if is_missing else text


def number_text(cell: Any) -> str:
    """`cell_text`, but a float with exactly three decimals gets a fourth: 1.234 is "1.2340".

    The text is parsed again later, where a point before three digits could mark thousands.
    """
    text = cell_text(cell)
    has_three_decimals = isinstance(cell, float) and text[-4:-3] == "." and "e" not in text
    return text + "0" if has_three_decimals else text


def match_name(kind: str, name: str, known: Iterable[str]) -> str:
    """The one of the known names that was typed, in whatever letter case.

    If none matches, or several do, the refusal calls the name a `kind`, such as "slot".
    """
    known = list(known)
    if name in known:
        return name
    alike = [candidate for candidate in known if casefolded(candidate) == casefolded(str(name))]
    if len(alike) != 1:
        raise checks.unknown(kind, name, known)
    return alike[0]


def as_number(text: str) -> float:
    """A number or a ruler's fraction. Anything else raises ValueError."""
    if fraction := FRACTION.fullmatch(text.strip()):
        whole, numerator, denominator = fraction.groups(default="0")
        return float(whole) + float(numerator) / float(denominator)
    return float(text)
