"""Reading TOML as people type it, or paste it from a page or a word processor."""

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
    r"=\s*-?\d+,\d": "Write a number with a decimal point, and without thousands separators",
    r"\d\s+\d": "Write a number without spaces, and put commas between those of a list",
    r"[=\[,\s-]\.\d|\d\.(?!\d)": "A decimal point needs a digit on each side, as in 0.5",
    r"\b(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\s*$": "Write true or false, in lower case",
    r"^\s*[\w.]+\s*:": "Write key = value",
    r"\d\s*;": "Put commas between the entries of a list",
    r"=\s*[-\d.]+\s*(?![eE][-+]?\d)[^\d\s.,#]|=\s*[$€£]": "Write the number alone, without a unit",
    r"[=\[,]\s*[^\W\d]": 'Put a name in straight quotes, as in "front"',
    r"^\s*\w+[ ]+\w+\s*=": "A key has underscores for spaces, as in failure_level",
}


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
    """The plain form of a character that TOML has no use for, where it can have only one."""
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
    if character in "−–":
        return "-"
    is_full_width = unicodedata.east_asian_width(character) == "F"
    return unicodedata.normalize("NFKC", character) if is_full_width else character


def _hint(text: str, message: str) -> str:
    """What to add to the parser's message: the line that it names, and a remedy if one fits."""
    place = re.search(r"at line (?P<line>\d+), column (?P<column>\d+)", message)
    if not place:
        return ""
    line = text.split("\n")[int(place["line"]) - 1]
    column = int(place["column"])
    shown = f": {line.strip()[:80]}"
    character = line[column - 1 : column]
    if not character.isascii():
        return f"{shown}. Retype its {unicodedata.name(character, 'odd character').lower()}"
    without_text = re.sub(r'"[^"]*"|#.*', '""', line[:1000]).removesuffix('""')
    for pattern, remedy in _REMEDIES.items():
        if re.search(pattern, without_text):
            return f"{shown}. {remedy}"
    return shown
