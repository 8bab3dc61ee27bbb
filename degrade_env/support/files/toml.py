"""TOML as people type it, or paste it from a page or a word processor."""

import re
import tomllib
import unicodedata
from typing import Any

# Strings and comments are matched first, so that they stay as they are.
_OUTSIDE_TEXT = re.compile(
    r"""(\"\"\".*?\"\"\"|'''.*?'''|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*)"""
    r"""|[“”„]([^“”"\n]*)[“”]|[^\0-\x7f]""",
    re.S,
)
_SLIPS = {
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
    """The message names the line, and the likely slip."""


def read_toml(text: str) -> dict[str, Any]:
    text = _OUTSIDE_TEXT.sub(_plain, text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise NotToml(f"{error}{_likely_slip(text, str(error))}") from None
    except RecursionError:
        raise NotToml("its lists are nested too deeply") from None


def _plain(match: re.Match[str]) -> str:
    """What a character that TOML has no use for can only have stood for."""
    if match[1] is not None:
        return match[1]
    if match[2] is not None:
        return f'"{match[2]}"'
    kind = unicodedata.category(match[0])
    alike = unicodedata.normalize("NFKC", match[0])
    if kind in ("Zs", "Cf") or match[0] in "−–":
        return {"Zs": " ", "Cf": ""}.get(kind, "-")
    return alike if unicodedata.east_asian_width(match[0]) == "F" else match[0]


def _likely_slip(text: str, message: str) -> str:
    if not (place := re.search(r"at line (\d+), column (\d+)", message)):
        return ""
    line = text.split("\n")[int(place[1]) - 1]
    shown = f": {line.strip()[:80]}"
    if (character := line[int(place[2]) - 1 :][:1]) and not character.isascii():
        return f"{shown}. Retype its {unicodedata.name(character, 'odd character').lower()}"
    code = re.sub(r'"[^"]*"|#.*', '""', line[:1000]).removesuffix('""')
    slips = (mend for pattern, mend in _SLIPS.items() if re.search(pattern, code))
    return f"{shown}. {mend}" if (mend := next(slips, None)) else shown
