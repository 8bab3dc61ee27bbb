"""The unit that a column's header states, with any factor.

A factor here is a multiple of the unit, such as the 0.01 in "wear (0.01 mm)". `of_time` is true
for a column of times, which may be distances or counts of cycles, and false for one of readings.
Only a unit of the column's own kind is recognised.
"""

import re

from degrade_env.model.units import INCH, THIRTY_SECONDS, is_time_unit, scaled_unit, unit_named
from degrade_env.support.spelling import casefolded

_BRACKETS = re.compile(r"[(\[](.*?)[)\]]")
_PLURALS = {"hundreds": 1e2, "thousands": 1e3, "millions": 1e6, "billions": 1e9}
_FACTOR_WORDS = {
    **_PLURALS,
    **{word.removesuffix("s"): size for word, size in _PLURALS.items()},
    **{"tenths": 0.1, "hundredths": 0.01, "thousandths": 0.001, "k": 1e3, "mio": 1e6},
}
# A factor in digits: 10^-3, 1e3, 1/100, 0.01 or 1,000. It must not be the start of a longer number.
_NUMBER = r"(?:10\^-?\d+|1e[+-]?\d+|1 ?/ ?10+|0[.,]\d+|1(?:[,. ]?0)+)(?![\d.,^/])"
# Outside brackets, "pad 10 mm" may be pad 10. So a factor there is one that can hardly be a label:
# x100, '000s, a number that is not plain 10, 100 and so on (such as 0.01 or 1e3), or 1000.
_OUTSIDE_BRACKETS = rf"(?<![\w.,])(?:[x×*] ?{_NUMBER}|['’]?000s?\b|(?!10+\b){_NUMBER}|1000\b)"
_IN_BRACKETS = rf"{_OUTSIDE_BRACKETS}|(?<![\w.,]){_NUMBER}"
# Outside brackets these are more often words or labels than units. `INCH` is "in".
_DOUBTFUL_UNITS = ("s", "h", "d", INCH, "min", "mil", "mils")
# Words that may stand beside a factor in brackets, as in "(in thousands)".
_FILLERS = frozenset({"of", "an", "a", "in", "x"})


def unit_in_name(name: str, of_time: bool) -> str | None:
    """The unit in a name such as "tread (mm)", "depth_32nds" or "wear (0.01 mm)".

    Those give "mm", "32nds" (of an inch, as for tread) and "0.01 mm". A factor without a unit is
    given alone, as "1,000". A unit with a factor that cannot be read, as in "(mm/3)", is given as
    it stands, so that nothing is converted to it.
    """
    # Words are split at camelCase and underscores. 10³ gains a caret, since `casefolded` makes
    # superscripts plain digits.
    spaced = re.sub(r"(?<=[a-z]{3})(?=[A-Z])|_", " ", name)
    with_carets = re.sub("10(⁻?[⁰¹²³⁴-⁹]+)", r"10^\1", spaced)
    text = casefolded(with_carets).replace("−", "-")
    if not of_time and re.search(r"32nd|/ ?32\b", text):
        return THIRTY_SECONDS
    outside = _BRACKETS.sub(" ", text)
    unit = _unit_among(outside, of_time, _DOUBTFUL_UNITS)
    factor = None
    # The number in "tread at 10,000 km" is no factor, and the unit in "wear per mm" is not the
    # column's own.
    if not re.search(r"\b(at|after|per)\b", outside):
        factor, _ = _factor_in(outside, _OUTSIDE_BRACKETS)
    if re.search(r"\bper\b", outside):
        unit = None
    # What is in brackets overrules what is outside them.
    for inner in _BRACKETS.findall(text):
        inner_factor, rest = _factor_in(inner, _IN_BRACKETS)
        inner_unit = _unit_among(rest, of_time, ())
        # Digits after a comma or an @ are a remark and no factor: "(mm, gauge 2)", "(mm @ 20 °C)".
        before_remark = re.split("[,@]", rest)[0]
        has_unread_factor = re.search(r"[\d/^]|\bper\b", before_remark)
        if inner_unit and has_unread_factor:
            return str(inner).strip()
        other_words = set(re.findall(r"[^\W\d_]+", rest)) - _FILLERS
        if inner_unit:
            unit = inner_unit
        # Among other words, as in "(gauge 10)", a number without a unit is no factor.
        if inner_factor and (inner_unit or not other_words):
            factor = inner_factor
    return scaled_unit(factor, unit) if factor and factor != 1 else unit


def unknown_unit_in(name: str, of_time: bool) -> str | None:
    """What a header has in brackets, if it states no known unit or factor."""
    bracketed = _BRACKETS.findall(name)
    return bracketed[-1].strip() if bracketed and not unit_in_name(name, of_time) else None


def _unit_among(text: str, of_time: bool, ignored: tuple[str, ...]) -> str | None:
    """The usual name of the text's last unit of the right kind: "km" for "kilometres"."""
    words = [word for word in re.findall(r'[^\W\d_]+|[%"”″]', text) if word not in ignored]
    is_outside_brackets = bool(ignored)
    # A quotation mark is an inch only when it stands alone in brackets.
    if len(words) > 1 or is_outside_brackets:
        words = [word for word in words if word not in ('"', "”", "″")]
    # The "in" of "in mm" is no inch.
    if words[:1] == [INCH] and len(words) > 1:
        words = words[1:]
    units = filter(None, map(unit_named, reversed(words)))
    return next((unit for unit in units if is_time_unit(unit) == of_time), None)


def _factor_in(text: str, pattern: str) -> tuple[float | None, str]:
    """The first factor, in words or as `pattern` has it, and the text without that factor."""
    words = "|".join(_FACTOR_WORDS)
    match = re.search(rf"\b(?:{words})\b|{pattern}", text)
    if not match:
        return None, text
    rest = text[: match.start()] + " " + text[match.end() :]
    spelt = match[0].lstrip("x×*'’ ").replace(" ", "")
    if spelt in _FACTOR_WORDS:
        return _FACTOR_WORDS[spelt], rest
    if spelt.startswith("000"):
        return 1e3, rest
    if spelt.startswith("1/"):
        return 1 / float(spelt[2:]), rest
    if spelt.startswith("0"):
        return float(spelt.replace(",", ".")), rest
    # What is left is a power of ten such as 1,000, 1e3 or 10^3.
    return float(re.sub("[,.]", "", spelt).replace("10^", "1e")), rest
