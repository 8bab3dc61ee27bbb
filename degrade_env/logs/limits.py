"""The limits that a user gives with a log: the readings of a new and of a worn-out part.

They are converted to the log's unit and held against its readings. Limits that cannot go with the
log are refused, with the conversion that was most likely meant.

A limit is a number, or text such as "5.6mm" or "7/32". Readings keep the gauge's own sign here:
`decreasing` says that they fall as a part wears, as a tread's depth does. A reading is *better* if
it shows less wear. An argument `name` is what an error message calls the limit.
"""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from degrade_env.model.units import INCH, THIRTY_SECONDS, Measure, as_measure, in_unit
from degrade_env.support.checks import InputError

# The thresholds are round numbers, set by judgement. Tighter ones would refuse sound limits, and
# looser ones accept limits in the wrong unit.

# The median first reading may be better than new by this share of the way from new to worn out.
_MOST_BETTER_THAN_NEW = 0.15
# Limits are wrong if parts start more than _NEARLY_WORN_OUT of the way from new to worn out, and
# the log's readings span less than _HARDLY_ANY_WEAR of that way.
_NEARLY_WORN_OUT = 0.8
_HARDLY_ANY_WEAR = 0.1
# With no worn-out limit to give a scale, `new` is wrong if readings fall and it is over _FAR_ABOVE
# times the largest. It is also wrong if the median first reading is better than `new` by more than
# both the log's range and _BETTER_SHARE_OF_NEW × `new`.
_FAR_ABOVE = 5
_BETTER_SHARE_OF_NEW = 1 / 4
# A conversion was meant if it brings a new part's reading within this share of the first ones.
_NEAR_FIRST_READING = 0.12
# Where readings fall, a worn-out limit under this share of the new one suggests two units.
_LEAST_WORN_OUT_SHARE = 0.03
# Where a workbook stores 80% as 0.8, a limit is taken to be such a fraction too if it is under both
# _LARGEST_FRACTION and the largest reading, in percent, divided by _FRACTION_TIMES_LESS.
_FRACTION_TIMES_LESS = 10
_LARGEST_FRACTION = 2.0
# These quantiles stand for the least and the most, so that a few bad readings do not count.
_RANGE_QUANTILES = [0.02, 0.98]
# A log with larger readings is not in inches.
_MOST_INCHES = 2

_32NDS_TO_INCHES = 1 / 32
_MM_TO_32NDS = 32 / 25.4
# The conversions that a user may have left out, in the order in which they are tried. Each
# multiplies a limit. They go both ways between 32nds of an inch and inches, inches and mm, and mm
# and 32nds. Then come powers of ten.
_RATIOS = (
    *(_32NDS_TO_INCHES, 32.0, 25.4, 1 / 25.4, _MM_TO_32NDS, 25.4 / 32),
    *(1e3, 1e-3, 100.0, 0.01, 10.0, 0.1),
)


class Extent(NamedTuple):
    """The range of a log's readings, as they were typed.

    Attributes:
        first: the median of the parts' first readings.
        least: the smallest reading, but for outliers.
        most: the largest reading, but for outliers.
        unit: that of the readings, if it is known.
        stores_fractions: the log is a workbook that stores as 0.8 what it shows, and we read, as
            80%.
    """

    first: float
    least: float
    most: float
    unit: str | None
    stores_fractions: bool = False

    @classmethod
    def of(cls, readings: pd.DataFrame, unit: str | None, has_percents: bool) -> Self:
        """The extent of a table with a row for each reading, with its `value` and its `track`.

        `has_percents` says that the log is a workbook with cells that are formatted as percentages.
        """
        least, most = np.quantile(readings["value"], _RANGE_QUANTILES, method="nearest").tolist()
        first = float(readings.groupby("track")["value"].first().median())
        return cls(first, least, most, unit, has_percents and unit == "%")

    def reading(self, name: str, value: Any) -> float | None:
        """A limit in the log's unit, or None if the user gave none."""
        return None if value is None else self.limit(name, value)

    def limit(self, name: str, value: Any) -> float:
        """A limit that the user gave, in the log's unit. Unlike `reading`, it refuses None."""
        # The largest reading tells whether a log that names no unit can be in inches.
        number = in_unit(name, value, self.unit, self.most)
        typed = as_measure(value) if isinstance(value, str) else value
        # A `Measure` is a number that was typed with its unit. So "0.8%" is never taken for 80%.
        if self.is_a_fraction(number) and not isinstance(typed, Measure):
            return 100 * number
        return number

    def is_a_fraction(self, number: float) -> bool:
        """Whether a number is as the workbook stores readings, 0.8, and not as it shows them."""
        largest = min(_LARGEST_FRACTION, self.most / _FRACTION_TIMES_LESS)
        return self.stores_fractions and abs(number) < largest

    def check(self, new: Any, worn_out: Any, decreasing: bool) -> None:
        """Refuse limits that cannot be in the log's unit. Either may be None."""
        new_reading = self.reading("new", new)
        worn_out_reading = self.reading("worn_out", worn_out)
        if self._suits(new_reading, worn_out_reading, decreasing):
            return
        limits = {"--new": new, "--worn-out": worn_out}
        given = [f"{flag} {_typed(value)}" for flag, value in limits.items() if value is not None]
        trend = "fall" if decreasing else "rise"
        unit = f" {self.unit}" if self.unit else ""
        advice = self._likely_conversion(new_reading, worn_out_reading, decreasing)
        if advice is None:
            side = "below" if decreasing else "above"
            advice = f"--worn-out must be {side} a new part's reading, and both in the log's units"
        raise InputError(
            f"{' and '.join(given)} cannot go with this log, whose readings {trend} from about "
            f"{self.first:g}{unit} and lie between {self.least:g} and {self.most:g}. {advice}"
        )

    def _suits(self, new: float | None, worn_out: float | None, decreasing: bool) -> bool:
        """Whether these limits can go with the log's readings."""
        sign = -1 if decreasing else 1
        span = self.most - self.least
        least_worn = self.most if decreasing else self.least
        # Not every reading can be at or past the worn-out limit.
        if worn_out is not None and sign * (worn_out - least_worn) <= 0:
            return False
        if new is None:
            return True
        if worn_out is None:
            is_far_above = decreasing and new > _FAR_ABOVE * self.most > 0
            better_than_new = sign * (new - self.first)
            allowance = max(span, _BETTER_SHARE_OF_NEW * abs(new))
            return not is_far_above and better_than_new <= allowance
        failure_level = sign * (worn_out - new)
        if failure_level <= 0:
            return False
        worn_at_first = sign * (self.first - new) / failure_level
        is_stuck_near_the_end = (
            worn_at_first > _NEARLY_WORN_OUT and span < _HARDLY_ANY_WEAR * failure_level
        )
        return worn_at_first > -_MOST_BETTER_THAN_NEW and not is_stuck_near_the_end

    def _likely_conversion(
        self, new: float | None, worn_out: float | None, decreasing: bool
    ) -> str | None:
        """A question that offers a conversion, of either limit or both, that suits the log."""
        may_be_inches = self.unit in (None, INCH) and self.most <= _MOST_INCHES
        for ratio in _RATIOS:
            is_from_32nds = ratio == _32NDS_TO_INCHES
            if is_from_32nds and not may_be_inches:
                continue
            for new_ratio, worn_out_ratio in _ways_to_convert(ratio, new, worn_out, decreasing):
                new_meant = _scaled(new, new_ratio)
                worn_out_meant = _scaled(worn_out, worn_out_ratio)
                # With no new reading to go by, only 32nds of an inch are likely enough to offer.
                is_likely = is_from_32nds if new_meant is None else self._is_near_first(new_meant)
                if is_likely and self._suits(new_meant, worn_out_meant, decreasing):
                    flags = [
                        *_converted_flag("--new", new, new_ratio),
                        *_converted_flag("--worn-out", worn_out, worn_out_ratio),
                    ]
                    return f"Did you mean {' '.join(flags)}?{self._unit_hint(ratio)}"
        return None

    def _is_near_first(self, reading: float) -> bool:
        return abs(reading - self.first) <= _NEAR_FIRST_READING * abs(self.first)

    def _unit_hint(self, ratio: float) -> str:
        if ratio == _MM_TO_32NDS and self.unit in (None, THIRTY_SECONDS):
            return " The log seems to be in 32nds, and these in mm"
        return ""


def _ways_to_convert(
    ratio: float, new: float | None, worn_out: float | None, decreasing: bool
) -> list[tuple[float, float]]:
    """The multipliers to try on the new and the worn-out reading, with the likeliest first."""
    both = (ratio, ratio)
    only_one = [(ratio, 1.0), (1.0, ratio)]
    # Limits so far apart are likely in two different units.
    if new and worn_out and decreasing and worn_out < _LEAST_WORN_OUT_SHARE * new:
        return [*only_one, both]
    return [both, *only_one]


def _scaled(value: float | None, ratio: float) -> float | None:
    return None if value is None else value * ratio


def _typed(value: Any) -> str:
    """A limit as the user wrote it."""
    if isinstance(value, Measure):
        return value.text
    return value if isinstance(value, str) else f"{value:g}"


def _converted_flag(flag: str, value: float | None, ratio: float) -> list[str]:
    """The flag with its converted value, or nothing if the conversion leaves it as it is."""
    if not value or ratio == 1:
        return []
    if ratio == _32NDS_TO_INCHES:
        return [f"{flag} {value:g}/32"]
    return [f"{flag} {value * ratio:.3g}"]
