"""Fitting a log."""

import dataclasses
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from degrade_env.fitting import overview
from degrade_env.fitting.chain import Chain
from degrade_env.fitting.correlations import estimate_correlations, redundancy, without_error
from degrade_env.fitting.diagnostics import Context, diagnose
from degrade_env.fitting.laws import (
    AUTO,
    Instrument,
    above_rounding,
    fit_law,
    idle_slots,
    plain_scores,
    scores_under,
)
from degrade_env.fitting.life.joint import OF_LIFE, Joint, fit_jointly
from degrade_env.fitting.life.lives import Lives, lives_of
from degrade_env.fitting.life.pace import changes_of_pace
from degrade_env.fitting.life.result import LifeModel
from degrade_env.fitting.life.selection import FORMS
from degrade_env.fitting.life.warnings import changed_pace
from degrade_env.fitting.result import Fit
from degrade_env.logs.hints import POOLED, Hints, LogHints
from degrade_env.logs.prepare import prepare
from degrade_env.logs.prepared import Prepared
from degrade_env.logs.reading.names import is_storage
from degrade_env.logs.reading.opening import LogLike
from degrade_env.logs.reading.readings import Skipped, skipped
from degrade_env.logs.tracking.places import AFTER
from degrade_env.model.laws import DEFAULT_LAW, LAWS
from degrade_env.model.system import MAX_SLOTS
from degrade_env.model.units import Wording
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError

_READ_ONCE = "no other reading of its part goes with it"
# With more than this share of the rows read once, the log is probably meant another way.
_MANY_ONCE = 0.25
# Beyond this many increments, the laws are not compared for a model that is known to be wrong.
_QUICK = 1_000


def fit(
    log: LogLike,
    *,
    law: str = DEFAULT_LAW,
    ageing: str = AUTO,
    reading_error: float | None = None,
    new: float | str | None = None,
    worn_out: float | str | None = None,
    **hints: Unpack[LogHints],
) -> Fit:
    """Estimate each slot's rate and volatility, and how parts age and differ, from a log.

    Args:
        log: a DataFrame, or the path of a CSV, TSV or xlsx file.
        law: "wiener", "gamma", "inverse-gaussian", or "auto" for the one with the lowest AIC.
        ageing: "none", "power", "curve", or "auto" for the simplest that predicts the readings.
        reading_error: the standard deviation of a reading, if known. By default it is estimated.
        new: the reading of a new part. It tells the age of parts that were first seen worn. It
            may have a unit, as in "8 mm" or "10/32".
        worn_out: that of a worn-out one. It is only checked against the log.
        **hints: how to read the log, such as `decreasing=True` or `time="km"`. The manual's page on
            logs lists them all.

    Examples:
        >>> fitted = de.fit("docs/simulated-car-log.csv", decreasing=True)
        >>> fitted.estimates["slot"].tolist()
        ['LF', 'LR', 'RF', 'RR', 'spare']
    """
    checks.one_of("law", law, [*LAWS, AUTO])
    checks.one_of("ageing", ageing, [AUTO, *FORMS])
    prepared = prepare(log, told := Hints.of(hints), new=new)
    error = prepared.error_of_a_reading(reading_error)
    if not told.pool and (count := len(prepared.table["slot"].cat.categories)) > MAX_SLOTS:
        raise InputError(f"the log has {count:,} slots, and the limit is {MAX_SLOTS:,}")
    prepared.require_increments()
    prepared.extent.check(new, worn_out, told.decreasing)
    new = prepared.extent.reading("new", new)
    level = -new if new and told.decreasing else new
    lives = lives_of(prepared, level, POOLED if told.pool else None)
    return _fitted(prepared, lives, law, ageing, error)


class _Stage(NamedTuple):
    """One law with a constant rate for each slot. Its `increments` have their scores."""

    law: str
    table: pd.DataFrame
    laws: pd.DataFrame
    increments: pd.DataFrame
    pairs: pd.DataFrame
    shares: Floats


def _constant_rates(
    increments: pd.DataFrame,
    law: str,
    error: float | None,
    step: float,
    has_vehicles: bool,
    rivals: str | None,
) -> _Stage:
    chain = Chain.of(increments)
    pairs = estimate_correlations(increments.assign(score=plain_scores(chain)), has_vehicles)
    instrument = Instrument(error, step, redundancy(pairs, len(increments)))
    law, table, laws = fit_law(chain, law, instrument, not increments["recovery"].any(), rivals)
    table = above_rounding(table, chain, step)
    table.insert(0, "slot", increments["slot"].cat.categories.astype(str))
    scores, shares = scores_under(law, chain, table)
    increments = increments.assign(score=scores).reset_index(drop=True)
    pairs = estimate_correlations(increments, has_vehicles)
    return _Stage(law, table, laws, increments, pairs, shares)


def _fitted(log: Prepared, lives: Lives, law: str, ageing: str, error: float | None) -> Fit:
    log, lives = _at_usual_paces(log, lives)
    increments, left_out = _usable(log)
    settings = error, log.gauge_step, "vehicle" in log.layout.roles
    slots = increments["slot"].cat.categories.astype(str)
    wearing = set(slots[~idle_slots(Chain.of(increments))])
    joint = fit_jointly(lives, increments, wearing, ageing, error)
    # Ageing and variation would pass for a skewed law, and for a correlation of the slots.
    plain = even = _constant_rates(joint.increments, law, *settings, rivals=law)
    if (life := joint.model) and not life.is_plain:
        even = even._replace(table=even.table.assign(blurred=False))
        plain = _constant_rates(
            increments, even.law, *settings, rivals=law if len(increments) <= _QUICK else None
        )
        plain = plain._replace(table=_widened(plain.table, life))
    table = plain.table
    values = log.table["value"]
    rows_used = pd.concat([increments["row"], increments["since_row"]]).nunique()
    # A warning about the whole log silences its symptoms.
    misfits = overview.blurred_together(table, plain.pairs, log.layout.roles.keys())
    misfits = misfits or _misfits(even, joint, increments, table, log)
    return Fit(
        estimates=table,
        correlations=without_error(even.pairs, pd.Series(even.shares, table["slot"])),
        increments=plain.increments.assign(**even.increments.filter(["score", *OF_LIFE])),
        understood=log.understood | _conventions(log),
        rows_used=rows_used,
        skipped=tuple(left_out),
        warnings=(*log.warnings, *_gaps(log, table, left_out), *misfits),
        decreasing=log.hints.decreasing,
        law=even.law,
        laws=plain.laws,
        joint_laws=even.laws,
        level=life.seen if life else float(np.ptp(lives["level"])),
        life=life,
        worn_before=0.0,
        lowest_reading=float(values.min() if log.origin is None else log.origin),
        median_reading=float(values.median()),
        units=log.units,
        extent=log.extent,
        strangers=log.unrelated,
        gauge_step=log.gauge_step,
    )


def _at_usual_paces(log: Prepared, lives: Lives) -> tuple[Prepared, Lives]:
    """Without what follows a change of pace. One part's trouble is no slot's rate, and no knee."""
    steps = log.increments
    kept = np.ones(len(lives.life), bool)
    left_out = list(log.skipped)
    warnings = list(log.warnings)
    for change in changes_of_pace(lives):
        end = lives.ends[lives.life[change.reading]]
        kept[change.reading + 1 : end + 1] = False
        since, until = lives["time"][[change.reading, end]]
        later = steps["time"].between(since, until, "right") & (
            steps["track"] == lives["track"][end]
        )
        left_out += skipped("increment dropped: its part's pace has changed", steps["row"][later])
        steps = steps[~later]
        warnings.append(
            f"{changed_pace(lives, change, log)} The fit has the old pace; forecast, and "
            "advise with --log, go by the new one."
        )
    log = dataclasses.replace(
        log, increments=steps, skipped=tuple(left_out), warnings=tuple(warnings)
    )
    return log, lives.where(kept)


def _widened(table: pd.DataFrame, life: LifeModel) -> pd.DataFrame:
    """Where parts differ, a rate is only as well known as the number of parts allows."""
    if not life.variation:
        return table
    own = life.terms(life.seen).by_slot.reindex(table["slot"]).reset_index(drop=True)
    scaled = own.mul(table["rate"] / own["rate"].where(own["rate"] > 0), axis=0)
    return table.assign(
        rate_stderr=np.fmax(table["rate_stderr"], scaled["rate_stderr"]),
        rate_low=np.fmin(table["rate_low"], scaled["rate_low"]),
        rate_high=np.fmax(table["rate_high"], scaled["rate_high"]),
    )


def _usable(log: Prepared) -> tuple[pd.DataFrame, list[Skipped]]:
    """The increments of slots that have enough of them, and every row that plays no part."""
    increments = log.increments
    if log.hints.pool:
        increments = increments.assign(slot=pd.Categorical([POOLED] * len(increments)))
    alone = increments.groupby("slot", observed=True)["wear"].transform("size") < 2
    left_out = [
        *log.skipped,
        *skipped("increment dropped: its slot has no other", increments["row"][alone]),
    ]
    if alone.all():
        raise InputError(
            "too few readings: a slot needs at least two increments, so three readings. "
            "forecast works with two"
        )
    # An increment that is left out breaks its path.
    increments = increments.assign(path=increments["path"] + alone.cumsum())[~alone]
    rows = log.table["row"]
    named = [row for entry in left_out for row in entry.rows]
    unused = ~(rows.isin(increments["row"]) | rows.isin(increments["since_row"]) | rows.isin(named))
    increments = increments.assign(slot=increments["slot"].cat.remove_unused_categories())
    return increments, left_out + skipped(_READ_ONCE, rows[unused].unique())


def _conventions(log: Prepared) -> dict[str, str]:
    said = {}
    if moves := int(log.increments["reallocated"].sum()):
        when = "went after" if log.position == AFTER else "was before"
        said["moves"] = f"{moves:,}; a row's slot is where the part {when} that reading"
    if log.origin is not None:
        said["since new"] = f"each part read {log.origin:g} at time 0, in the slot of its first row"
    return said


def _gaps(log: Prepared, estimates: pd.DataFrame, left_out: list[Skipped]) -> list[str]:
    """Warnings of what the log has and the fit lacks."""
    table = log.table
    fitted = set(estimates["slot"])
    warnings = [
        f"{name}: too few readings to fit, so it is left out."
        for name in ([] if log.hints.pool else table["slot"].cat.categories)
        if name not in fitted and not is_storage(name)
    ]
    slots = table.groupby("vehicle")["slot"].nunique()
    if not log.hints.pool and slots.max() < len(fitted):
        warnings.append(
            f"no vehicle has all {len(fitted)} slots. A system file has them all, and its prices "
            "are for all. advise --log gives each vehicle its own slots, and their share of those."
        )
    once = sum(len(entry.rows) for entry in left_out if entry.reason == _READ_ONCE)
    if "component" in table and once > _MANY_ONCE * len(table):
        warnings.append(
            f"{once:,} rows are ignored, as their parts were read just once. If the times count "
            "from when each part was new, give --since-new (and --new) to use them."
        )
    return warnings


def _misfits(
    even: _Stage,
    joint: Joint,
    increments: pd.DataFrame,
    estimates: pd.DataFrame,
    log: Prepared,
) -> list[str]:
    """Warnings that the model does not suit."""
    law, fitted, laws, steps, pairs, _ = even
    context = Context(
        law,
        log.gauge_step,
        overview.better_law(law, laws),
        joint.ageing,
        Wording(log.units),
    )
    steps = steps.assign(gap=increments["duration"].to_numpy())
    causes = [*joint.warnings, *diagnose(fitted, steps, context)]
    # Two slots are hardly a set of specimens, and comparing them takes a model that suits.
    alike = [] if causes and len(estimates) == 2 else overview.all_alike(estimates, pairs)
    return [*alike, *causes]
