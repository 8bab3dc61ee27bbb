"""What a part's earlier readings say about its latest one, by an extended Kalman filter.

Advice on a vehicle's latest visit asks this for each slot. The filter follows the part's wear x and
its factor f along the path that ends at that reading. It takes the system's parameters, and fits
none. If an average part would gain the wear m in an increment, the filter predicts

    x ← x + m + (f − 1) × leverage,

and then observes the reading. This is a linearisation about f = 1. The mean increment is not just
f m, because the age of a part that was first seen worn is inferred from that wear and from f.

A path is a table with a row for each increment. These of its columns come from the log:

    wear, duration   the wear that was gained, and the time that this took
    slot             where the part sat meanwhile
    time, row        those of the reading that ends the increment
    path, track      the numbers of the path and of its part
    from_new         the increment starts at a new part's level, which is known without error

These come from the system:

    expected_wear   m
    rate_error      the standard error of m, which comes from that of the slot's fitted rate
    variance        the variance of an average part's true increment, plus rate_error²
    reading_error   the standard deviation of the reading that ends the increment
    leverage        the derivative of the mean increment by f, as a difference from 1 to 1 + NUDGE
    age_gained      the age that the part gains in the increment
    first_wear      the part's wear where the path begins, the same in every row
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from degrade_env.advice.contradictions import contradiction
from degrade_env.advice.plans import LEAST_FACTOR
from degrade_env.advice.typed_readings import gauge_of
from degrade_env.fitting.life.filtering import NUDGE
from degrade_env.fitting.life.lives import Lives
from degrade_env.fitting.life.pace import Change, changes_of_pace
from degrade_env.fitting.life.warnings import changed_pace
from degrade_env.logs.detectors.jumps import JUMP_BACK
from degrade_env.logs.prepared import Prepared
from degrade_env.model.acting.renewal import AS_NEW
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate
from degrade_env.model.wear.tracker import observe, predict, start
from degrade_env.support.arrays import Floats
from degrade_env.support.spelling import casefolded

# One reading, with its `time`, `slot` and gauge `value`, and its `component` id if the log has ids.
# `row` is its row in the user's file. A wide log has a column for each slot, so that several
# readings share a row. `entry` is a serial number that no other reading has.
LogRow: TypeAlias = "pd.Series[Any]"

# A latest reading whose innovation is over this many standard deviations is not smoothed. This is
# the usual three-sigma rule.
_OUTLYING_INNOVATION = 3.0
# An increment this many standard deviations off its mean gets a warning. By judgement: it is set
# high, so that sound logs are seldom questioned.
_OUTLYING_INCREMENT = 5.0
# A first wear within this many reading errors of 0 cannot be told from a new part's. This is the
# usual reach of a 95% interval.
_AS_NEW_READING_ERRORS = 2
# In a log without ids, a part that jumps back to more than this share of the failure level is taken
# for no new part. By judgement.
_USED_SHARE = 0.25

_UNKNOWN_SLOT = -1


class ChangedPace(NamedTuple):
    """A part's new pace over an average part's, the standard error of that, and a warning."""

    ratio: float
    stderr: float
    warning: str


@dataclass(frozen=True, eq=False)
class History:
    """A log in a system's units, of one vehicle or many. Its methods take a part's latest reading.

    `lives` has the same readings, arranged by life for the test that finds changes of pace.
    """

    system: System
    log: Prepared
    lives: Lives
    _paths: dict[int, pd.DataFrame] = field(default_factory=dict)

    @functools.cached_property
    def changes(self) -> dict[int, Change]:
        """By the part's track in the log, a change of pace in its latest (`present`) life.

        A part has several lives if its history is broken. A change's `reading` is the position in
        `lives` of the last reading at the old pace. Its `after` is the wear in a unit of time since
        then, and `stderr` is the error of that.
        """
        lives = self.lives
        return {
            int(lives["track"][change.reading]): change
            for change in changes_of_pace(lives)
            if lives.life[change.reading] in lives.present
        }

    def estimate(self, reading: LogRow) -> Estimate | None:
        """The filter's estimate of the part after this reading, or None if no path leads to it."""
        path = self._path_to(reading)
        if path.empty:
            return None
        first = path.iloc[0]
        wear_read = self._wear(reading) - path["wear"].sum()
        first_error = 0.0 if first["from_new"] else first["reading_error"]
        # Age is counted from the start of the path. The age before that depends on the factor, and
        # is added once the filter has estimated it.
        part = start(float(wear_read), float(first_error), self.system.part_variation, age=0.0)
        steps = path[
            ["wear", "expected_wear", "variance", "reading_error", "leverage", "age_gained"]
        ].to_numpy()
        for increment, mean, variance, error, leverage, age_gained in steps:
            wear_read += increment
            part = predict(part, mean, variance, leverage, age_gained)
            innovation = wear_read - part.wear
            innovation_sd = np.sqrt(part.wear_variance + error**2)
            part = observe(part, wear_read, error)
        # The loop leaves the latest reading's innovation. An outlying one may be of a damaged part.
        # Smoothing would hide that, so the reading is taken as it stands.
        if abs(innovation) > _OUTLYING_INNOVATION * innovation_sd:
            part = part._replace(wear=wear_read, wear_variance=error**2, covariance=0.0)
        # A noisy estimate of the factor can be 0 or less, and the first wear is divided by it.
        factor = max(part.factor, LEAST_FACTOR)
        first_age = float(self.system.curve.age_at(first["first_wear"] / factor))
        return part._replace(factor=factor, age=first_age + part.age)

    def changed_pace(self, reading: LogRow) -> ChangedPace | None:
        """The part's pace since it changed, or None if it has not."""
        path = self._path_to(reading)
        if path.empty or _track_of(path) not in self.changes:
            return None
        change = self.changes[_track_of(path)]
        since = path[path["time"] > self.lives["time"][change.reading]]
        wear = since["wear"].sum()
        expected = since["expected_wear"].sum()
        if expected <= 0 or wear <= 0:
            return None
        ratio = float(wear / expected)
        # The ratio and `change.after` both divide the wear since the change by a known number, the
        # expected wear or the time. So they have the same relative error.
        stderr = ratio * change.stderr / change.after
        warning = changed_pace(self.lives, change, self.log)
        return ChangedPace(ratio, stderr, warning)

    def warning(self, slot: str, reading: LogRow) -> str | None:
        """A warning, if the reading does not follow from the one before it."""
        remedy = f"Check row {reading['row']}."
        path = self._path_to(reading)
        if path.empty:
            if self._is_unexplained_jump(reading):
                return f"{slot} reads far better than before, and seems to be no new part. {remedy}"
            return None

        columns = ["wear", "expected_wear", "variance", "reading_error"]
        wear, expected, variance, error = path[columns].to_numpy()[-1]
        part = self.estimate(reading) if self.system.part_variation else None
        if part is not None:
            # The factor multiplies the true increment, and so its variance by the factor squared.
            # The second term is the uncertainty about the factor itself.
            variance = variance * part.factor**2 + expected**2 * part.factor_variance
            expected *= part.factor
        # The gauge errs and rounds at both ends of the increment, whatever the part's factor.
        gauge_variance = 2 * error**2
        increment_sd = np.sqrt(variance + gauge_variance + self._rounding_variance)
        is_outlier = increment_sd > 0 and abs(wear - expected) > _OUTLYING_INCREMENT * increment_sd
        # A part that now rests in a slot without wear, such as a spare's, gets no warning.
        if is_outlier and self.system.rates[self._slot_number(slot)] > 0:
            return (
                f"{slot} wore by {wear:.3g} since it was last read, and {expected:.3g} was due. "
                f"{remedy}"
            )
        return None

    def contradiction(self, readings: Mapping[str, LogRow]) -> str | None:
        """A warning, if the parts that give these readings have not worn as the system says.

        `readings` is by slot. Each slot's rate gets a t test, and the scatter of Wiener wear an
        F test.
        """
        paths = {}
        for slot, reading in readings.items():
            path = self._path_to(reading)
            # A change of pace has its own warning, and is allowed for.
            if path.empty or _track_of(path) in self.changes:
                continue
            # The tests need only the noise that differs from one increment to the next. The rate's
            # error is the same all along the path, so they take it separately, from `rate_error`.
            variance = path["variance"] - path["rate_error"] ** 2 + self._rounding_variance
            paths[slot] = path.assign(variance=variance)
        return contradiction(self.system, paths)

    @property
    def _rounding_variance(self) -> float:
        """An increment's variance from rounding to the gauge's step h: h² / 12 at each end."""
        return self.log.gauge_step**2 / 6

    def _is_unexplained_jump(self, reading: LogRow) -> bool:
        """Whether the reading jumped back toward new, though the part seems to be a used one."""
        # Where the log has ids, a new part would have had a new one, and so shown no jump.
        has_id = "component" in reading
        is_used = has_id or self._wear(reading) > _USED_SHARE * self.system.failure_level
        # The log notes each reason for which it left increments out, with their rows.
        jumps = (note for note in self.log.skipped if JUMP_BACK in note.reason)
        return is_used and any(reading["row"] in jump.rows for jump in jumps)

    def _wear(self, reading: LogRow) -> float:
        return gauge_of(self.system).wear(reading["value"])

    def _slot_number(self, slot: str) -> int:
        names = [casefolded(name) for name in self.system.slot_names]
        return names.index(casefolded(slot)) if casefolded(slot) in names else _UNKNOWN_SLOT

    def _path_to(self, reading: LogRow) -> pd.DataFrame:
        """The increments that lead to a reading, with what the system expects of each."""
        entry = reading["entry"]
        if entry not in self._paths:
            path = self._increments_to(reading)
            self._paths[entry] = path if path.empty else self._with_expectations(path, reading)
        return self._paths[entry]

    def _increments_to(self, reading: LogRow) -> pd.DataFrame:
        """The log's increments on the path that ends at a reading."""
        increments = self.log.increments
        ends_here = (increments["row"] == reading["row"]) & (increments["time"] == reading["time"])
        last: pd.DataFrame = increments[ends_here]
        if "component" not in reading:
            # A log without ids may be wide, and then a row ends an increment in every slot.
            last = last[last["slot"] == reading["slot"]]
        if last.empty:
            return last
        whole_path: pd.DataFrame = increments[increments["path"] == last["path"].iloc[0]]
        return whole_path.loc[: last.index[0]]

    def _with_expectations(self, path: pd.DataFrame, reading: LogRow) -> pd.DataFrame:
        """The path, with the columns that are listed at the top of this file."""
        system = self.system
        numbers = {slot: self._slot_number(slot) for slot in path["slot"].unique()}
        slots = path["slot"].astype(str).map(numbers)
        # The system has no rate for a slot that it lacks, and the filter cannot skip an increment.
        # So only the increments after the last one in such a slot are kept.
        is_unknown = slots == _UNKNOWN_SLOT
        unknowns_at_or_after = is_unknown[::-1].cumsum()[::-1]
        is_after_last_unknown = unknowns_at_or_after == 0
        path = path[is_after_last_unknown]
        slots = slots[is_after_last_unknown]

        first_wear = self._wear(reading) - path["wear"].sum()
        # `AS_NEW` is the small share of the failure level under which a part is as good as new.
        negligible_wear = AS_NEW * system.failure_level
        within_gauge_error = _AS_NEW_READING_ERRORS * system.reading_errors.max()
        if first_wear <= max(negligible_wear, within_gauge_error):
            first_wear = 0.0
        rates = np.array(system.rates)[slots]
        durations = path["duration"].to_numpy()
        ages_gained = rates * durations
        expected = self._mean_increments(first_wear, ages_gained, factor=1)
        if_faster = self._mean_increments(first_wear, ages_gained, factor=1 + NUDGE)

        # Ageing is a change of the time scale. An increment has the variance of the time in which a
        # part that does not age would gain the same mean wear. Without ageing that is its duration.
        equivalent_times = np.divide(expected, rates, out=durations.copy(), where=rates > 0)
        volatilities = np.array(system.volatilities)[slots]
        rate_stderrs = np.array(system.rate_uncertainty or np.zeros(system.size))[slots]
        rate_errors = rate_stderrs * equivalent_times
        return path.assign(
            expected_wear=expected,
            variance=volatilities**2 * equivalent_times + rate_errors**2,
            rate_error=rate_errors,
            reading_error=system.reading_errors[slots],
            leverage=(if_faster - expected) / NUDGE,
            age_gained=ages_gained,
            first_wear=first_wear,
        )

    def _mean_increments(self, first_wear: float, ages_gained: Floats, factor: float) -> Floats:
        """The mean increments of a part with this factor, along the system's ageing curve."""
        curve = self.system.curve
        # A faster part has reached its first wear at a lower age.
        first_age = curve.age_at(first_wear / factor)
        ages = first_age + np.r_[0, ages_gained.cumsum()]
        return factor * np.diff(curve.wear_at(ages))


def _track_of(path: pd.DataFrame) -> int:
    """The number by which the log follows the path's part."""
    return int(path["track"].iloc[0])
