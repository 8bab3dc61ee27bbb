"""The units of time and of wear: their names, converting them, and numbers that carry one."""

import datetime
import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from degrade_env.support import checks
from degrade_env.support.checks import LARGEST, InputError
from degrade_env.support.spelling import FRACTION, as_number, fold

INCH = "in"
INCHES = "inches"
THIRTY_SECONDS = "32nds"


class _Unit(NamedTuple):
    """Units of one `kind` convert by their `size`. A log's clock counts in those for `time`."""

    kind: str
    size: float
    spellings: str
    time: bool = False


_UNITS = {
    "mm": _Unit("length", 1, "millimeter millimetre"),
    "µm": _Unit("length", 1e-3, "μm um micron micrometer micrometre"),
    "cm": _Unit("length", 10, "centimeter centimetre"),
    INCH: _Unit("length", 25.4, 'inch inches " ” ″'),
    THIRTY_SECONDS: _Unit("length", 25.4 / 32, "32nd /32 1/32"),
    "mils": _Unit("length", 0.0254, "mil thou"),
    "km": _Unit("distance", 1, "kilometer kilometre", time=True),
    "miles": _Unit("distance", 1.609344, "mi mile", time=True),
    "seconds": _Unit("time", 1, "s sec second", time=True),
    "minutes": _Unit("time", 60, "min minute", time=True),
    "hours": _Unit("time", 3_600, "h hr hour", time=True),
    "days": _Unit("time", 86_400, "d day", time=True),
    "weeks": _Unit("time", 7 * 86_400, "week", time=True),
    "months": _Unit("time", 30.4375 * 86_400, "month", time=True),
    "years": _Unit("time", 365.25 * 86_400, "yr year", time=True),
    "cycles": _Unit("count", 1, "cycle", time=True),
    "kilocycles": _Unit("count", 1e3, "kilocycle", time=True),
    "megacycles": _Unit("count", 1e6, "megacycle", time=True),
    "Ah": _Unit("charge", 1, ""),
    "mAh": _Unit("charge", 1e-3, ""),
    "Wh": _Unit("energy", 1, ""),
    "kWh": _Unit("energy", 1e3, ""),
    "%": _Unit("share", 1, "percent pct"),
}
_NAMES = {
    fold(word) + plural: name
    for name, unit in _UNITS.items()
    for word in [name, *unit.spellings.split()]
    for plural in ["", "s"][: 1 + (len(word) > 1 and word != INCH)]
}
_WITH_UNIT = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?) ?(\S+)")
_SCALED = re.compile(r"(\d[\d,]*(?:\.\d+)?(?:e-\d+)?)(?: (\S+))?")
# Parts that never read over this may be measured in inches, even if nothing says so.
_MOST_INCHES = 2.0


def unit_named(text: str) -> str | None:
    return _NAMES.get(fold(text).rstrip("."))


def is_time_unit(unit: str) -> bool:
    return _UNITS[unit].time


def factor(source: str, target: str) -> float | None:
    """What turns a number in one unit into the other, if anything does."""
    if source == target:
        return 1.0
    one = _known(source)
    other = _known(target)
    return one.size / other.size if one and other and one.kind == other.kind else None


def scaled_unit(size: float, unit: str | None) -> str:
    """The name of a multiple of a unit, such as "0.01 mm", or of a factor alone."""
    return f"{amount(size)} {unit or ''}".rstrip()


def bare_factor(unit: str) -> float | None:
    found = _SCALED.fullmatch(unit)
    return float(found[1].replace(",", "")) if found and not found[2] else None


def _known(name: str) -> _Unit | None:
    if (found := _SCALED.fullmatch(name)) and (unit := _UNITS.get(found[2])):
        return unit._replace(size=unit.size * float(found[1].replace(",", "")))
    return _UNITS.get(name)


class Measure(float):
    """A number as it was typed, with a unit. A fraction such as 7/32 is of an inch.

    If its unit is `assumed` to be that of the other numbers, they need not name theirs.
    """

    unit: str
    text: str
    assumed: bool

    @classmethod
    def of(cls, number: float, unit: str, text: str, assumed: bool = False) -> Self:
        measure = cls(number)
        measure.unit = unit
        measure.text = text
        measure.assumed = assumed
        return measure


def as_measure(text: str) -> float:
    """A plain number or a `Measure`. Anything else raises ValueError."""
    text = text.strip()
    if fraction := FRACTION.fullmatch(text):
        # 7 1/2 may be of anything.
        is_plain = fraction[1] and int(fraction[3]) <= 8 and text[-1].isdigit()
        return as_number(text) if is_plain else Measure.of(as_number(text), INCH, text)
    try:
        return float(text)
    except ValueError:
        found = re.fullmatch(r"([\d.]+) (32nds?)", text) or _WITH_UNIT.fullmatch(text)
        if found and (unit := unit_named(found[2])):
            return Measure.of(float(found[1]), unit, text)
        raise


def in_unit(name: str, value: Any, unit: str | None, largest: float = math.inf) -> float:
    """A number, a `Measure` or the text of either, in this unit.

    `largest` is the most that parts read, which tells whether an unnamed unit can be the inch.
    """
    if isinstance(value, str):
        try:
            value = as_measure(value)
        except ValueError:
            raise InputError(f"{name} must be a number, as in 5.6, 5.6mm or 7/32") from None
    number = checks.number(name, value, minimum=-LARGEST)
    if not isinstance(value, Measure):
        return number
    if unit is None and (value.assumed or (value.unit == INCH and largest <= _MOST_INCHES)):
        return number
    if unit is None and is_time_unit(value.unit):
        raise InputError(f"{name} is {value.text}, and the times have no unit. Give --time-unit")
    if unit is None:
        raise InputError(
            f"{name} is {value.text}, and the other readings name no unit to convert it to. Say "
            "what they are in, as with --wear-unit mm or --wear-unit 32nds"
        )
    if (scale := factor(value.unit, unit)) is None:
        raise InputError(f"{name} is {value.text}, which cannot be converted to {unit}")
    return number * scale


@dataclass(frozen=True)
class Units:
    """What a system's numbers count. Any name will do, and usual ones can be converted.

    Attributes:
        time: that of the interval, such as "km", "miles", "hours" or "cycles".
        wear: that of the readings, such as "mm", "in", "32nds" or "mAh".
    """

    time: str | None = None
    wear: str | None = None

    def __post_init__(self) -> None:
        for role, name in vars(self).items():
            if name is not None and not (isinstance(name, str) and name.strip()):
                raise InputError(f"units.{role} must be a name, such as mm or km; not {name!r}")
            object.__setattr__(self, role, name and (unit_named(name) or name.strip()))

    def __bool__(self) -> bool:
        return bool(self.time or self.wear)


def as_date(days: float) -> datetime.date:
    """From days since 1970. A date too far ahead is the last that there is."""
    first = datetime.date(1970, 1, 1)
    return first + datetime.timedelta(days=int(min(days, (datetime.date.max - first).days) // 1))


def amount(value: float, digits: int = 6) -> str:
    """Rounded, with separators, and never with an exponent where digits will do."""
    if math.isinf(value):
        return "far more"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.15g}" if rounded == 0 or abs(rounded) >= 1e-4 else f"{rounded:.{digits}g}"


@dataclass(frozen=True)
class Wording:
    """Numbers at a human scale, with their units. A tread in inches is given in 32nds."""

    units: Units | None

    @property
    def time_unit(self) -> str:
        return (self.units and self.units.time) or "units of time"

    @property
    def wear_unit(self) -> str:
        unit = THIRTY_SECONDS if self._is_tread else (self.units and self.units.wear) or ""
        # Within a sentence, "in" reads as the preposition.
        return INCHES if unit == INCH else unit

    @property
    def wear_scale(self) -> float:
        return 32.0 if self._is_tread else 1.0

    @property
    def _is_tread(self) -> bool:
        units = self.units or Units()
        return units.wear == INCH and factor(units.time or "", "km") is not None

    def time(self, value: float, digits: int = 6) -> str:
        number = amount(value, digits)
        if _SCALED.fullmatch(self.time_unit):
            return self.time_unit if number == "1" else f"{number} × {self.time_unit}"
        if number == "1":
            return "1 " + re.sub(r"s\b", "", self.time_unit, count=1)
        return f"{number} {self.time_unit}"

    def reading(self, value: float, digits: int = 4) -> str:
        unit = "/32 in" if self.wear_unit == THIRTY_SECONDS else f" {self.wear_unit}".rstrip()
        number = amount(self.wear_scale * value, digits)
        if _SCALED.fullmatch(self.wear_unit):
            return f"{number} × {self.wear_unit}"
        return number + (" inch" if (number, unit) == ("1", f" {INCHES}") else unit)

    def span(self, rate: float) -> float:
        """The power of ten of time in which this rate wears from 0.1 to 1, or else 1."""
        shown = abs(rate) * self.wear_scale
        return 10.0 ** min(12, max(0, math.ceil(-1 - math.log10(shown)))) if shown else 1.0

    def per(self, span: float) -> str:
        return f"per {self.time(span).removeprefix('1 ')}"

    def paces(self, first: float, word: str, second: float) -> str:
        """As in "0.38 against 0.11 mm per 1,000 km"."""
        span = self.span(max(abs(first), abs(second)))
        number = amount(first * span * self.wear_scale, 2)
        return f"{number} {word} {self.reading(second * span, 2)} {self.per(span)}"
