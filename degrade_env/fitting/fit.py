"""Fitting a log."""

from typing import Any

import pandas as pd

from degrade_env.fitting import overview
from degrade_env.fitting.chain import Chain
from degrade_env.fitting.correlations import estimate_correlations, redundancy, without_error
from degrade_env.fitting.diagnostics import Context, diagnose
from degrade_env.fitting.laws import AUTO, Instrument, fit_law, plain_scores, scores_under
from degrade_env.fitting.result import Fit
from degrade_env.logs.hints import Hints
from degrade_env.logs.reading.layouts import WIDE
from degrade_env.logs.reading.names import is_storage
from degrade_env.logs.reading.opening import Log, LogLike, open_log
from degrade_env.logs.reading.readings import Skipped, skipped
from degrade_env.logs.tracking.increments import Followed, follow
from degrade_env.logs.tracking.origins import reading_when_new
from degrade_env.logs.tracking.places import AFTER
from degrade_env.model.laws import DEFAULT_LAW, LAWS
from degrade_env.model.system import MAX_SLOTS
from degrade_env.support import checks
from degrade_env.support.checks import InputError

POOLED = "all"
_READ_ONCE = "no other reading of its part goes with it"
# With more than this share of the rows read once, the log is probably meant another way.
_MANY_ONCE = 0.25


def fit(
    log: LogLike,
    *,
    law: str = DEFAULT_LAW,
    reading_error: float | None = None,
    new: float | None = None,
    **hints: Any,
) -> Fit:
    """Estimate each slot's rate and volatility from an inspection log.

    Args:
        log: a DataFrame, or the path of a CSV, TSV or xlsx file.
        law: "wiener", "gamma", "inverse-gaussian", or "auto" for the one with the lowest AIC.
        reading_error: the standard deviation of a reading, if known. By default it is estimated.
        new: the reading of a new part, for a log whose times count from then.
        **hints: how to read the log, such as `decreasing=True` or `time="km"`. The manual's page on
            logs lists them all.

    Examples:
        >>> fitted = de.fit("docs/simulated-car-log.csv", decreasing=True)
        >>> fitted.estimates["slot"].tolist()
        ['LF', 'LR', 'RF', 'RR', 'spare']
    """
    checks.one_of("law", law, [*LAWS, AUTO])
    error = None if reading_error is None else checks.number("reading_error", reading_error)
    opened = open_log(log, told := Hints.of(hints))
    if not told.pool and (count := len(opened.readings.table["slot"].cat.categories)) > MAX_SLOTS:
        raise InputError(f"the log has {count:,} slots, and the limit is {MAX_SLOTS:,}")
    origin = reading_when_new(opened, told.decreasing, told.since_new, new)
    followed = follow(opened.readings, told.decreasing, told.position, origin)
    return _fitted(opened, told, followed, law, error, origin)


def _fitted(
    log: Log, hints: Hints, followed: Followed, law: str, error: float | None, origin: float | None
) -> Fit:
    increments, left_out = _usable(log, followed, hints.pool)
    chain, has_vehicles = Chain.of(increments), "vehicle" in log.layout.roles
    pairs = estimate_correlations(increments.assign(score=plain_scores(chain)), has_vehicles)
    instrument = Instrument(error, followed.gauge_step, redundancy(pairs, len(increments)))
    law, table, laws = fit_law(chain, law, instrument, steady=not increments["recovery"].any())
    table.insert(0, "slot", increments["slot"].cat.categories.astype(str))
    scores, shares = scores_under(law, chain, table)
    increments = increments.assign(score=scores).reset_index(drop=True)
    seen = estimate_correlations(increments, has_vehicles)
    values = log.readings.table
    guessed = log.layout.kind == WIDE and not (hints.slots or hints.pool)
    strangers = overview.strangers(table, values) if guessed else []
    rows_used = pd.concat([increments["row"], increments["since_row"]]).nunique()
    return Fit(
        estimates=table,
        correlations=without_error(seen, pd.Series(shares, table["slot"])),
        increments=increments,
        understood=log.understood | _conventions(followed, origin),
        rows_used=rows_used,
        skipped=tuple(left_out),
        warnings=(
            *log.warnings,
            *followed.warnings,
            *_gaps(log, table, left_out, hints.pool),
            *_misfits(log, table, increments, seen, strangers, laws, law, followed.gauge_step),
        ),
        decreasing=hints.decreasing,
        law=law,
        laws=laws,
        lowest_reading=float(values["value"].min() if origin is None else origin),
        median_reading=float(values["value"].median()),
        strangers=tuple(strangers),
    )


def _usable(log: Log, followed: Followed, pool: bool) -> tuple[pd.DataFrame, list[Skipped]]:
    """The increments of slots that have enough of them, and every row that plays no part."""
    increments = followed.increments
    if pool:
        increments = increments.assign(slot=pd.Categorical([POOLED] * len(increments)))
    alone = increments.groupby("slot", observed=True)["wear"].transform("size") < 2
    left_out = [
        *log.readings.skipped,
        *followed.skipped,
        *skipped("increment dropped: its slot has no other", increments["row"][alone]),
    ]
    if alone.all():
        raise InputError(
            "too few readings: a slot needs at least two increments, so three readings"
        )
    # An increment that is left out breaks its path.
    increments = increments.assign(path=increments["path"] + alone.cumsum())[~alone]
    rows = log.readings.table["row"]
    named = [row for entry in left_out for row in entry.rows]
    unused = ~(rows.isin(increments["row"]) | rows.isin(increments["since_row"]) | rows.isin(named))
    increments = increments.assign(slot=increments["slot"].cat.remove_unused_categories())
    return increments, left_out + skipped(_READ_ONCE, rows[unused].unique())


def _conventions(followed: Followed, origin: float | None) -> dict[str, str]:
    said = {}
    if moves := int(followed.increments["reallocated"].sum()):
        when = "went after" if followed.position == AFTER else "was before"
        said["moves"] = f"{moves:,}; a row's slot is where the part {when} that reading"
    if origin is not None:
        said["since new"] = f"each part read {origin:g} at time 0, in the slot of its first row"
    return said


def _gaps(log: Log, estimates: pd.DataFrame, left_out: list[Skipped], pool: bool) -> list[str]:
    """Warnings of what the log has and the fit lacks."""
    table, fitted = log.readings.table, set(estimates["slot"])
    warnings = [
        f"{name}: too few readings to fit, so it is left out."
        for name in ([] if pool else table["slot"].cat.categories)
        if name not in fitted and not is_storage(name)
    ]
    once = sum(len(entry.rows) for entry in left_out if entry.reason == _READ_ONCE)
    if "component" in table and once > _MANY_ONCE * len(table):
        warnings.append(
            f"{once:,} rows are ignored, as their parts were read just once. If the times count "
            "from when each part was new, give --since-new (and --new) to use them."
        )
    return warnings


def _misfits(
    log: Log,
    estimates: pd.DataFrame,
    increments: pd.DataFrame,
    pairs: pd.DataFrame,
    strangers: list[str],
    laws: pd.DataFrame,
    law: str,
    gauge_step: float,
) -> list[str]:
    """Warnings that the model does not suit. One about the whole log silences its symptoms."""
    odd = [
        f"{', '.join(strangers)}: this is unlike the other columns, and may not be wear at all. "
        "Name the columns that are with --slots."
    ] * bool(strangers)
    if not odd and (
        blurred := overview.blurred_together(estimates, pairs, log.layout.roles.keys())
    ):
        return blurred
    better = overview.better_law(law, laws)
    own, steps = ~estimates["slot"].isin(strangers), ~increments["slot"].isin(strangers)
    causes = diagnose(estimates[own], increments[steps], Context(law, gauge_step, better))
    # Two slots are hardly a set of specimens, and comparing them takes a model that suits.
    alike = [] if causes and own.sum() == 2 else overview.all_alike(estimates[own], pairs)
    return [*odd, *alike, *causes]
