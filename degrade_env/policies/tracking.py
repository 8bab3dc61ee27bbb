"""A policy's Kalman filter of every part in a block. `model/wear/tracker.py` has the equations.

At an inspection the readings are taken in, the policy decides, and the tracking is told what was
done. A policy with memory carries its estimates on to the next, and one without starts afresh.

The estimates are in a *table* [column, slot, copy]. Its columns are the reading, and then WEAR,
WEAR_VARIANCE, FACTOR, FACTOR_VARIANCE, COVARIANCE and AGE. Each is stored as its difference from a
new part's, so renewing a part sets them all to 0. `load_estimate` and `store_estimate` turn them
into an `Estimate` and back.

`predict` and `observe` are the filter's two steps. A part's mean increment is its factor times an
average part's, so the latter is also its slope in the factor, which `predict` calls `leverage`.
`lived` is the age that the part gains.

The inner loops run over the copies, so that they compile to vector instructions. A sum over the
slots is written `(total if slot else 0) + ...`, which clears it at the first slot.
"""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from degrade_env.model.acting.carrying import Carried, carrying_out, make_carried
from degrade_env.model.acting.renewal import RENEW, Renewal, join_sets, make_renewal
from degrade_env.model.dynamics import REPLACE
from degrade_env.model.system import System
from degrade_env.model.wear import tracker
from degrade_env.model.wear.estimate import Estimate
from degrade_env.model.wear.exposure import (
    Parts,
    age_of_wear,
    increment_between,
    make_parts,
    to_mean_wear,
)
from degrade_env.model.wear.tracker import (
    AGE,
    COVARIANCE,
    FACTOR,
    WEAR,
    WEAR_VARIANCE,
    load_estimate,
    new_part,
    note_survival,
    observe,
    predict,
    start,
    store_estimate,
)
from degrade_env.policies.sight import NOT_SHOWN, Sight
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.native.compiling import Call, helper, stage
from degrade_env.support.native.structs import (
    Cube,
    IntMatrix,
    IntVector,
    Matrix,
    Struct,
    Vector,
    zeros,
)

# A table's first column is the reading, and an estimate's follow.
FIRST_ESTIMATE = 1
# The phases of the table. It is _BLANK before the first inspection. After a decision it holds the
# parts _BEFORE_INTERVAL. It is _CURRENT only when `resume` has filled it with estimates that
# include the coming inspection's readings, so that these must not be taken in again.
_BLANK, _BEFORE_INTERVAL, _CURRENT = range(3)
# The rows of `work`: Λ before and after the interval, and the increment's mean and variance. The
# last name is their number.
_BEFORE, _AFTER, _MEAN, _VARIANCE, _WORK_ROWS = range(5)


class Recall(Enum):
    """How much of the past goes into a policy's estimates."""

    NO_ESTIMATES = 0
    LATEST_READING = 1
    EVERY_READING = 2


@dataclass(frozen=True, eq=False)
class Tracking(Struct):
    """A policy's estimates of the parts, with what they are made from. Matrices are [slot, copy].

    Attributes:
        carried: the table, as its `columns`, and what is to be done to the parts: each copy's
            `actions`, and the flags `renewing`. Its `size` is the number of slots.
        parts: the ageing curve, whose `power` is 1 only if parts do not age; the factors'
            `variation`, the `dispersion` and the failure `level`.
        renewal: the sets, the number of failures that are `tolerated` without a breakdown, and
            `failed_from`, the least reading that shows a failure.
        readings: the observed wear.
        deviations: under paid inspection, the standard deviation of that wear. Otherwise empty.
        ages: the parts' ages, or empty if they are not observed.
        marks: the policy's request for each slot, such as RENEW. Empty if it renews all or none.
        drift, spread: what each slot is expected to do to an average part in an interval.
        errors: by slot, the readings' standard deviation.
        remembers: whether the estimates are carried from one inspection to the next.
        phase: one number, which says what the table holds.
        ahead: [WEAR or WEAR_VARIANCE, slot, copy], the mean and the variance of each part's wear
            after one more interval in its slot.
        counts: room for a number for each copy.
        work: [row, copy], room for the rows that are named above.
    """

    carried: Carried
    parts: Parts
    renewal: Renewal
    readings: Matrix
    deviations: Matrix
    ages: Matrix
    marks: IntMatrix
    drift: Matrix
    spread: Matrix
    errors: Vector
    remembers: int
    phase: IntVector
    ahead: Cube
    counts: IntVector
    work: Matrix

    def taking_in(self) -> list[Call]:
        """The stages that bring the estimates up to date, before the policy decides."""
        take_in = filter_readings if self.remembers else read_at_face_value
        return [(take_in, self), (look_ahead, self)]

    def following(self) -> list[Call]:
        """The stages that renew and move the estimates, as the decision does the parts."""
        return [(note_decision, self), *carrying_out(self.carried)] if self.remembers else []

    def forget(self) -> None:
        self.phase[0] = _BLANK

    def resume(self, known: Estimate, is_current: bool) -> None:
        """Give every copy these estimates, to go on with an episode that is under way.

        Advice does so with the parts of a real vehicle. With `is_current` the estimates include the
        next readings that the policy is shown. Otherwise they hold one interval before those.
        """
        columns = tracker.as_columns(known, self.parts.variation)
        self.carried.columns[FIRST_ESTIMATE:] = np.array(columns)[..., None]
        self.phase[0] = _CURRENT if is_current else _BEFORE_INTERVAL

    def estimates(self) -> Estimate:
        """A copy of the estimates, with each field as [copy, slot]."""
        columns = self.carried.columns[FIRST_ESTIMATE:].transpose(0, 2, 1).copy()
        return tracker.from_columns(columns, self.parts.variation)


def make_tracking(
    system: System, sight: Sight, actions: Integers, recall: Recall, errors: Floats | None = None
) -> Tracking:
    """A blank tracking, which shares the arrays of `sight` and `actions` with the policy.

    `sight` holds what the policy observes, and its `order` ranks the slots for a reallocation. An
    array that the system has no use for is empty, as NOT_SHOWN is. `errors` are the readings'
    standard deviations, if not the system's.
    """
    size, copies = sight.readings.shape
    remembers = recall is Recall.EVERY_READING
    table = zeros(FIRST_ESTIMATE + tracker.COLUMNS, size, copies)
    # Where parts neither age nor differ, the columns from the factor on never matter.
    parts_age_or_differ = system.part_fields
    columns_used = len(table) if parts_age_or_differ else FIRST_ESTIMATE + FACTOR
    # A policy that renews all the parts or none needs just one flag for each copy.
    renewing = zeros(1 if sight.marks is None else size, copies, kind=np.int64)
    drift, spread = zeros(2, size, copies)
    drift[:] = system.drift[:, None]
    spread[:] = system.spread[:, None]
    return Tracking(
        carried=make_carried(system, table, columns_used, sight.order, actions, renewing),
        parts=make_parts(system),
        renewal=make_renewal(system),
        readings=sight.readings,
        # Without paid inspection, `sight.estimates` has the belief about any hidden rates instead.
        deviations=sight.estimates if system.pays_to_inspect else NOT_SHOWN,
        # If observations lack the ages, `sight` guesses them from the readings. A policy that
        # remembers does better to count them itself.
        ages=NOT_SHOWN if remembers and sight.ages_are_guessed else sight.ages,
        marks=np.empty((0, 0), np.int64) if sight.marks is None else sight.marks,
        # With hidden rates, `expected` is each copy's posterior mean of the drift.
        drift=sight.expected if len(sight.expected) else drift,
        spread=spread,
        errors=system.reading_errors if errors is None else errors,
        remembers=remembers,
        phase=zeros(1, kind=np.int64),
        ahead=zeros(2, size, copies),
        counts=zeros(copies, kind=np.int64),
        work=zeros(_WORK_ROWS, copies),
    )


@helper
def _expect_increments(tracking: Tracking, slot: int) -> None:
    """Put in `work` the mean and the variance of an average part's next increment, by its age."""
    work = tracking.work
    parts = tracking.parts
    copies = tracking.carried.copies
    ages = tracking.carried.columns[FIRST_ESTIMATE + AGE, slot]
    drift = tracking.drift[slot]
    spread = tracking.spread[slot]
    # Without ageing, Λ(age) = age, and `increment_between` ignores the rows _BEFORE and _AFTER.
    has_ageing = parts.power != 1
    if has_ageing:
        for copy in range(copies):
            work[_BEFORE, copy] = ages[copy]
            work[_AFTER, copy] = ages[copy] + drift[copy]
        # Turn both rows of ages into Λ of those ages.
        for row in range(_BEFORE, _AFTER + 1):
            to_mean_wear(parts, work[row], copies)
    for copy in range(copies):
        work[_MEAN, copy], work[_VARIANCE, copy] = increment_between(
            parts, work[_BEFORE, copy], work[_AFTER, copy], drift[copy], spread[copy] * spread[copy]
        )


@helper
def _start(tracking: Tracking, slot: int) -> None:
    """Estimate a slot's part with no history.

    If its age is known, its whole life so far is one increment, which tells of its factor.
    Otherwise it is taken to be an average part, as old as its reading suggests.
    """
    table = tracking.carried.columns
    parts = tracking.parts
    copies = tracking.carried.copies
    readings = tracking.readings[slot]
    error = tracking.errors[slot]
    if len(tracking.ages) == 0:
        for copy in range(copies):
            age = age_of_wear(parts, readings[copy])
            part = start(readings[copy], error, parts.variation, age)
            store_estimate(table, FIRST_ESTIMATE, slot, copy, parts.variation, part)
        return
    ages = tracking.ages[slot]
    mean_wear = tracking.work[_MEAN]
    for copy in range(copies):
        mean_wear[copy] = ages[copy]
    to_mean_wear(parts, mean_wear, copies)
    for copy in range(copies):
        mean = mean_wear[copy]
        variance = parts.dispersion * mean
        part = predict(new_part(parts.variation), mean, variance, leverage=mean, lived=ages[copy])
        # At the age 0 the prediction has no variance, so the filter would ignore the reading. It is
        # passed as exact instead, which makes the filter believe it.
        part = observe(part, readings[copy], error if mean else 0.0)
        store_estimate(table, FIRST_ESTIMATE, slot, copy, parts.variation, part)


@helper
def _note_failures(tracking: Tracking, slot: int) -> None:
    """Set the wear of each part that shows as failed to exactly the failure level."""
    table = tracking.carried.columns
    readings = tracking.readings[slot]
    wear = table[FIRST_ESTIMATE + WEAR, slot]
    variances = table[FIRST_ESTIMATE + WEAR_VARIANCE, slot]
    for copy in range(tracking.carried.copies):
        has_failed = readings[copy] >= tracking.renewal.failed_from
        wear[copy] = tracking.parts.level if has_failed else wear[copy]
        variances[copy] = 0.0 if has_failed else variances[copy]


@stage
def read_at_face_value(tracking: Tracking) -> None:
    """For a policy without memory, take each reading for the wear itself.

    Its variance is 0, unless paid inspection shows a standard deviation beside it.
    """
    table = tracking.carried.columns
    copies = tracking.carried.copies
    if tracking.phase[0] == _CURRENT:
        # The estimates from `resume` serve for this one inspection.
        tracking.phase[0] = _BLANK
        return
    for slot in range(tracking.carried.size):
        # Of this estimate, only the factor, its variance and the age are kept.
        _start(tracking, slot)
        for copy in range(copies):
            table[FIRST_ESTIMATE + WEAR, slot, copy] = tracking.readings[slot, copy]
            table[FIRST_ESTIMATE + WEAR_VARIANCE, slot, copy] = 0.0
            table[FIRST_ESTIMATE + COVARIANCE, slot, copy] = 0.0
        if len(tracking.deviations):
            for copy in range(copies):
                table[FIRST_ESTIMATE + WEAR_VARIANCE, slot, copy] = (
                    tracking.deviations[slot, copy] ** 2
                )
        _note_failures(tracking, slot)


@helper
def _renew_new_systems(tracking: Tracking) -> None:
    """Make every part new in a copy whose observation is 0 throughout.

    That is how a reset, or the renewal after a failure, shows.
    """
    carried = tracking.carried
    is_not_new = tracking.counts
    for slot in range(carried.size):
        readings = tracking.readings[slot]
        for copy in range(carried.copies):
            is_not_new[copy] = (is_not_new[copy] if slot else 0) | (readings[copy] != 0)
        if len(tracking.ages):
            for copy in range(carried.copies):
                is_not_new[copy] |= tracking.ages[slot, copy] != 0
    for copy in range(carried.copies):
        if is_not_new[copy]:
            continue
        for column in range(len(carried.columns)):
            for slot in range(carried.size):
                carried.columns[column, slot, copy] = 0.0


@stage
def filter_readings(tracking: Tracking) -> None:
    """Predict each part through the last interval, and take in its reading."""
    table = tracking.carried.columns
    copies = tracking.carried.copies
    work = tracking.work
    variation = tracking.parts.variation
    if tracking.phase[0] == _CURRENT:
        return
    for slot in range(tracking.carried.size):
        if tracking.phase[0] == _BLANK:
            _start(tracking, slot)
        else:
            _expect_increments(tracking, slot)
            readings = tracking.readings[slot]
            drift = tracking.drift[slot]
            error = tracking.errors[slot]
            for copy in range(copies):
                part = load_estimate(table, FIRST_ESTIMATE, slot, copy, variation)
                mean = work[_MEAN, copy]
                part = predict(part, mean, work[_VARIANCE, copy], leverage=mean, lived=drift[copy])
                part = observe(part, readings[copy], error)
                store_estimate(table, FIRST_ESTIMATE, slot, copy, variation, part)
        if len(tracking.ages):
            for copy in range(copies):
                table[FIRST_ESTIMATE + AGE, slot, copy] = tracking.ages[slot, copy]
        # A working part's wear is under the failure level, so its normal estimate is truncated
        # there. For the parts that have failed, the next line overwrites the wear.
        note_survival(table, FIRST_ESTIMATE, slot, copies, variation, tracking.parts.level)
        _note_failures(tracking, slot)
    _renew_new_systems(tracking)


@stage
def look_ahead(tracking: Tracking) -> None:
    """Fill `ahead`, by predicting each part through one more interval in its slot."""
    table = tracking.carried.columns
    work = tracking.work
    variation = tracking.parts.variation
    for slot in range(tracking.carried.size):
        _expect_increments(tracking, slot)
        wear = tracking.ahead[WEAR, slot]
        variances = tracking.ahead[WEAR_VARIANCE, slot]
        for copy in range(tracking.carried.copies):
            part = load_estimate(table, FIRST_ESTIMATE, slot, copy, variation)
            mean = work[_MEAN, copy]
            # Only the wear is kept, so the age need not advance.
            part = predict(part, mean, work[_VARIANCE, copy], leverage=mean, lived=0.0)
            wear[copy] = part.wear
            variances[copy] = part.wear_variance


@stage
def note_decision(tracking: Tracking) -> None:
    """Flag in `carried.renewing` the parts that the system will renew, so the table can follow.

    These are the parts that the policy asked for, the failed ones if there is a breakdown, and the
    rest of their sets.
    """
    carried = tracking.carried
    failure_counts = tracking.counts
    renewal = tracking.renewal
    renews_singly = len(tracking.marks) > 0
    tracking.phase[0] = _BEFORE_INTERVAL
    for slot in range(carried.size):
        readings = tracking.readings[slot]
        # A reallocation sorts the table by its first column, so that needs the latest readings.
        for copy in range(carried.copies):
            carried.columns[0, slot, copy] = readings[copy]
        if renews_singly:
            for copy in range(carried.copies):
                has_failed = readings[copy] >= renewal.failed_from
                failure_counts[copy] = (failure_counts[copy] if slot else 0) + has_failed
    for slot in range(len(carried.renewing)):
        renewing = carried.renewing[slot]
        readings = tracking.readings[slot]
        for copy in range(carried.copies):
            renewing[copy] = carried.actions[copy] == REPLACE
        if renews_singly:
            for copy in range(carried.copies):
                is_down = failure_counts[copy] > renewal.tolerated
                is_forced = is_down & (readings[copy] >= renewal.failed_from)
                renewing[copy] |= is_forced | (tracking.marks[slot, copy] == RENEW)
    if renews_singly:
        join_sets(renewal, carried.renewing, carried.copies)
