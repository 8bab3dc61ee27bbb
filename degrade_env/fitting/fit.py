"""`fit`: from an inspection log to each slot's rate and volatility, and how parts age and differ.

1. Increments that would mislead are left out (`exclusions.py`).
2. Ageing and the parts' factors are fitted along each part's life (`life/`). The increments are
   then adjusted to those of parts that are alike and do not age.
3. The law of wear, the reading error and the correlations are fitted to the adjusted increments
   (`laws.py`). Unadjusted, ageing and variation would pass for skew and for correlation.
4. What the model still does not explain becomes warnings (`overview.py`, `diagnostics.py`).

If the log shows ageing or variation, step 3 is also done on the unadjusted increments. That gives
`Fit.estimates`, which are as if parts were alike and did not age.

*Variation* here is that of the parts' factors. The *joint* model of step 2, a `LifeModel`, fits it
together with the ageing and the rates. `error` is the reading error, or None to estimate it.
"""

from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from degrade_env.fitting import overview
from degrade_env.fitting.chain import Chain
from degrade_env.fitting.correlations import design_effect, estimate_correlations, without_error
from degrade_env.fitting.diagnostics import Context, diagnose
from degrade_env.fitting.exclusions import omissions, usable_increments, without_changed_paces
from degrade_env.fitting.laws import (
    AUTO,
    Instrument,
    above_rounding,
    fit_law,
    idle_slots,
    scores_under,
    standardised_residuals,
)
from degrade_env.fitting.life.joint import LIFE_COLUMNS, JointFit, fit_jointly
from degrade_env.fitting.life.lives import Lives, lives_of
from degrade_env.fitting.life.result import LifeModel
from degrade_env.fitting.life.selection import FORMS
from degrade_env.fitting.result import Fit
from degrade_env.logs.hints import POOLED, Hints, LogHints
from degrade_env.logs.prepare import prepare
from degrade_env.logs.prepared import Prepared
from degrade_env.logs.reading.opening import LogLike
from degrade_env.logs.tracking.places import AFTER
from degrade_env.model.laws import DEFAULT_LAW, LAWS
from degrade_env.model.system import MAX_SLOTS
from degrade_env.model.units import Wording
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError

# The unadjusted fit ignores ageing or variation that the log shows. So beyond this many increments
# it does not compare the laws. By judgement, to save time.
_MOST_TO_COMPARE_UNADJUSTED = 1_000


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
    given = Hints.of(hints)
    prepared = prepare(log, given, new=new)
    error = prepared.resolve_reading_error(reading_error)
    slot_count = len(prepared.table["slot"].cat.categories)
    if not given.pool and slot_count > MAX_SLOTS:
        raise InputError(f"the log has {slot_count:,} slots, and the limit is {MAX_SLOTS:,}")
    prepared.require_increments()
    # The `extent` is the range of the log's readings. It refuses limits that are in another unit.
    prepared.extent.check(new, worn_out, given.decreasing)
    new_reading = prepared.extent.reading("new", new)
    # A level rises with wear, so a falling reading changes its sign. None and 0 stay as they are.
    new_level = -new_reading if new_reading and given.decreasing else new_reading
    # `pool` treats all the slots as one, whose name is POOLED.
    lives = lives_of(prepared, new_level, POOLED if given.pool else None)
    return _fit_prepared(prepared, lives, law, ageing, error)


class _ConstantRateFit(NamedTuple):
    """One law, with a constant rate for each slot.

    Attributes:
        law: its name.
        estimates: a row for each slot.
        comparison: a row for each law that was tried, with its AIC.
        increments: with the normal `score` of each.
        pairs: the correlations of those scores.
        wear_shares: by slot, the share of an increment's variance that is not the gauge's.
    """

    law: str
    estimates: pd.DataFrame
    comparison: pd.DataFrame
    increments: pd.DataFrame
    pairs: pd.DataFrame
    wear_shares: Floats


def _fit_prepared(log: Prepared, lives: Lives, law: str, ageing: str, error: float | None) -> Fit:
    # What follows a change in one part's pace is that part's trouble, and would bias the rates.
    log, lives = without_changed_paces(log, lives)
    increments, left_out = usable_increments(log)
    slots = increments["slot"].cat.categories.astype(str)
    # A `Chain` is the increments as arrays. An idle slot shows no wear beyond its noise.
    wearing_slots = set(slots[~idle_slots(Chain.of(increments))])
    joint = fit_jointly(lives, increments, wearing_slots, ageing, error)
    # This is None if no slot wears or too many do. It `is_plain` without ageing or variation.
    life = joint.model

    adjusted = _fit_constant_rates(joint.increments, log, law, error, compare_as=law)
    if life is None or life.is_plain:
        unadjusted = adjusted
    else:
        unadjusted = _fit_unadjusted(increments, log, life, adjusted.law, error, law)
        # `blurred` warns that a volatility cannot be told from the reading error. It is cleared,
        # since the joint model's estimates of both take the place of these.
        adjusted = adjusted._replace(estimates=adjusted.estimates.assign(blurred=False))
    estimates = unadjusted.estimates

    # A log that lacks a needed column of ids or of vehicles misfits in many ways. A warning of that
    # one cause replaces all the others.
    misfits = overview.missing_column(estimates, unadjusted.pairs, log.layout.roles.keys())
    if not misfits:
        misfits = _misfits(adjusted, joint, increments, estimates, log)
    wear_shares = pd.Series(adjusted.wear_shares, estimates["slot"])
    # LIFE_COLUMNS are what the joint model adds to each increment, for the plot of a fit.
    adjusted_columns = adjusted.increments.filter(["score", *LIFE_COLUMNS])
    readings = log.table["value"]
    return Fit(
        estimates=estimates,
        correlations=without_error(adjusted.pairs, wear_shares),
        increments=unadjusted.increments.assign(**adjusted_columns),
        understood=log.understood | _conventions(log),
        rows_used=pd.concat([increments["row"], increments["since_row"]]).nunique(),
        skipped=tuple(left_out),
        warnings=(*log.warnings, *omissions(log, estimates, left_out), *misfits),
        decreasing=log.hints.decreasing,
        law=adjusted.law,
        laws=unadjusted.comparison,
        joint_laws=adjusted.comparison,
        # The most wear that the log shows stands in for the failure level, which is not yet known.
        level=life.seen if life else float(np.ptp(lives["level"])),
        life=life,
        # Wear from before the log. `Fit.for_level` may revise this and `level`.
        worn_before=0.0,
        # A log has an `origin` if its times are the parts' ages. It is what a new part reads.
        lowest_reading=float(readings.min() if log.origin is None else log.origin),
        median_reading=float(readings.median()),
        units=log.units,
        extent=log.extent,
        # The columns that were left out as perhaps not wear, and what the readings are rounded to.
        strangers=log.unrelated,
        gauge_step=log.gauge_step,
    )


def _fit_constant_rates(
    increments: pd.DataFrame, log: Prepared, law: str, error: float | None, compare_as: str | None
) -> _ConstantRateFit:
    """The fit of `law`, and its comparison with other laws.

    If `compare_as` is AUTO, all the laws are compared. If it is Wiener's, they are compared only
    where the increments are skewed to the right. Otherwise no other law is tried.
    """
    has_vehicles = "vehicle" in log.layout.roles
    chain = Chain.of(increments)
    # The test for a reading error needs the correlations, so they are first estimated roughly.
    roughly_scored = increments.assign(score=standardised_residuals(chain))
    rough_pairs = estimate_correlations(roughly_scored, has_vehicles)
    instrument = Instrument(error, log.gauge_step, design_effect(rough_pairs, len(increments)))
    # In a recovery a part truly got better, which must not be mistaken for a reading error.
    has_recoveries = bool(increments["recovery"].any())
    fitted = fit_law(chain, law, instrument, has_recoveries, compare_as)

    # Rounded readings can look too regular, so the intervals are widened to allow for the rounding.
    estimates = above_rounding(fitted.table, chain, log.gauge_step)
    estimates.insert(0, "slot", increments["slot"].cat.categories.astype(str))
    scores, wear_shares = scores_under(fitted.name, chain, estimates)
    scored = increments.assign(score=scores).reset_index(drop=True)
    pairs = estimate_correlations(scored, has_vehicles)
    return _ConstantRateFit(fitted.name, estimates, fitted.comparison, scored, pairs, wear_shares)


def _fit_unadjusted(
    increments: pd.DataFrame,
    log: Prepared,
    life: LifeModel,
    law: str,
    error: float | None,
    law_asked_for: str,
) -> _ConstantRateFit:
    """The fit as if parts were alike and did not age, although `life` says otherwise."""
    compare_as = law_asked_for if len(increments) <= _MOST_TO_COMPARE_UNADJUSTED else None
    unadjusted = _fit_constant_rates(increments, log, law, error, compare_as)
    return unadjusted._replace(estimates=_with_variation(unadjusted.estimates, life))


def _with_variation(estimates: pd.DataFrame, life: LifeModel) -> pd.DataFrame:
    """The estimates, with each rate's interval relatively as wide as the joint model's, or wider.

    Where parts differ, a rate is only as well known as the number of parts allows.
    """
    if not life.variation:
        return estimates
    # The joint model's estimates for a life up to the most wear seen, then scaled to these rates.
    joint = life.terms(life.seen).by_slot.reindex(estimates["slot"]).reset_index(drop=True)
    scaled = joint.mul(estimates["rate"] / joint["rate"].where(joint["rate"] > 0), axis=0)
    return estimates.assign(
        rate_stderr=np.fmax(estimates["rate_stderr"], scaled["rate_stderr"]),
        rate_low=np.fmin(estimates["rate_low"], scaled["rate_low"]),
        rate_high=np.fmax(estimates["rate_high"], scaled["rate_high"]),
    )


def _conventions(log: Prepared) -> dict[str, str]:
    """What the fit assumed of the log's moves and of its start, for `Fit.understood`."""
    conventions = {}
    if moves := int(log.increments["reallocated"].sum()):
        # `position` says whether the slots were noted before each visit's rotation or after it.
        when = "went after" if log.position == AFTER else "was before"
        conventions["moves"] = f"{moves:,}; a row's slot is where the part {when} that reading"
    if log.origin is not None:
        conventions["since new"] = (
            f"each part read {log.origin:g} at time 0, in the slot of its first row"
        )
    return conventions


def _misfits(
    adjusted: _ConstantRateFit,
    joint: JointFit,
    increments: pd.DataFrame,
    estimates: pd.DataFrame,
    log: Prepared,
) -> list[str]:
    """Warnings that the model does not suit. `increments` and `estimates` are the unadjusted."""
    context = Context(
        law=adjusted.law,
        gauge_step=log.gauge_step,
        better_law=overview.better_law(adjusted.law, adjusted.comparison),
        has_ageing=joint.has_ageing,
        words=Wording(log.units),
    )
    # The ageing stretches the adjusted durations, so `gap` keeps each one as the clock showed it.
    with_gaps = adjusted.increments.assign(gap=increments["duration"].to_numpy())
    faults = [*joint.warnings, *diagnose(adjusted.estimates, with_gaps, context)]
    # `all_alike` warns that the "slots" may be separate test specimens, and no system. With only
    # two that is unlikely, so it is not said if the model's faults also put their rates in doubt.
    if faults and len(estimates) == 2:
        return faults
    return [*overview.all_alike(estimates, adjusted.pairs), *faults]
