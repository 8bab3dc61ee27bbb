"""What a fit holds, and the system that it makes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from degrade_env.fitting.correlations import correlation_matrix
from degrade_env.logs.reading.names import is_spare
from degrade_env.logs.reading.readings import Skipped
from degrade_env.model.laws import LAWS
from degrade_env.model.restrictions import restricted
from degrade_env.model.system import Costs, Gauge, System
from degrade_env.support import checks
from degrade_env.support.checks import LARGEST, InputError


@dataclass(frozen=True, eq=False)
class Fit:
    """A process of wear for each slot of a log, in the log's units; dates count in days.

    Attributes:
        estimates: a row for each slot: its rate, volatility and reading error, with 95% intervals.
        correlations: a row for each pair of slots that were read together.
        increments: those that were used.
        understood: how the file was read, and which column played which role.
        rows_used: how many of the log's rows went into the increments.
        skipped: what was left out and why, with the rows.
        warnings: where the model fits badly.
        decreasing: whether the readings fall with wear.
        law: the law of the estimates.
        laws: a row for each law that was tried, with its likelihood and AIC, the best first.
    """

    estimates: pd.DataFrame
    correlations: pd.DataFrame
    increments: pd.DataFrame = field(repr=False)
    understood: dict[str, str]
    rows_used: int
    skipped: tuple[Skipped, ...]
    warnings: tuple[str, ...]
    decreasing: bool
    law: str
    laws: pd.DataFrame
    lowest_reading: float = field(repr=False)
    median_reading: float = field(repr=False)
    strangers: tuple[str, ...] = field(repr=False)

    @property
    def reading_error(self) -> float | tuple[float, ...]:
        """One number, or one for each slot if they differ. It is 0 unless the log shows one."""
        errors = tuple(self.estimates["reading_error"].tolist())
        return errors if len(set(errors)) > 1 else errors[0]

    def system(
        self,
        *,
        worn_out: float,
        interval: float,
        costs: Costs,
        new: float | None = None,
        groups: Sequence[Sequence[str]] | None = None,
        spare: str | None = None,
    ) -> System:
        """The fitted system, whose `rate_uncertainty` is the rates' standard errors.

        `new` and `worn_out` are readings, as in the log. `new` may be left out where the log's
        readings are wear that starts near 0. Parts move only within `groups` of slots. `spare`
        names a slot without wear, which is added if the log lacks it.
        """
        slots = self.estimates["slot"].tolist()
        if len(slots) < 2:
            raise InputError("a system needs at least two slots, and this fit has one")
        if self.strangers:
            raise InputError(
                f"{', '.join(self.strangers)} may not be wear. Name the system's slots with --slots"
            )
        worn_out = checks.number("worn_out", worn_out, minimum=-LARGEST)
        if new is None and (self.decreasing or abs(self.lowest_reading) > worn_out / 3):
            raise InputError("the readings do not rise from 0, so give that of a new part: --new")
        gauge = Gauge(new or 0.0, self.decreasing)
        level = gauge.wear(worn_out)
        if level <= 0:
            side = "below" if self.decreasing else "above"
            raise InputError(
                f"the worn-out level {worn_out:g} must be {side} the new {gauge.new:g}"
            )
        if not -level < gauge.wear(self.median_reading) < 3 * level:
            raise InputError(
                f"the log's readings, around {self.median_reading:g}, lie far outside new "
                f"{gauge.new:g} to worn-out {worn_out:g}. Give both in the log's own units"
            )
        if checks.positive("interval", interval) * self.estimates["rate"].max() >= level:
            raise InputError(
                f"a new part would wear out within one interval of {interval:g}. Give it in the "
                f"log's unit of time, where a usual gap is {self.increments['duration'].median():g}"
            )
        # A spare shows only the gauge's noise, as does an idle slot under a law of growth.
        resting = self.estimates["slot"].map(is_spare) | LAWS[self.law].only_grows
        wears = ~(resting & (self.estimates["rate_low"] <= 0))
        pairs = self.correlations
        varying = self.estimates["slot"][wears]
        pairs = pairs[pairs["slot"].isin(varying) & pairs["other"].isin(varying)]
        system = System(
            rates=(self.estimates["rate"].clip(lower=0) * wears).tolist(),
            volatilities=(self.estimates["volatility"] * wears).tolist(),
            correlation=correlation_matrix(slots, pairs).tolist(),
            failure_level=level,
            interval=interval,
            costs=costs,
            rate_uncertainty=(self.estimates["rate_stderr"] * wears).tolist(),
            slots=slots,
            gauge=None if gauge == Gauge(0.0) else gauge,
            law=self.law,
            reading_error=self.reading_error,
        )
        return restricted(system, groups, spare)
