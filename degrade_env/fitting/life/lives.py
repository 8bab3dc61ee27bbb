"""A log as lives: unbroken series of one part's readings, each with what is known of its start.

Ageing curves are fitted to these, and forecasts start from them. A *change of pace* is a point at
which one part starts to wear faster or slower. The forecast finds those, and marks them here.
"""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from degrade_env.logs.detectors.jumps import JUMP_BACK
from degrade_env.logs.prepared import Prepared
from degrade_env.support.arrays import Flags, Floats, Integers

# The thresholds here are round numbers by judgement. "The wear seen" is the range of all levels.
# Parts that are first read together are of one age if they lie within this share of the wear seen.
_SAME_AGE_SPREAD = 0.35
# The time of those first readings is the parts' age, if it is at most this share of the last time.
_LATEST_HEAD_START = 0.5
# A part is nearly new within this share of the wear seen...
_NEARLY_NEW_SHARE = 0.02
# ...or within this many standard deviations of an increment.
_NEARLY_NEW_DEVIATIONS = 2.0
# Under the same id, a part that falls back by under this share of the wear seen has only dipped.
_DEEPEST_DIP = 0.5

# A normal variable's standard deviation, over the mean distance between two draws of it: √π / 2.
_DEVIATION_PER_MEAN_DIFFERENCE = 0.886


@dataclass(frozen=True, eq=False)
class Lives:
    """Readings in the order of their lives. `lives[column]` is a column of the table, as floats.

    The table has a row for each reading, sorted by part and then in the order in which they were
    taken. It has these columns:

        life          a label that changes where a life starts
        slot          the number of the slot in which the part wore up to this reading
        level         the reading, with the sign that makes it rise with wear
        time, row     when it was taken, and its row in the log
        track, visit  the numbers of its part, and of its vehicle's visit
        turns         the reading is the last before a change of pace, if those have been marked

    These columns matter only at the start of a life:

        wear          the wear since new, if that is what tells the part's age, and else 0
        head_start    the time that the part had already run, if that tells its age, and else 0
        is_exact      the level is a new part's nominal one, and so has no reading error
        has_changed   the life follows a change of pace

    Attributes:
        slots: their names.
        new: the level from which wear is counted. It is a new part's or, if the parts are taken to
            be of one age, the median of their first readings.
        gauge_step: what the readings are rounded to, or 0.
    """

    table: pd.DataFrame
    slots: list[str]
    new: float
    gauge_step: float

    def __getitem__(self, column: str) -> Floats:
        return self.table[column].to_numpy(np.float64)

    @functools.cached_property
    def life(self) -> Integers:
        """By reading, the number of its life, from 0 without a gap."""
        return np.cumsum(self.starts) - 1

    @functools.cached_property
    def slot(self) -> Integers:
        return self.table["slot"].to_numpy(np.int64)

    @functools.cached_property
    def starts(self) -> Flags:
        """By reading, whether it is its life's first."""
        return np.diff(self["life"], prepend=-1).astype(bool)

    @functools.cached_property
    def firsts(self) -> Integers:
        """By life, its first reading."""
        return np.flatnonzero(self.starts)

    @functools.cached_property
    def ends(self) -> Integers:
        """By life, its last reading."""
        return np.flatnonzero(np.r_[self.starts[1:], True])

    @functools.cached_property
    def present(self) -> Integers:
        """By part, the number of its last life. A part has several if its history is broken."""
        # A life is its part's last if the next is of another part, or if there is no next.
        return np.flatnonzero(np.diff(self["track"][self.ends], append=np.inf))

    @functools.cached_property
    def duration(self) -> Floats:
        """By reading, the time since the one before, or 0 at the start of a life."""
        return np.where(self.starts, 0.0, np.diff(self["time"], prepend=0.0))

    @functools.cached_property
    def gain(self) -> Floats:
        """By reading, the wear since the one before, or 0 at the start of a life."""
        return np.where(self.starts, 0.0, np.diff(self["level"], prepend=0.0))

    @functools.cached_property
    def rates(self) -> Floats:
        """By slot, all its wear over all its time; NaN if it has no increment."""
        wear = np.bincount(self.slot, self.gain, len(self.slots))
        time = np.bincount(self.slot, self.duration, len(self.slots))
        return np.asarray(wear / np.where(time > 0, time, np.nan))

    @functools.cached_property
    def scatter(self) -> float:
        """About the standard deviation of an increment, from how neighbouring ones differ."""
        residuals = self.gain - np.nan_to_num(self.rates)[self.slot] * self.duration
        are_neighbours = ~(self.starts[1:] | self.starts[:-1])
        if not are_neighbours.any():
            return 0.0
        mean_difference = np.abs(np.diff(residuals)[are_neighbours]).mean()
        return float(mean_difference * _DEVIATION_PER_MEAN_DIFFERENCE)

    @functools.cached_property
    def has_moves(self) -> bool:
        """Whether any part changes its slot within a life."""
        return bool((np.diff(self.slot)[~self.starts[1:]] != 0).any())

    @property
    def can_show_a_bend(self) -> bool:
        """Whether any life has the three readings that can tell curved wear from a line."""
        return bool(np.bincount(self.life).max() > 2)

    def where(self, kept: Flags) -> Self:
        return dataclasses.replace(self, table=self.table[kept].reset_index(drop=True))

    def thinned(self, most_a_life: int) -> Self:
        """The lives, with long ones thinned evenly to about `most_a_life` readings.

        This and `sample` make a fit quicker. A life's last reading stays, as does the last before a
        move or a change of pace.
        """
        index_in_life = np.arange(len(self.life)) - self.firsts[self.life]
        stride = np.ceil(np.bincount(self.life) / most_a_life)[self.life]
        is_last_in_slot = np.r_[self.starts[1:] | (np.diff(self.slot) != 0), True]
        return self.where((index_in_life % stride == 0) | is_last_in_slot | (self["turns"] > 0))

    def sample(self, most_readings: int) -> Self:
        """Whole lives with about this many readings in all, taken from each slot in turn."""
        shuffled = np.random.default_rng(0).permutation(len(self.ends))
        last_slots = self.slot[self.ends][shuffled]
        # Round 0 takes one life from each slot, round 1 another, and so on.
        rounds = pd.Series(last_slots).groupby(last_slots).cumcount().to_numpy()
        in_turn = shuffled[rounds.argsort(kind="stable")]
        has_room = np.bincount(self.life)[in_turn].cumsum() <= most_readings
        # Every slot keeps one life, even if there is no room for it.
        rounds_in_turn = np.sort(rounds)
        is_in_first_round = rounds_in_turn == 0
        return self.where(np.isin(self.life, in_turn[has_room | is_in_first_round]))

    def nearly_new_as_new(self) -> Self:
        """The lives, with slight wear at their starts set to 0: even new parts differ a little."""
        slight = max(
            _NEARLY_NEW_SHARE * np.ptp(self["level"]), _NEARLY_NEW_DEVIATIONS * self.scatter
        )
        wear = np.where(self["wear"] > slight, self["wear"], 0.0)
        return dataclasses.replace(self, table=self.table.assign(wear=wear))

    def with_turns(self, readings: Integers) -> Self:
        """The lives, with these readings marked as the last at their parts' old pace.

        The marks survive thinning and sampling. A forecaster then cuts there with `broken_at`.
        """
        turns = np.isin(np.arange(len(self.life)), readings)
        return dataclasses.replace(self, table=self.table.assign(turns=turns))

    def broken_at(self, readings: Integers) -> Self:
        """The lives, where each of these readings ends one and starts another at a new pace."""
        table = self.table.assign(begins=self.starts)
        restarts = table.iloc[readings].assign(
            begins=True, has_changed=True, is_exact=False, head_start=0.0
        )
        restarts["wear"] = (restarts["level"] - self.new).clip(lower=0)
        # Each copy keeps its index, so the stable sort puts it just after its original.
        table = pd.concat([table, restarts]).sort_index(kind="stable", ignore_index=True)
        table["life"] = table.pop("begins").cumsum()
        return dataclasses.replace(self, table=table)


def lives_of(log: Prepared, new: float | None, pooled: str | None) -> Lives:
    """A log's lives. `new` is a new part's level, if known.

    With `pooled`, all the slots are treated as one, which has that name.
    """
    readings = log.readings
    increments = log.increments
    keys = pd.MultiIndex.from_frame(readings[["track", "time"]])

    def is_among(rows: pd.DataFrame, time_column: str) -> Flags:
        return np.asarray(keys.isin(pd.MultiIndex.from_frame(rows[["track", time_column]])))

    # An increment runs from the reading at `since` to that at `time`. A reading that is in none is
    # dropped, unless it is its part's last, from which a forecast starts.
    is_same_part = readings["track"].diff().eq(0).to_numpy()
    is_dip = _dips(log) & is_same_part
    follows_a_reading = is_among(increments, "time") | is_dip
    precedes_a_reading = is_among(increments, "since") | np.r_[is_dip[1:], False]
    is_last_of_part = np.r_[~is_same_part[1:], True]
    is_kept = follows_a_reading | precedes_a_reading | is_last_of_part

    slots = readings["slot"].cat.remove_unused_categories()
    table = pd.DataFrame(
        {
            "life": np.cumsum(~follows_a_reading),
            "slot": 0 if pooled else slots.cat.codes,
            **{column: readings[column] for column in ("level", "time", "row", "track")},
            "visit": readings.groupby(["vehicle", "time"]).ngroup(),
            # An increment is `from_new` if it starts at a new part's nominal level, which was
            # assumed and not measured.
            "is_exact": is_among(increments[increments["from_new"]], "since"),
            "has_changed": False,
            "turns": False,
        }
    )
    names = [pooled] if pooled else list(map(str, slots.cat.categories))
    lives = Lives(table[is_kept].reset_index(drop=True), names, new=0.0, gauge_step=log.gauge_step)
    return _with_starts(lives, new, log.dated)


def _dips(log: Prepared) -> Flags:
    """Which readings jumped back, but by too little to end the life of a part that has an id.

    A jump back toward new usually means a new part, so the log's increments skip it. But if the
    column of ids, `component`, says that the part is the same, a small jump is only a dip.
    """
    readings = log.readings
    if "component" not in readings:
        return np.zeros(len(readings), bool)
    # `skipped` lists the log's rows whose readings or increments were left out, by reason.
    jump_rows = [row for entry in log.skipped if JUMP_BACK in entry.reason for row in entry.rows]
    level = readings["level"].to_numpy()
    fall = -np.diff(level, prepend=0.0)
    is_shallow = fall < _DEEPEST_DIP * np.ptp(level)
    return np.asarray(readings["row"].isin(jump_rows).to_numpy() & is_shallow)


def _with_starts(lives: Lives, new: float | None, dated: bool) -> Lives:
    """The lives, with the level of a new part and with each one's `wear` and `head_start`.

    In a `dated` log the times are dates. Otherwise they count use, as an odometer does.
    """
    level = lives["level"]
    time = lives["time"]
    is_first_of_part = ~lives.table["track"].duplicated().to_numpy()
    first_levels = level[is_first_of_part]
    # Among parts of one age, the faster have worn more. If their wear were taken to tell their age,
    # they would seem older, and wear would seem to speed up. So such parts are recognised here.
    are_read_together = np.ptp(time[is_first_of_part]) == 0
    are_alike = np.ptp(first_levels) < _SAME_AGE_SPREAD * np.ptp(level)
    # An odometer that starts above 0 shows earlier use, and a date does not. Parts that are first
    # read together, at `time[0]`, are taken to have shared that use, however their wear differs.
    have_run_before = time[0] > 0 and not dated
    are_of_one_age = new is None and are_read_together and (are_alike or have_run_before)

    if new is None:
        new = float(np.median(first_levels) if are_of_one_age else level[lives.starts].min())
    wear = (level - new).clip(0)
    wear[lives["is_exact"] > 0] = 0.0
    head_start = np.zeros(len(time))
    if are_of_one_age:
        wear[is_first_of_part] = 0.0
        if have_run_before and time[0] <= _LATEST_HEAD_START * time.max():
            head_start[is_first_of_part] = time[0]
    table = lives.table.assign(wear=wear, head_start=head_start)
    return dataclasses.replace(lives, table=table, new=new)
