"""What a fit holds, and the system that it makes.

A log is fitted twice. The *plain* fit takes parts to be alike and not to age. The *joint* fit, or
`life`, also estimates their ageing and the variation of their factors. Its rates are means over a
whole life, so they depend on the wear at which a life ends. That wear is called `level` here, as in
"failure level". A *signed reading* is one whose sign is chosen so that it rises with wear.

The *limits* are the readings of a new and of a worn-out part, which the user gives.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from scipy import stats

from degrade_env.fitting.correlations import correlation_matrix
from degrade_env.fitting.estimates import ERROR_COLUMNS
from degrade_env.fitting.life.result import LifeModel, Terms
from degrade_env.logs.limits import Extent
from degrade_env.logs.reading.names import is_spare
from degrade_env.logs.reading.readings import Skipped
from degrade_env.model.acting.restrictions import renewed_singly, restricted
from degrade_env.model.ageing import Ageing
from degrade_env.model.laws import LAWS
from degrade_env.model.system import Costs, Evidence, Gauge, System
from degrade_env.model.units import Units, in_unit
from degrade_env.support import checks
from degrade_env.support.checks import InputError

# Wear of this share of the failure level is as good as none. By judgement.
_AS_NEW = 0.05
# If no part got through this share of the failure level, a system's ageing is an extrapolation.
# By judgement: a larger share would warn of every log whose parts are renewed in good time.
_MOST_OF_A_LIFE = 0.8
# Two round numbers, which trade mistakes that are missed against sound logs that are refused.
# Readings rise from 0 if the worn-out one is at least this many times the size of the lowest.
_WORN_OUT_OVER_LOWEST = 3
# A median wear of this many failure levels means that the limits are in another unit.
_MOST_FAILURE_LEVELS = 3


@dataclass(frozen=True, eq=False)
class Fit:
    """A process of wear for each slot of a log, in the log's units; dates count in days.

    Attributes:
        estimates: a row for each slot: its rate, volatility and reading error, with 95% intervals,
            as if parts were alike and did not age. `joint` has those that allow for both.
        correlations: a row for each pair of slots that were read together.
        increments: those that were used.
        understood: how the file was read, and which column played which role.
        rows_used: how many of the log's rows went into the increments.
        skipped: what was left out and why, with the rows.
        warnings: where the model fits badly.
        decreasing: whether the readings fall with wear.
        law: the law of the estimates.
        laws: a row for each law that was tried, with its likelihood and AIC, the best first.
        joint_laws: the same, once ageing and the parts' factors are taken out of the increments.
        level: the wear to which `ageing` and `joint` refer, as a system's do to its failure level.
            It is the most that the log shows, until `for_level` gives another.
        units: those of the log's times and readings, as far as they are known.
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
    # The lowest and the median reading are there to check the limits that `system` is given.
    lowest_reading: float = field(repr=False)
    median_reading: float = field(repr=False)
    # In a log with a column for each slot, the columns that are unlike the rest, and so were left
    # out as perhaps not wear. `system` refuses until the user names the slots.
    strangers: tuple[str, ...] = field(repr=False)
    joint_laws: pd.DataFrame = field(default_factory=pd.DataFrame)
    level: float = math.nan
    # The joint fit, if one could be made. Its `new` is the signed reading from which it counts
    # wear, its `seen` is the most wear of any part, and its `form` is that of the ageing curve:
    # "none", "power" or "curve". It `is_plain` if it found neither ageing nor variation.
    life: LifeModel | None = field(default=None, repr=False)
    # The wear that parts already had at `life.new`, if a truly new part reads better than that.
    worn_before: float = field(default=0.0, repr=False)
    units: Units = field(default_factory=Units)
    # The range of the log's readings, by which limits are converted to its unit and checked.
    extent: Extent | None = field(default=None, repr=False)
    # What the readings are rounded to, or 0.
    gauge_step: float = field(default=0.0, repr=False)

    @functools.cached_property
    def _terms(self) -> Terms:
        """The joint fit's ageing with its 95% interval, and its estimates by slot, for `level`."""
        if self.life is None:
            return Terms(ageing=1.0, interval=(math.nan, math.nan), by_slot=pd.DataFrame())
        return self.life.terms(self.level, self.worn_before)

    @property
    def ageing(self) -> Ageing:
        """The ageing, as in `System`: 1 for none, a power, or pairs in units of `level`."""
        return self._terms.ageing

    @property
    def ageing_interval(self) -> tuple[Any, Any]:
        """The ageing's 95% interval: two powers, or a lower and an upper curve.

        If no ageing was found, it spans the powers that the log cannot rule out.
        """
        return self._terms.interval

    @property
    def part_variation(self) -> float:
        """The variation between parts, as in `System`. It is 0 unless the log shows some."""
        return self.life.variation if self.life else 0.0

    @property
    def part_variation_interval(self) -> tuple[float, float]:
        """The variation's 95% interval. It has no upper end if each slot has had just one part."""
        return self.life.variation_interval if self.life else (0.0, math.inf)

    @functools.cached_property
    def joint(self) -> pd.DataFrame:
        """The `estimates` that go with `ageing` and `part_variation`, and into a system."""
        if self.life is None or self.life.is_plain:
            return self.estimates
        table = self.estimates.set_index("slot")
        by_slot = self._terms.by_slot
        # A slot that does not wear has no rate in the joint fit, and keeps its plain estimates.
        table.update(by_slot[by_slot["rate"] > 0])
        # The joint fit has one reading error for all slots. These columns hold it and its interval.
        table[ERROR_COLUMNS] = by_slot[ERROR_COLUMNS].iloc[0].to_numpy()
        # `blurred` said that the plain fit could not tell its volatility from its reading error.
        return table.assign(blurred=False).reset_index()

    def for_level(self, level: float, new: float | None = None) -> "Fit":
        """The same fit in the terms of parts that fail at this wear since the reading `new`."""
        level = checks.positive("level", level)
        warnings = self.warnings
        worn_before = 0.0
        if self.life and self.life.form != "none":
            signed_new = 0.0
            if new is not None:
                signed_new = -new if self.decreasing else new
            if self.life.new - signed_new > _AS_NEW * level:
                worn_before = self.life.new - signed_new
            reached = (worn_before + self.life.seen) / level
            if reached < _MOST_OF_A_LIFE:
                warnings += (
                    f"the system extrapolates: no part in the log got further than {reached:.0%} "
                    "of the way to worn out. Beyond that its ageing just continues the fitted "
                    "curve, so its costs and chances of failure may be far off.",
                )
        return dataclasses.replace(self, level=level, worn_before=worn_before, warnings=warnings)

    @property
    def reading_error(self) -> float | tuple[float, ...]:
        """One number, or one for each slot if they differ. It is 0 unless the log shows one."""
        errors = tuple(self.joint["reading_error"].tolist())
        return errors if len(set(errors)) > 1 else errors[0]

    def system(
        self,
        *,
        worn_out: float | str,
        interval: float | str,
        costs: Costs,
        new: float | str | None = None,
        groups: Sequence[Sequence[str]] | None = None,
        spare: str | None = None,
        renewal: str | None = None,
        sets: Sequence[Sequence[str]] | None = None,
    ) -> System:
        """The fitted system, whose `rate_uncertainty` is the rates' standard errors.

        `new` and `worn_out` are readings, as in the log or with a unit. `new` may be left out where
        the log's readings are wear that starts near 0. Parts move only within `groups` of slots.
        `spare` names a slot without wear, which is added if the log lacks it. With
        `renewal="parts"`, which `sets` of slots imply, parts are renewed singly or by the set.
        """
        if self.strangers:
            raise InputError(
                f"{', '.join(self.strangers)} may not be wear. Name the system's slots with --slots"
            )
        extent = self.extent
        if extent is None:
            extent = Extent(first=math.nan, least=-math.inf, most=math.inf, unit=self.units.wear)
        # Both calls convert a limit to the log's unit. The first lets None through.
        new_reading = extent.reading("new", new)
        worn_out_reading = extent.limit("worn_out", worn_out)
        interval = in_unit("interval", interval, self.units.time)
        gauge = self._gauge(new_reading, worn_out_reading)
        if self.extent:
            self.extent.check(new, worn_out, self.decreasing)
        self._require_readings_near(gauge, worn_out_reading)

        scaled = self.for_level(gauge.wear(worn_out_reading), new_reading)
        self._require_life_beyond(interval, scaled)
        system = self._ungrouped_system(scaled, gauge, interval, costs)
        if sets and renewal == "all":
            raise InputError('sets are renewed one at a time, so they need the renewal "parts"')
        system = system.replace(renewal=renewal if renewal else "all")
        # `renewed_singly` adds any sets, and keeps the setup price of `costs`. `restricted` adds
        # any groups and the spare.
        return restricted(renewed_singly(system, setup_cost=None, sets=sets), groups, spare)

    def _gauge(self, new: float | None, worn_out: float) -> Gauge:
        """The gauge that turns this log's readings into wear since new."""
        starts_far_from_zero = abs(self.lowest_reading) > worn_out / _WORN_OUT_OVER_LOWEST
        if new is None and (self.decreasing or starts_far_from_zero):
            raise InputError("the readings do not rise from 0, so give that of a new part: --new")
        gauge = Gauge(new if new else 0.0, self.decreasing)
        if gauge.wear(worn_out) <= 0:
            side = "below" if self.decreasing else "above"
            raise InputError(
                f"the worn-out level {worn_out:g} must be {side} the new {gauge.new:g}"
            )
        return gauge

    def _require_readings_near(self, gauge: Gauge, worn_out: float) -> None:
        """Refuse limits that lie so far from the readings that they must be in another unit."""
        failure_level = gauge.wear(worn_out)
        median_wear = gauge.wear(self.median_reading)
        if not -failure_level < median_wear < _MOST_FAILURE_LEVELS * failure_level:
            raise InputError(
                f"the log's readings, around {self.median_reading:g}, lie far outside new "
                f"{gauge.new:g} to worn-out {worn_out:g}. Give both in the log's own units"
            )

    def _require_life_beyond(self, interval: float, scaled: "Fit") -> None:
        if checks.positive("interval", interval) * scaled.joint["rate"].max() >= scaled.level:
            raise InputError(
                f"a new part would wear out within one interval of {interval:g}. Give it in the "
                f"log's unit of time, where a usual gap is {self.increments['duration'].median():g}"
            )

    def _ungrouped_system(
        self, scaled: "Fit", gauge: Gauge, interval: float, costs: Costs
    ) -> System:
        """The system without groups or sets. `scaled` is this fit, for the failure level."""
        slots = self.estimates["slot"].tolist()
        table = scaled.joint
        # A slot whose rate's interval reaches 0 gets no wear at all if it is named as a spare, or
        # if the law has no negative increments. Its scatter is then taken to be the gauge's noise.
        may_rest = table["slot"].map(is_spare) | LAWS[self.law].only_grows
        wears = ~(may_rest & (table["rate_low"] <= 0))
        wearing_slots = table["slot"][wears]
        pairs = self.correlations
        pairs = pairs[pairs["slot"].isin(wearing_slots) & pairs["other"].isin(wearing_slots)]
        return System(
            rates=table["rate"].clip(lower=0).where(wears, 0.0).tolist(),
            volatilities=table["volatility"].where(wears, 0.0).tolist(),
            correlation=correlation_matrix(slots, pairs).tolist(),
            failure_level=scaled.level,
            interval=interval,
            costs=costs,
            rate_uncertainty=table["rate_stderr"].where(wears, 0.0).tolist(),
            slots=slots,
            gauge=None if gauge == Gauge(0.0) else gauge,
            law=self.law,
            reading_error=self.reading_error,
            ageing=scaled.ageing,
            part_variation=self.part_variation,
            units=self.units,
            # This says how much data stands behind the numbers, so that advice can allow for that.
            evidence=Evidence(
                # With n increments a slot's estimates have variances in proportion to 1 / n, so the
                # harmonic mean of n gives the mean variance.
                increments=round(stats.hmean(table["increments"][wears])),
                gap=float(self.increments["duration"].median()),
                gauge_step=self.gauge_step,
            ),
        )
