"""Fitting a log, and turning the fit into a system."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from degrade_env.fitting.cells import Notation
from degrade_env.fitting.diagnostics import diagnose, diagnose_together
from degrade_env.fitting.estimates import correlation_matrix, estimate_correlations, estimate_slots
from degrade_env.fitting.increments import follow
from degrade_env.fitting.layouts import LONG, Layout, find_layout
from degrade_env.fitting.readings import Skipped, skipped, tidy
from degrade_env.fitting.sheets import from_frame, read_sheet
from degrade_env.model.system import MAX_SLOTS, Costs, Gauge, System
from degrade_env.support import checks
from degrade_env.support.checks import LARGEST, InputError
from degrade_env.support.storage import PathLike

POOLED = "all"


@dataclass(frozen=True, eq=False)
class Fit:
    """A Wiener process for each slot of a log, in the log's units; dates count in days.

    Attributes:
        estimates: a row for each slot: its rate and volatility, with 95% intervals.
        correlations: a row for each pair of slots that were read together.
        increments: those that were used.
        understood: how the file was read, and which column played which role.
        skipped: what was left out and why, with the rows.
        warnings: where the model fits badly.
    """

    estimates: pd.DataFrame
    correlations: pd.DataFrame
    increments: pd.DataFrame = field(repr=False)
    understood: dict[str, str]
    rows_used: int
    skipped: tuple[Skipped, ...]
    warnings: tuple[str, ...]
    decreasing: bool
    _lowest_reading: float = field(repr=False)
    _median_reading: float = field(repr=False)

    def system(
        self, *, worn_out: float, interval: float, costs: Costs, new: float | None = None
    ) -> System:
        """The fitted system, whose `rate_uncertainty` is the rates' standard errors.

        `new` and `worn_out` are readings, as in the log. `new` may be left out where the log's
        readings are wear that starts near 0.
        """
        slots = self.estimates["slot"].tolist()
        if len(slots) < 2:
            raise InputError("a system needs at least two slots, and this fit has one")
        worn_out = checks.number("worn_out", worn_out, minimum=-LARGEST)
        if new is None and (self.decreasing or abs(self._lowest_reading) > worn_out / 3):
            raise InputError("the readings do not rise from 0, so give that of a new part: --new")
        gauge = Gauge(new or 0.0, self.decreasing)
        level = gauge.wear(worn_out)
        if level <= 0:
            side = "below" if self.decreasing else "above"
            raise InputError(
                f"the worn-out level {worn_out:g} must be {side} the new {gauge.new:g}"
            )
        if not -level < gauge.wear(self._median_reading) < 3 * level:
            raise InputError(
                f"the log's readings, around {self._median_reading:g}, lie far outside new "
                f"{gauge.new:g} to worn-out {worn_out:g}. Give both in the log's own units"
            )
        if checks.positive("interval", interval) * self.estimates["rate"].max() >= level:
            raise InputError(
                f"a new part would wear out within one interval of {interval:g}. Give it in the "
                f"log's unit of time, where a usual gap is {self.increments['duration'].median():g}"
            )
        return System(
            rates=self.estimates["rate"].clip(lower=0).tolist(),
            volatilities=self.estimates["volatility"].tolist(),
            correlation=correlation_matrix(slots, self.correlations).tolist(),
            failure_level=level,
            interval=interval,
            costs=costs,
            rate_uncertainty=self.estimates["rate_stderr"].tolist(),
            slots=slots,
            gauge=None if gauge == Gauge(0.0) else gauge,
        )


def fit(
    log: pd.DataFrame | PathLike,
    *,
    time: str | None = None,
    slot: str | None = None,
    value: str | None = None,
    component: str | None = None,
    vehicle: str | None = None,
    slots: Sequence[str] = (),
    decreasing: bool = False,
    pool: bool = False,
    layout: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Fit:
    """Estimate each slot's rate and volatility from a DataFrame or a CSV, TSV or xlsx file.

    Args:
        time, slot, value, component, vehicle: columns, where their names are not the usual ones.
        slots: the columns of a wide log that are slots, where not every numeric one is.
        decreasing: readings fall with wear, as tread depth does.
        pool: fit everything as one slot.
        layout: "long", "wide" or "transposed".
        day_first, decimal, encoding, sheet: for a file that does not settle these itself.
    """
    named = {"time": time, "slot": slot, "value": value, "component": component, "vehicle": vehicle}
    given = {role: str(name) for role, name in named.items() if name is not None}
    if decimal is not None:
        checks.one_of("decimal mark", decimal, (".", ","))
    table = (
        from_frame(log) if isinstance(log, pd.DataFrame) else read_sheet(log, encoding, sheet, time)
    )
    found = find_layout(table, layout, given, list(map(str, checks.listed("slots", slots))), pool)
    readings, dated, unread = tidy(found, Notation(decimal, day_first))
    if readings.empty:
        raise InputError(f"no row can be used. Row {unread[-1].rows[0]}: {unread[-1].reason}")
    all_slots = [POOLED] if pool else readings["slot"].cat.categories.tolist()
    if len(all_slots) > MAX_SLOTS:
        raise InputError(f"the log has {len(all_slots):,} slots, and the limit is {MAX_SLOTS:,}")
    readings, increments, dropped = follow(readings, dated, decreasing)
    if pool:
        increments = increments.assign(slot=pd.Categorical([POOLED] * len(increments)))

    alone = increments.groupby("slot", observed=True)["wear"].transform("size") < 2
    dropped += skipped("increment dropped: its slot has no other", increments["row"][alone])
    increments = increments[~alone]
    if increments.empty:
        raise InputError(
            "too few readings: a slot needs at least two increments, so three readings"
        )
    estimates, scores = estimate_slots(increments)
    increments = increments.assign(score=scores)
    unfitted = [name for name in all_slots if name not in set(estimates["slot"])]
    correlations = estimate_correlations(increments, "vehicle" in found.roles)
    return Fit(
        estimates=estimates,
        correlations=correlations,
        increments=increments.reset_index(drop=True),
        understood=_understood(found, dated, int(increments["reallocated"].sum())),
        rows_used=readings["row"].nunique(),
        skipped=(*unread, *dropped),
        warnings=(
            *(f"{name}: too few readings to fit, so it is left out." for name in unfitted),
            *diagnose_together(estimates, correlations, found.roles.keys()),
            *diagnose(estimates, increments),
        ),
        decreasing=decreasing,
        _lowest_reading=float(readings["value"].min()),
        _median_reading=float(readings["value"].median()),
    )


def _understood(layout: Layout, dated: bool, moves: int) -> dict[str, str]:
    header = layout.sheet.header
    understood = {"source": layout.sheet.source, "layout": layout.kind}
    understood |= {role: header[column] for role, column in layout.roles.items()}
    if dated:
        understood["time unit"] = "days"
    if moves:
        understood["moves"] = f"{moves:,}; a row's slot is where the part was before that reading"
    if layout.kind != LONG:
        understood["slots"] = ", ".join(header[column] for column in layout.readings)
    used = {*layout.roles.values(), *layout.readings}
    if unused := [name or "(no name)" for column, name in enumerate(header) if column not in used]:
        understood["not used"] = ", ".join(unused)
    return understood
