"""Reading TOML as people type it, or paste it from a page or a word processor.

System files are read this way. Typographic characters outside strings and comments are made plain
before parsing. Other mistakes are refused, with a guess at the remedy.
"""

import re
import tomllib
import unicodedata
from typing import Any

# Strings and comments are matched first, so that they stay as they are. What is left to match is
# text in typographic quotes, and any other character outside ASCII.
_TEXT_OR_ODD_CHARACTER = re.compile(
    r"""(?P<verbatim>\"\"\".*?\"\"\"|'''.*?'''|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*)"""
    r"""|[“”„](?P<quoted>[^“”"\n]*)[“”]"""
    r"""|[^\0-\x7f]""",
    re.S,
)
# Common typing errors, as a pattern in the line and its remedy. The first that matches is shown.
_REMEDIES = {
    # x = 1,5
    r"=\s*-?\d+,\d": "Write a number with a decimal point, and without thousands separators",
    # x = 10 000, or x = [1 2]
    r"\d\s+\d": "Write a number without spaces, and put commas between those of a list",
    # x = .5, or x = 5.
    r"[=\[,\s-]\.\d|\d\.(?!\d)": "A decimal point needs a digit on each side, as in 0.5",
    # x = True, or x = yes
    r"\b(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\s*$": "Write true or false, in lower case",
    # x: 1
    r"^\s*[\w.]+\s*:": "Write key = value",
    # x = [1; 2]
    r"\d\s*;": "Put commas between the entries of a list",
    # x = 5 mm, or x = $5, but not the exponent in x = 5e3
    r"=\s*[-\d.]+\s*(?![eE][-+]?\d)[^\d\s.,#]|=\s*[$€£]": "Write the number alone, without a unit",
    # x = front
    r"[=\[,]\s*[^\W\d]": 'Put a name in straight quotes, as in "front"',
    # failure level = 15
    r"^\s*\w+[ ]+\w+\s*=": "A key has underscores for spaces, as in failure_level",
}
# The most characters of a faulty line that are quoted, and that are searched for a typing error.
_MOST_SHOWN = 80
_MOST_SEARCHED = 1000


class NotToml(ValueError):
    """Text that is not TOML. The message names the line, and the likely typing error."""


def read_toml(text: str) -> dict[str, Any]:
    text = _TEXT_OR_ODD_CHARACTER.sub(_plain, text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise NotToml(f"{error}{_hint(text, str(error))}") from None
    except RecursionError:
        raise NotToml("its lists are nested too deeply") from None


def _plain(match: re.Match[str]) -> str:
    """The match in plain form, if it is clear what was meant, and otherwise unchanged."""
    if match["verbatim"] is not None:
        return match["verbatim"]
    if match["quoted"] is not None:
        return f'"{match["quoted"]}"'
    character = match[0]
    category = unicodedata.category(character)
    if category == "Zs":  # A space of another width.
        return " "
    if category == "Cf":  # An invisible formatting mark.
        return ""
    if character in "−–":  # A minus sign, or an en dash.
        return "-"
    # East Asian keyboards type wide forms of ASCII characters, which NFKC turns into those.
    is_full_width = unicodedata.east_asian_width(character) == "F"
    return unicodedata.normalize("NFKC", character) if is_full_width else character


def _hint(text: str, message: str) -> str:
    """What to add to the parser's message: the line that it names, and a remedy if one fits."""
    place = re.search(r"at line (?P<line>\d+), column (?P<column>\d+)", message)
    if not place:
        return ""
    line = text.split("\n")[int(place["line"]) - 1]
    column = int(place["column"])
    shown = f": {line.strip()[:_MOST_SHOWN]}"
    character = line[column - 1 : column]
    if not character.isascii():
        return f"{shown}. Retype its {unicodedata.name(character, 'odd character').lower()}"
    # What strings and comments hold must not look like an error. Each becomes "", and one that
    # ends the line is dropped, since a pattern may look for the last word.
    without_text = re.sub(r'"[^"]*"|#.*', '""', line[:_MOST_SEARCHED]).removesuffix('""')
    for pattern, remedy in _REMEDIES.items():
        if re.search(pattern, without_text):
            return f"{shown}. {remedy}"
    return shown
