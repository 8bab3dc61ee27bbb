"""The units of time and of wear: their names, converting them, and numbers that carry one."""

import datetime
import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from degrade_env.support import checks
from degrade_env.support.checks import LARGEST, InputError
from degrade_env.support.spelling import FRACTION, as_number, casefolded

INCH = "in"
INCHES = "inches"
THIRTY_SECONDS = "32nds"


class _Unit(NamedTuple):
    """One unit of measurement.

    Attributes:
        kind: what it measures. Only units of one kind convert to each other.
        size: how many of its kind's base unit it is. The base unit has the size 1.
        spellings: its other names, with spaces between them.
        time: whether a log's clock can count in it, as it can in km or in cycles.
    """

    kind: str
    size: float
    spellings: str
    time: bool = False


# A length measures wear and a distance measures use, so they are kept as two kinds. A month is a
# twelfth of a year of 365.25 days.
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


def _names_by_spelling() -> dict[str, str]:
    """Each unit's name under all its spellings, and their plurals where those make sense."""
    names = {}
    for name, unit in _UNITS.items():
        for word in [name, *unit.spellings.split()]:
            names[casefolded(word)] = name
            # Single letters and "in" take no plural.
            if len(word) > 1 and word != INCH:
                names[casefolded(word) + "s"] = name
    return names


_NAMES = _names_by_spelling()
# A number and its unit, as in "5.6mm".
_WITH_UNIT = re.compile(r"(?P<number>[-+]?[\d.]+(?:e[-+]?\d+)?) ?(?P<unit>\S+)")
# "3 32nds" needs its own pattern, as the unit starts with a digit.
_IN_THIRTY_SECONDS = re.compile(r"(?P<number>[\d.]+) (?P<unit>32nds?)")
# A multiple of a unit that serves as a unit itself, as in "0.01 mm" or "1,000 km". Its "factor" is
# that multiplier, which stands alone where the unit has no name.
_SCALED = re.compile(r"(?P<factor>\d[\d,]*(?:\.\d+)?(?:e-\d+)?)(?: (?P<unit>\S+))?")
# Parts that never read over this may be measured in inches, even if nothing says so. It is a round
# number, chosen by judgement: a tread is under it in inches, and over it in mm or 32nds.
_MOST_INCHES = 2.0


def unit_named(text: str) -> str | None:
    """The usual name of the unit that is spelt so, if it is a known one."""
    return _NAMES.get(casefolded(text).rstrip("."))


def is_time_unit(unit: str) -> bool:
    return _UNITS[unit].time


def conversion_factor(source: str, target: str) -> float | None:
    """What to multiply a number in `source` by to have it in `target`, or None if nothing does."""
    if source == target:
        return 1.0
    from_unit = _known(source)
    to_unit = _known(target)
    if from_unit is None or to_unit is None or from_unit.kind != to_unit.kind:
        return None
    return from_unit.size / to_unit.size


def scaled_unit(size: float, unit: str | None) -> str:
    """The name of a multiple of a unit, such as "0.01 mm", or of a factor alone."""
    return f"{format_number(size)} {unit or ''}".rstrip()


def bare_factor(unit: str) -> float | None:
    """The number, if this name of a unit is only a number."""
    scaled = _SCALED.fullmatch(unit)
    if scaled is None or scaled["unit"]:
        return None
    return _factor_in(scaled)


def _factor_in(scaled: re.Match[str]) -> float:
    return float(scaled["factor"].replace(",", ""))


def _known(name: str) -> _Unit | None:
    """The unit of this name, which may be a multiple of one in the table."""
    scaled = _SCALED.fullmatch(name)
    if scaled and scaled["unit"] in _UNITS:
        unit = _UNITS[scaled["unit"]]
        return unit._replace(size=unit.size * _factor_in(scaled))
    return _UNITS.get(name)


class Measure(float):
    """A number as it was typed, with a unit. A fraction such as 7/32 is of an inch.

    `text` is how messages show it. It is converted to the unit of the log or system that it is
    used with. If that names no unit, an `assumed` measure is taken as it stands, and most others
    are refused.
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
        whole_number, _, denominator = fraction.groups()
        # A mixed number in halves, quarters or eighths, such as 7 1/2, may be of any unit unless a
        # mark of inches follows it. Any other fraction is taken to be of an inch.
        is_plain = whole_number and int(denominator) <= 8 and text[-1].isdigit()
        return as_number(text) if is_plain else Measure.of(as_number(text), INCH, text)
    try:
        return float(text)
    except ValueError:
        typed = _IN_THIRTY_SECONDS.fullmatch(text) or _WITH_UNIT.fullmatch(text)
        unit = unit_named(typed["unit"]) if typed else None
        if typed and unit:
            return Measure.of(float(typed["number"]), unit, text)
        raise


def in_unit(name: str, value: Any, unit: str | None, largest: float = math.inf) -> float:
    """A number, a `Measure` or the text of either, in this unit.

    A plain number is taken to be in the unit already. `name` is what a refusal calls the value.
    `largest` is the most that parts read, which tells whether an unnamed unit can be the inch.
    """
    if isinstance(value, str):
        try:
            value = as_measure(value)
        except ValueError:
            raise InputError(f"{name} must be a number, as in 5.6, 5.6mm or 7/32") from None
    # This refuses all but a finite number, and allows either sign.
    number = checks.number(name, value, minimum=-LARGEST)
    if not isinstance(value, Measure):
        return number
    may_be_inches = value.unit == INCH and largest <= _MOST_INCHES
    if unit is None and (value.assumed or may_be_inches):
        return number
    if unit is None and is_time_unit(value.unit):
        raise InputError(f"{name} is {value.text}, and the times have no unit. Give --time-unit")
    if unit is None:
        raise InputError(
            f"{name} is {value.text}, and the other readings name no unit to convert it to. Say "
            "what they are in, as with --wear-unit mm or --wear-unit 32nds"
        )
    scale = conversion_factor(value.unit, unit)
    if scale is None:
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
            if name is None:
                continue
            if not (isinstance(name, str) and name.strip()):
                raise InputError(f"units.{role} must be a name, such as mm or km; not {name!r}")
            object.__setattr__(self, role, unit_named(name) or name.strip())

    def __bool__(self) -> bool:
        return bool(self.time or self.wear)


def as_date(days: float) -> datetime.date:
    """The date so many days after the start of 1970, or the last date that there is."""
    epoch = datetime.date(1970, 1, 1)
    most_days = (datetime.date.max - epoch).days
    return epoch + datetime.timedelta(days=int(min(days, most_days) // 1))


def format_number(value: float, digits: int = 6) -> str:
    """A number as text: rounded, with separators, and with no exponent where digits will do.

    `digits` counts significant digits. Infinity is put in words, to fit into a sentence.
    """
    if math.isinf(value):
        return "far more"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.15g}" if rounded == 0 or abs(rounded) >= 1e-4 else f"{rounded:.{digits}g}"


@dataclass(frozen=True)
class Wording:
    """Numbers as text at a human scale, with their units. A tread in inches is given in 32nds.

    The methods take numbers in `units`, and rates in its wear for each unit of its time.
    """

    units: Units | None

    @property
    def time_unit(self) -> str:
        if self.units is None or self.units.time is None:
            return "units of time"
        return self.units.time

    @property
    def wear_unit(self) -> str:
        if self._is_tread:
            return THIRTY_SECONDS
        if self.units is None or self.units.wear is None:
            return ""
        # Within a sentence, "in" reads as the preposition.
        return INCHES if self.units.wear == INCH else self.units.wear

    @property
    def wear_scale(self) -> float:
        """What turns a number in `units.wear` into one in `wear_unit`."""
        return 32.0 if self._is_tread else 1.0

    @property
    def _is_tread(self) -> bool:
        """Whether wear is in inches and time is a distance, which is taken to mean a tire."""
        units = self.units or Units()
        return units.wear == INCH and conversion_factor(units.time or "", "km") is not None

    def time(self, value: float, digits: int = 6) -> str:
        number = format_number(value, digits)
        if _SCALED.fullmatch(self.time_unit):
            return self.time_unit if number == "1" else f"{number} × {self.time_unit}"
        if number == "1":
            # The singular, as in "1 mile" or "1 unit of time".
            return "1 " + re.sub(r"s\b", "", self.time_unit, count=1)
        return f"{number} {self.time_unit}"

    def reading(self, value: float, digits: int = 4) -> str:
        unit = self.wear_unit
        number = format_number(self.wear_scale * value, digits)
        if _SCALED.fullmatch(unit):
            return f"{number} × {unit}"
        if unit == THIRTY_SECONDS:
            return f"{number}/32 in"
        if unit == INCHES and number == "1":
            return "1 inch"
        return f"{number} {unit}".rstrip()

    def span(self, rate: float) -> float:
        """The time to quote this rate for, as the 1,000 in "0.38 mm per 1,000 km".

        It is the power of ten in which the wear comes to between 0.1 and 1 of `wear_unit`, but is
        kept between 1 and 10¹².
        """
        shown = abs(rate) * self.wear_scale
        if shown == 0:
            return 1.0
        exponent = math.ceil(-1 - math.log10(shown))
        return 10.0 ** min(12, max(0, exponent))

    def per(self, span: float) -> str:
        return f"per {self.time(span).removeprefix('1 ')}"

    def paces(self, first: float, word: str, second: float) -> str:
        """Two rates with a word between them, as in "0.38 against 0.11 mm per 1,000 km"."""
        span = self.span(max(abs(first), abs(second)))
        number = format_number(first * span * self.wear_scale, 2)
        return f"{number} {word} {self.reading(second * span, 2)} {self.per(span)}"
