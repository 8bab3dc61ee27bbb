"""Fitting a log."""

import dataclasses
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from degrade_env.fitting import overview
from degrade_env.fitting.chain import Chain
from degrade_env.fitting.correlations import estimate_correlations, redundancy, without_error
from degrade_env.fitting.diagnostics import Context, diagnose
from degrade_env.fitting.estimates import exact_wiener
from degrade_env.fitting.laws import (
    AUTO,
    Instrument,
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
from degrade_env.logs.limits import Extent
from degrade_env.logs.reading.layouts import WIDE
from degrade_env.logs.reading.names import is_storage
from degrade_env.logs.reading.opening import Log, LogLike, open_log
from degrade_env.logs.reading.readings import Skipped, skipped
from degrade_env.logs.tracking.increments import Followed, follow
from degrade_env.logs.tracking.origins import reading_when_new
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
    opened = open_log(log, told := Hints.of(hints))
    extent = Extent.of(opened.readings)
    error = extent.reading("reading_error", reading_error)
    error = None if error is None else checks.number("reading_error", error)
    given, new = new, extent.reading("new", new)
    if not told.pool and (count := len(opened.readings.table["slot"].cat.categories)) > MAX_SLOTS:
        raise InputError(f"the log has {count:,} slots, and the limit is {MAX_SLOTS:,}")
    origin = reading_when_new(opened, told.decreasing, told.since_new, new)
    followed = follow(opened.readings, told.decreasing, told.position, origin)
    extent.check(given, worn_out, told.decreasing)
    level = -new if new and told.decreasing else new
    lives = lives_of(followed, level, POOLED if told.pool else None, opened.readings.dated)
    return _fitted(opened, told, followed, lives, _Asked(law, ageing, error, origin))


class _Asked(NamedTuple):
    law: str
    ageing: str
    error: float | None
    origin: float | None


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
    table.insert(0, "slot", increments["slot"].cat.categories.astype(str))
    scores, shares = scores_under(law, chain, table)
    increments = increments.assign(score=scores).reset_index(drop=True)
    pairs = estimate_correlations(increments, has_vehicles)
    return _Stage(law, table, laws, increments, pairs, shares)


def _fitted(log: Log, hints: Hints, followed: Followed, lives: Lives, asked: _Asked) -> Fit:
    followed, lives = _at_usual_paces(followed, lives)
    increments, left_out = _usable(log, followed, hints.pool)
    law, ageing, error, origin = asked
    settings = error, followed.gauge_step, "vehicle" in log.layout.roles
    values, chain = log.readings.table, Chain.of(increments)
    rough = exact_wiener(chain).table.assign(slot=increments["slot"].cat.categories.astype(str))
    guessed = log.layout.kind == WIDE and not (hints.slots or hints.pool)
    wearing = set(rough["slot"][~idle_slots(chain)]) - set(
        overview.strangers(rough, values) if guessed else []
    )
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
    strangers = overview.strangers(table, values) if guessed else []
    rows_used = pd.concat([increments["row"], increments["since_row"]]).nunique()
    # A warning about the whole log silences its symptoms.
    blurred = overview.blurred_together(table, plain.pairs, log.layout.roles.keys())
    misfits = blurred * (not strangers) or _misfits(
        even, joint, increments, table, strangers, followed
    )
    return Fit(
        estimates=table,
        correlations=without_error(even.pairs, pd.Series(even.shares, table["slot"])),
        increments=plain.increments.assign(**even.increments.filter(["score", *OF_LIFE])),
        understood=log.understood | _conventions(followed, origin),
        rows_used=rows_used,
        skipped=tuple(left_out),
        warnings=(
            *log.warnings,
            *followed.warnings,
            *_gaps(log, table, left_out, hints.pool),
            *misfits,
        ),
        decreasing=hints.decreasing,
        law=even.law,
        laws=plain.laws,
        joint_laws=even.laws,
        level=life.seen if life else float(np.ptp(lives["level"])),
        life=life,
        worn_before=0.0,
        lowest_reading=float(values["value"].min() if origin is None else origin),
        median_reading=float(values["value"].median()),
        units=log.readings.units,
        extent=Extent.of(log.readings),
        strangers=tuple(strangers),
    )


def _at_usual_paces(followed: Followed, lives: Lives) -> tuple[Followed, Lives]:
    """Without what follows a change of pace. One part's trouble is no slot's rate, and no knee."""
    steps, kept = followed.increments, np.ones(len(lives.life), bool)
    left_out, warnings = list(followed.skipped), list(followed.warnings)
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
            f"{changed_pace(lives, change, followed)} The fit has the old pace; forecast, and "
            "advise with --log, go by the new one."
        )
    followed = dataclasses.replace(followed, increments=steps, skipped=left_out, warnings=warnings)
    return followed, lives.where(kept)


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
            "too few readings: a slot needs at least two increments, so three readings. "
            "forecast works with two"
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
    even: _Stage,
    joint: Joint,
    increments: pd.DataFrame,
    estimates: pd.DataFrame,
    strangers: list[str],
    followed: Followed,
) -> list[str]:
    """Warnings that the model does not suit."""
    odd = [
        f"{', '.join(strangers)}: this is unlike the other columns, and may not be wear at all. "
        "Name the columns that are with --slots."
    ] * bool(strangers)
    law, fitted, laws, steps, pairs, _ = even
    context = Context(
        law,
        followed.gauge_step,
        overview.better_law(law, laws),
        joint.ageing,
        Wording(followed.units),
    )
    steps = steps.assign(gap=increments["duration"].to_numpy())[~steps["slot"].isin(strangers)]
    own = ~estimates["slot"].isin(strangers)
    causes = [*joint.warnings, *diagnose(fitted[own], steps, context)]
    # Two slots are hardly a set of specimens, and comparing them takes a model that suits.
    alike = [] if causes and own.sum() == 2 else overview.all_alike(estimates[own], pairs)
    return [*odd, *alike, *causes]
