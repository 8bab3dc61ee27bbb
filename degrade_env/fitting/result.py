"""What a fit holds, and the system that it makes."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from scipy import stats

from degrade_env.fitting.correlations import correlation_matrix
from degrade_env.fitting.life.result import ERRORS, LifeModel, Terms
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

# Shares of the failure level: wear that is as good as none, and enough to have seen a whole life.
_AS_NEW = 0.05
_MOST_OF_A_LIFE = 0.8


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
    lowest_reading: float = field(repr=False)
    median_reading: float = field(repr=False)
    strangers: tuple[str, ...] = field(repr=False)
    joint_laws: pd.DataFrame = field(default_factory=pd.DataFrame)
    level: float = math.nan
    life: LifeModel | None = field(default=None, repr=False)
    worn_before: float = field(default=0.0, repr=False)
    units: Units = field(default_factory=Units)
    extent: Extent | None = field(default=None, repr=False)
    gauge_step: float = field(default=0.0, repr=False)

    @functools.cached_property
    def _terms(self) -> Terms:
        if self.life is None:
            return Terms(1.0, (math.nan, math.nan), pd.DataFrame())
        return self.life.terms(self.level, self.worn_before)

    @property
    def ageing(self) -> Ageing:
        """As in `System`: 1 for none, a power, or pairs in units of `level`."""
        return self._terms.ageing

    @property
    def ageing_interval(self) -> tuple[Any, Any]:
        """Two powers, or a lower and an upper curve. With no ageing, the powers that could hide."""
        return self._terms.interval

    @property
    def part_variation(self) -> float:
        """As in `System`. It is 0 unless the log shows that parts differ."""
        return self.life.variation if self.life else 0.0

    @property
    def part_variation_interval(self) -> tuple[float, float]:
        """It has no upper end if each slot has had just one part."""
        return self.life.variation_interval if self.life else (0.0, math.inf)

    @functools.cached_property
    def joint(self) -> pd.DataFrame:
        """The `estimates` that go with `ageing` and `part_variation`, and into a system."""
        if self.life is None or self.life.is_plain:
            return self.estimates
        table = self.estimates.set_index("slot")
        own = self._terms.by_slot
        table.update(own[own["rate"] > 0])
        table[ERRORS] = own[ERRORS].iloc[0].to_numpy()
        return table.assign(blurred=False).reset_index()

    def for_level(self, level: float, new: float | None = None) -> "Fit":
        """The same fit in the terms of parts that fail at this wear since the reading `new`."""
        level = checks.positive("level", level)
        warnings = self.warnings
        before = 0.0
        if self.life and self.life.form != "none":
            start = 0.0 if new is None else -new if self.decreasing else new
            before = self.life.new - start if self.life.new - start > _AS_NEW * level else 0.0
            if (reached := (before + self.life.seen) / level) < _MOST_OF_A_LIFE:
                warnings += (
                    f"the system extrapolates: no part in the log got further than {reached:.0%} "
                    "of the way to worn out. Beyond that its ageing just continues the fitted "
                    "curve, so its costs and chances of failure may be far off.",
                )
        return dataclasses.replace(self, level=level, worn_before=before, warnings=warnings)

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
        slots = self.estimates["slot"].tolist()
        if self.strangers:
            raise InputError(
                f"{', '.join(self.strangers)} may not be wear. Name the system's slots with --slots"
            )
        limits = new, worn_out
        extent = self.extent or Extent(math.nan, -math.inf, math.inf, self.units.wear)
        new = extent.reading("new", new)
        worn_out = extent.limit("worn_out", worn_out)
        interval = in_unit("interval", interval, self.units.time)
        if new is None and (self.decreasing or abs(self.lowest_reading) > worn_out / 3):
            raise InputError("the readings do not rise from 0, so give that of a new part: --new")
        gauge = Gauge(new or 0.0, self.decreasing)
        level = gauge.wear(worn_out)
        if level <= 0:
            side = "below" if self.decreasing else "above"
            raise InputError(
                f"the worn-out level {worn_out:g} must be {side} the new {gauge.new:g}"
            )
        if self.extent:
            self.extent.check(*limits, self.decreasing)
        if not -level < gauge.wear(self.median_reading) < 3 * level:
            raise InputError(
                f"the log's readings, around {self.median_reading:g}, lie far outside new "
                f"{gauge.new:g} to worn-out {worn_out:g}. Give both in the log's own units"
            )
        scaled = self.for_level(level, new)
        table = scaled.joint
        if checks.positive("interval", interval) * table["rate"].max() >= level:
            raise InputError(
                f"a new part would wear out within one interval of {interval:g}. Give it in the "
                f"log's unit of time, where a usual gap is {self.increments['duration'].median():g}"
            )
        # A spare shows only the gauge's noise, as does an idle slot under a law of growth.
        resting = table["slot"].map(is_spare) | LAWS[self.law].only_grows
        wears = ~(resting & (table["rate_low"] <= 0))
        pairs = self.correlations
        varying = table["slot"][wears]
        pairs = pairs[pairs["slot"].isin(varying) & pairs["other"].isin(varying)]
        system = System(
            rates=(table["rate"].clip(lower=0) * wears).tolist(),
            volatilities=(table["volatility"] * wears).tolist(),
            correlation=correlation_matrix(slots, pairs).tolist(),
            failure_level=level,
            interval=interval,
            costs=costs,
            rate_uncertainty=(table["rate_stderr"] * wears).tolist(),
            slots=slots,
            gauge=None if gauge == Gauge(0.0) else gauge,
            law=self.law,
            reading_error=self.reading_error,
            ageing=scaled.ageing,
            part_variation=self.part_variation,
            units=self.units,
            evidence=Evidence(
                round(stats.hmean(table["increments"][wears])),
                float(self.increments["duration"].median()),
                self.gauge_step,
            ),
        )
        if sets and renewal == "all":
            raise InputError('sets are renewed one at a time, so they need the renewal "parts"')
        system = renewed_singly(system.replace(renewal=renewal or "all"), None, sets)
        return restricted(system, groups, spare)
