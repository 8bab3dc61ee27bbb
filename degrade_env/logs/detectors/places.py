"""Steps that one part did not spend in one slot of one vehicle, and that so tell no slot's rate.

Each detector yields findings: a reason, the steps concerned, a remedy, and any warning for the
user. A finding with no steps is ignored. The remedy `_DROP` leaves the steps' increments out.

`baseline.steps` has a row for each of the log's steps, and a column `component` only if the log
gives parts ids. A step has `changed_vehicle`, or is `reallocated`, if its two readings are in
different vehicles, or in different slots. A log is `dated` if its times are dates.
"""

from collections.abc import Iterator

import pandas as pd

from degrade_env.logs.baseline import Baseline
from degrade_env.logs.findings import Finding, Remedy
from degrade_env.logs.reading.remarks import span_a_rotation
from degrade_env.logs.tracking.places import find_absences, in_storage

_DROP = Remedy.DROP_INCREMENTS


def find_transfers(baseline: Baseline) -> Iterator[Finding]:
    """Increments from one vehicle's odometer to another's. Only dates are a shared clock."""
    if not baseline.dated:
        steps = baseline.steps
        yield Finding("the component changed vehicle", steps[steps["changed_vehicle"]], _DROP)


def find_noted_rotations(baseline: Baseline, rotations: pd.DataFrame) -> Iterator[Finding]:
    """Increments across a rotation that a remark tells of, if no ids follow the parts.

    A remark is free text in the log, and `rotations` has the vehicle and time of each such one.
    Without ids, a step across a rotation joins the readings of two different parts. With ids it is
    sound, unless the log never shows the parts in other slots, which gets a warning.
    """
    steps = baseline.steps
    if "component" not in steps:
        kind = "a remark tells of a rotation, and no column of ids (--component) follows the parts"
        yield Finding(kind, steps[span_a_rotation(steps, rotations)], _DROP)
    elif len(rotations) and not steps["reallocated"].any():
        evidence = (
            "remarks tell of rotations, but no part ever changes its slot. If the positions were "
            "not kept up to date, the rates are blurred together and must not be used."
        )
        yield Finding("stale positions", steps, Remedy.WARN, evidence)


def find_storage(baseline: Baseline) -> Iterator[Finding]:
    """Increments that a part spent in a store, or away while another part had its slot."""
    steps = baseline.steps
    if "component" not in steps:
        return
    # A slot is a store if its name says so, and parts indeed hardly wear in it.
    is_stored = in_storage(steps)
    yield Finding("the part was in storage", steps[is_stored], _DROP)
    steps = steps[~is_stored]
    # An absence shows by another part's reading in the same slot. If most steps span one,
    # the parts may share the slot or take turns in it, which the log cannot tell apart.
    is_absent, warnings = find_absences(baseline.readings, steps)
    kind = "another part had its slot meanwhile, so it was stored or elsewhere"
    yield Finding(kind, steps[is_absent], _DROP)
    for warning in warnings:
        yield Finding("parts that take turns", steps, Remedy.WARN, warning)
