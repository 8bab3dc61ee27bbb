"""The readings of a new and of a worn-out part, in a log's unit and held against the log."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from degrade_env.model.units import INCH, THIRTY_SECONDS, Measure, as_measure, in_unit
from degrade_env.support.checks import InputError

# As shares of the way from new to worn out: how much better than new parts may first read, and how
# worn they may be at first in a log that shows next to no more wear.
_BETTER = 0.15
_NEARLY_OUT = 0.8
_NO_MORE = 0.1
# A reading converted by one of these ratios would have been meant, if it lands this near.
_NEAR = 0.12
_LEAST_SHARE = 0.03
_MOST_FRACTION = 2.0
_MEANT = {1 / 32: "/32", 32.0: "", 25.4: "", 1 / 25.4: "", 32 / 25.4: "", 25.4 / 32: ""}
_MEANT |= dict.fromkeys([1e3, 1e-3, 100.0, 0.01, 10.0, 0.1], "")


class Extent(NamedTuple):
    """What a log's parts typically first read, and the least and the most that any did.

    With `stores_fractions`, the log is a workbook that shows percent.
    """

    first: float
    least: float
    most: float
    unit: str | None
    stores_fractions: bool = False

    @classmethod
    def of(cls, readings: pd.DataFrame, unit: str | None, has_percents: bool) -> Self:
        least, most = np.quantile(readings["value"], [0.02, 0.98], method="nearest").tolist()
        first = float(readings.groupby("track")["value"].first().median())
        return cls(first, least, most, unit, has_percents and unit == "%")

    def reading(self, name: str, value: Any) -> float | None:
        return None if value is None else self.limit(name, value)

    def limit(self, name: str, value: Any) -> float:
        """A part's reading that the user gave, in the log's unit."""
        number = in_unit(name, value, self.unit, self.most)
        has_unit = isinstance(as_measure(value) if isinstance(value, str) else value, Measure)
        return 100 * number if self.is_a_fraction(number) and not has_unit else number

    def is_a_fraction(self, number: float) -> bool:
        """Whether it is as the workbook stores its readings, 0.8, and not as it shows them, 80."""
        return self.stores_fractions and abs(number) < min(_MOST_FRACTION, self.most / 10)

    def check(self, new: Any, worn_out: Any, decreasing: bool) -> None:
        """Refuse limits that cannot be in the log's unit. Either may be None."""
        best = self.reading("new", new)
        worst = self.reading("worn_out", worn_out)
        if self._suits(best, worst, decreasing):
            return
        side = "below" if decreasing else "above"
        given = {k: v for k, v in {"--new": new, "--worn-out": worn_out}.items() if v is not None}
        unit = f" {self.unit}" * bool(self.unit)
        raise InputError(
            f"{' and '.join(f'{flag} {_typed(v)}' for flag, v in given.items())} cannot go with "
            f"this log, whose readings {'fall' if decreasing else 'rise'} from about {self.first:g}"
            f"{unit} and lie between {self.least:g} and {self.most:g}. "
            + (
                self._likely(best, worst, decreasing)
                or f"--worn-out must be {side} a new part's reading, and both in the log's units"
            )
        )

    def _suits(self, new: float | None, worn_out: float | None, decreasing: bool) -> bool:
        sign = -1 if decreasing else 1
        span = self.most - self.least
        best = self.most if decreasing else self.least
        if worn_out is not None and sign * (worn_out - best) <= 0:
            return False
        if new is None:
            return True
        if worn_out is None:
            is_far = decreasing and new > 5 * self.most > 0
            return not is_far and sign * (new - self.first) <= max(span, abs(new) / 4)
        if (level := sign * (worn_out - new)) <= 0:
            return False
        worn = sign * (self.first - new) / level
        return worn > -_BETTER and not (worn > _NEARLY_OUT and span < _NO_MORE * level)

    def _likely(self, new: float | None, worn_out: float | None, decreasing: bool) -> str | None:
        """The conversion of either, or of both, after which they suit the log."""
        for ratio, mark in _MEANT.items():
            if mark and (self.unit not in (None, INCH) or self.most > 2):
                continue
            ways = [(ratio, ratio), (ratio, 1.0), (1.0, ratio)]
            # A worn-out part reads a fair share of what a new one does.
            if new and worn_out and decreasing and worn_out < _LEAST_SHARE * new:
                ways = ways[1:] + ways[:1]
            for of_new, of_worn in ways:
                one = new and new * of_new
                other = worn_out and worn_out * of_worn
                is_near = one is not None and abs(one - self.first) <= _NEAR * abs(self.first)
                if (is_near or (new is None and mark)) and self._suits(one, other, decreasing):
                    pairs = ("--new", new, of_new), ("--worn-out", worn_out, of_worn)
                    flags = [_spelt(f, v, r, mark) for f, v, r in pairs if v and r != 1]
                    return f"Did you mean {' '.join(flags)}?" + self._unit_hint(ratio)
        return None

    def _unit_hint(self, ratio: float) -> str:
        is_mm = abs(ratio - 32 / 25.4) < 1e-9 and self.unit in (None, THIRTY_SECONDS)
        return " The log seems to be in 32nds, and these in mm" * is_mm


def _typed(value: Any) -> str:
    return (
        value.text
        if isinstance(value, Measure)
        else value
        if isinstance(value, str)
        else f"{value:g}"
    )


def _spelt(flag: str, value: float, ratio: float, mark: str) -> str:
    return f"{flag} {value:g}{mark}" if mark else f"{flag} {value * ratio:.3g}"
