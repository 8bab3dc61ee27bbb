"""What a policy knows of every part in a block. `model/wear/tracker.py` has the mathematics.

At an inspection the readings are taken in, the policy decides, and the tracking is told what was
done. A policy with memory carries its estimates on to the next, and one without starts afresh.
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
    load,
    new_part,
    note_survival,
    observe,
    predict,
    start,
    store,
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
FIRST = 1
# What the table holds: nothing yet; the parts as an interval starts; or those of this inspection.
_BLANK, _BEFORE_INTERVAL, _CURRENT = range(3)
# The rows of `work`.
_BEFORE, _AFTER, _MEAN, _VARIANCE = range(4)


class Recall(Enum):
    """How much of the past goes into a policy's estimates."""

    NO_ESTIMATES = 0
    LATEST_READING = 1
    EVERY_READING = 2


@dataclass(frozen=True, eq=False)
class Tracking(Struct):
    """Matrices are [slot, copy].

    Attributes:
        carried: its `columns` are the table of estimates.
        readings, deviations, ages, marks: what is observed and asked for. All but the first may be
            empty.
        drift, spread: what each slot is expected to do to an average part in an interval.
        errors: by slot, the readings' standard deviation.
        ahead: the mean and the variance of each part's wear after one more interval in its slot.
        counts: room for a number for each copy.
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
        return [
            (filter_readings if self.remembers else read_at_face_value, self),
            (look_ahead, self),
        ]

    def following(self) -> list[Call]:
        """The stages that do to the estimates what the actions and the marks ask for."""
        return [(note_decision, self), *carrying_out(self.carried)] if self.remembers else []

    def forget(self) -> None:
        self.phase[0] = _BLANK

    def resume(self, known: Estimate, is_current: bool) -> None:
        """Give every copy these estimates, as in `BuiltInPolicy.controller_from`."""
        columns = tracker.as_columns(known, self.parts.variation)
        self.carried.columns[FIRST:] = np.array(columns)[..., None]
        self.phase[0] = _CURRENT if is_current else _BEFORE_INTERVAL

    def estimates(self) -> Estimate:
        """Each field is [copy, slot]."""
        columns = self.carried.columns[FIRST:].transpose(0, 2, 1).copy()
        return tracker.from_columns(columns, self.parts.variation)


def make_tracking(
    system: System, sight: Sight, actions: Integers, recall: Recall, errors: Floats | None = None
) -> Tracking:
    """`errors` are the readings' standard deviations, if not the system's."""
    size, copies = sight.readings.shape
    remembers = recall is Recall.EVERY_READING
    table = zeros(FIRST + tracker.COLUMNS, size, copies)
    used = len(table) if system.part_fields else FIRST + FACTOR
    renewing = zeros(1 if sight.marks is None else size, copies, kind=np.int64)
    drift, spread = zeros(2, size, copies)
    drift[:] = system.drift[:, None]
    spread[:] = system.spread[:, None]
    return Tracking(
        carried=make_carried(system, table, used, sight.order, actions, renewing),
        parts=make_parts(system),
        renewal=make_renewal(system),
        readings=sight.readings,
        deviations=sight.estimates if system.pays_to_inspect else NOT_SHOWN,
        # A memory keeps better count of the ages than a guess from each reading does.
        ages=NOT_SHOWN if remembers and sight.ages_are_guessed else sight.ages,
        marks=np.empty((0, 0), np.int64) if sight.marks is None else sight.marks,
        drift=sight.expected if len(sight.expected) else drift,
        spread=spread,
        errors=system.reading_errors if errors is None else errors,
        remembers=remembers,
        phase=zeros(1, kind=np.int64),
        ahead=zeros(2, size, copies),
        counts=zeros(copies, kind=np.int64),
        work=zeros(_VARIANCE + 1, copies),
    )


@helper
def _expect_increments(tracking: Tracking, slot: int) -> None:
    """Put in `work` the mean and the variance of an average part's next increment, by its age."""
    work = tracking.work
    parts = tracking.parts
    copies = tracking.carried.copies
    ages = tracking.carried.columns[FIRST + AGE, slot]
    drift = tracking.drift[slot]
    spread = tracking.spread[slot]
    if parts.power != 1:
        for copy in range(copies):
            work[_BEFORE, copy] = ages[copy]
            work[_AFTER, copy] = ages[copy] + drift[copy]
        for row in range(_BEFORE, _AFTER + 1):
            to_mean_wear(parts, work[row], copies)
    for copy in range(copies):
        work[_MEAN, copy], work[_VARIANCE, copy] = increment_between(
            parts, work[_BEFORE, copy], work[_AFTER, copy], drift[copy], spread[copy] * spread[copy]
        )


@helper
def _start(tracking: Tracking, slot: int) -> None:
    """With no history, a part's whole life so far is one increment, if its age is known."""
    table = tracking.carried.columns
    parts = tracking.parts
    copies = tracking.carried.copies
    readings = tracking.readings[slot]
    error = tracking.errors[slot]
    lives = tracking.work[_MEAN]
    if len(tracking.ages) == 0:
        for copy in range(copies):
            age = age_of_wear(parts, readings[copy])
            store(
                table,
                FIRST,
                slot,
                copy,
                parts.variation,
                start(readings[copy], error, parts.variation, age),
            )
        return
    ages = tracking.ages[slot]
    for copy in range(copies):
        lives[copy] = ages[copy]
    to_mean_wear(parts, lives, copies)
    for copy in range(copies):
        mean = lives[copy]
        part = predict(new_part(parts.variation), mean, parts.dispersion * mean, mean, ages[copy])
        part = observe(part, readings[copy], error if mean else 0.0)
        store(table, FIRST, slot, copy, parts.variation, part)


@helper
def _note_failures(tracking: Tracking, slot: int) -> None:
    table = tracking.carried.columns
    readings = tracking.readings[slot]
    wear = table[FIRST + WEAR, slot]
    variances = table[FIRST + WEAR_VARIANCE, slot]
    for copy in range(tracking.carried.copies):
        has_failed = readings[copy] >= tracking.renewal.failed_from
        wear[copy] = tracking.parts.level if has_failed else wear[copy]
        variances[copy] = 0.0 if has_failed else variances[copy]


@stage
def read_at_face_value(tracking: Tracking) -> None:
    """Each reading is taken for the wear itself, with any deviation that is shown beside it."""
    table = tracking.carried.columns
    copies = tracking.carried.copies
    if tracking.phase[0] == _CURRENT:
        tracking.phase[0] = _BLANK
        return
    for slot in range(tracking.carried.size):
        _start(tracking, slot)
        for copy in range(copies):
            table[FIRST + WEAR, slot, copy] = tracking.readings[slot, copy]
            table[FIRST + WEAR_VARIANCE, slot, copy] = table[FIRST + COVARIANCE, slot, copy] = 0.0
        for copy in range(copies if len(tracking.deviations) else 0):
            table[FIRST + WEAR_VARIANCE, slot, copy] = tracking.deviations[slot, copy] ** 2
        _note_failures(tracking, slot)


@helper
def _renew_new_systems(tracking: Tracking) -> None:
    """An observation that is 0 throughout is how a reset, or the renewal after a failure, shows."""
    carried = tracking.carried
    is_used = tracking.counts
    for slot in range(carried.size):
        readings = tracking.readings[slot]
        for copy in range(carried.copies):
            is_used[copy] = (is_used[copy] if slot else 0) | (readings[copy] != 0)
        for copy in range(carried.copies if len(tracking.ages) else 0):
            is_used[copy] |= tracking.ages[slot, copy] != 0
    for copy in range(carried.copies):
        for column in range(0 if is_used[copy] else len(carried.columns)):
            for slot in range(carried.size):
                carried.columns[column, slot, copy] = 0.0


@stage
def filter_readings(tracking: Tracking) -> None:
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
                part = load(table, FIRST, slot, copy, variation)
                mean = work[_MEAN, copy]
                part = predict(part, mean, work[_VARIANCE, copy], mean, drift[copy])
                store(table, FIRST, slot, copy, variation, observe(part, readings[copy], error))
        for copy in range(copies if len(tracking.ages) else 0):
            table[FIRST + AGE, slot, copy] = tracking.ages[slot, copy]
        note_survival(table, FIRST, slot, copies, variation, tracking.parts.level)
        _note_failures(tracking, slot)
    _renew_new_systems(tracking)


@stage
def look_ahead(tracking: Tracking) -> None:
    table = tracking.carried.columns
    work = tracking.work
    variation = tracking.parts.variation
    for slot in range(tracking.carried.size):
        _expect_increments(tracking, slot)
        wear = tracking.ahead[WEAR, slot]
        variances = tracking.ahead[WEAR_VARIANCE, slot]
        for copy in range(tracking.carried.copies):
            part = load(table, FIRST, slot, copy, variation)
            part = predict(part, work[_MEAN, copy], work[_VARIANCE, copy], work[_MEAN, copy], 0.0)
            wear[copy] = part.wear
            variances[copy] = part.wear_variance


@stage
def note_decision(tracking: Tracking) -> None:
    """Mark the parts that the engine will renew: with whole sets, and what a breakdown forces."""
    carried = tracking.carried
    failed = tracking.counts
    renewal = tracking.renewal
    tracking.phase[0] = _BEFORE_INTERVAL
    for slot in range(carried.size):
        readings = tracking.readings[slot]
        for copy in range(carried.copies):
            carried.columns[0, slot, copy] = readings[copy]
        for copy in range(carried.copies if len(tracking.marks) else 0):
            failed[copy] = (failed[copy] if slot else 0) + (readings[copy] >= renewal.failed_from)
    for slot in range(len(carried.renewing)):
        renewing = carried.renewing[slot]
        readings = tracking.readings[slot]
        for copy in range(carried.copies):
            renewing[copy] = carried.actions[copy] == REPLACE
        for copy in range(carried.copies if len(tracking.marks) else 0):
            is_forced = (failed[copy] > renewal.tolerated) & (readings[copy] >= renewal.failed_from)
            renewing[copy] |= is_forced | (tracking.marks[slot, copy] == RENEW)
    if len(tracking.marks):
        join_sets(renewal, carried.renewing, carried.copies)
