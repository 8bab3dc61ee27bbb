"""A log as lives: unbroken runs of one part's readings, each with what is known of its start."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from degrade_env.logs.detectors.jumps import JUMP_BACK
from degrade_env.logs.prepared import Prepared
from degrade_env.support.arrays import Flags, Floats, Integers

# Parts that are first read together are of one age if they then lie within this share of all the
# wear seen, or if that is after time 0. That time is their age, up to this share of the log's last.
_ALIKE = 0.35
_EARLY = 0.5
# A part is nearly new within this share of the wear seen, or this many deviations of a step.
_AS_NEW = 0.02
_NOISE = 2.0
# Under its own id, a part that falls back by less than this share of the wear seen has only dipped.
_DIP = 0.5


@dataclass(frozen=True, eq=False)
class Lives:
    """Readings in the order of their lives. A level rises with wear.

    Attributes:
        table: a row for each reading, with its `life`, its `slot` as a number, its `level`, `time`,
            `row`, `track` and `visit`. At the start of a life, `wear` is that since new, or else
            `head_start` is the time that it had already run; `is_exact` says that its level was
            written down and not read; and `has_changed` that it follows a change of pace.
            A reading after which the pace changes may be marked by `turns`.
        slots: their names.
        new: the level of a new part, or with a head start that of the first readings.
    """

    table: pd.DataFrame
    slots: list[str]
    new: float
    gauge_step: float

    def __getitem__(self, column: str) -> Floats:
        return self.table[column].to_numpy(np.float64)

    @functools.cached_property
    def life(self) -> Integers:
        return np.cumsum(self.starts) - 1

    @functools.cached_property
    def slot(self) -> Integers:
        return self.table["slot"].to_numpy(np.int64)

    @functools.cached_property
    def starts(self) -> Flags:
        return np.diff(self["life"], prepend=-1).astype(bool)

    @functools.cached_property
    def ends(self) -> Integers:
        return np.flatnonzero(np.r_[self.starts[1:], True])

    @functools.cached_property
    def present(self) -> Integers:
        """Each part's last life."""
        return np.flatnonzero(np.diff(self["track"][self.ends], append=np.inf))

    @functools.cached_property
    def duration(self) -> Floats:
        """Since the reading before, or 0 at the start of a life."""
        return np.diff(self["time"], prepend=0.0) * ~self.starts

    @functools.cached_property
    def gain(self) -> Floats:
        return np.diff(self["level"], prepend=0.0) * ~self.starts

    @functools.cached_property
    def rates(self) -> Floats:
        """By slot, all its wear over all its time; NaN if it has no increment."""
        wear, time = (
            np.bincount(self.slot, x, len(self.slots)) for x in (self.gain, self.duration)
        )
        return np.asarray(wear / np.where(time > 0, time, np.nan))

    @functools.cached_property
    def scatter(self) -> float:
        """About the standard deviation of an increment, from how neighbouring ones differ."""
        excess = self.gain - np.nan_to_num(self.rates)[self.slot] * self.duration
        paired = ~(self.starts[1:] | self.starts[:-1])
        return float(np.abs(np.diff(excess)[paired]).mean() * 0.886) if paired.any() else 0.0

    @functools.cached_property
    def has_moves(self) -> bool:
        return bool((np.diff(self.slot)[~self.starts[1:]] != 0).any())

    def where(self, kept: Flags) -> Self:
        return dataclasses.replace(self, table=self.table[kept].reset_index(drop=True))

    def thinned(self, most_a_life: int) -> Self:
        """Without some readings of long lives. Those on either side of a move stay."""
        place = np.arange(len(self.life)) - np.flatnonzero(self.starts)[self.life]
        stride = np.ceil(np.bincount(self.life) / most_a_life)[self.life]
        last_in_slot = np.r_[self.starts[1:] | (np.diff(self.slot) != 0), True]
        return self.where((place % stride == 0) | last_in_slot | (self["turns"] > 0))

    def sample(self, most: int) -> Self:
        """Whole lives with about this many readings in all, taken from each slot in turn."""
        slots = self.slot[self.ends]
        sizes = np.bincount(self.life)
        shuffled = np.random.default_rng(0).permutation(len(slots))
        turn = pd.Series(slots[shuffled]).groupby(slots[shuffled]).cumcount().to_numpy()
        order = shuffled[turn.argsort(kind="stable")]
        kept = order[(sizes[order].cumsum() <= most) | (np.sort(turn) == 0)]
        return self.where(np.isin(self.life, kept))

    def nearly_new_as_new(self) -> Self:
        least = max(_AS_NEW * np.ptp(self["level"]), _NOISE * self.scatter)
        return dataclasses.replace(
            self, table=self.table.assign(wear=self["wear"] * (self["wear"] > least))
        )

    def with_turns(self, readings: Integers) -> Self:
        """With these readings marked as the last at their parts' old pace."""
        turns = np.isin(np.arange(len(self.life)), readings)
        return dataclasses.replace(self, table=self.table.assign(turns=turns))

    def broken_at(self, readings: Integers) -> Self:
        """Each of these readings ends a life, and starts one of the same part at another pace."""
        table = self.table.assign(begins=self.starts)
        again = table.iloc[readings].assign(
            begins=True, has_changed=True, is_exact=False, head_start=0.0
        )
        again["wear"] = (again["level"] - self.new).clip(lower=0)
        table = pd.concat([table, again]).sort_index(kind="stable", ignore_index=True)
        return dataclasses.replace(self, table=table.assign(life=table.pop("begins").cumsum()))


def lives_of(log: Prepared, new: float | None, pooled: str | None) -> Lives:
    """`new` is the level of a new part, if known. `pooled` names one slot that stands for all."""
    readings = log.readings
    steps = log.increments
    keys = pd.MultiIndex.from_frame(readings[["track", "time"]])

    def among(rows: pd.DataFrame, time: str) -> Flags:
        return np.asarray(keys.isin(pd.MultiIndex.from_frame(rows[["track", time]])))

    level = readings["level"].to_numpy()
    continues = readings["track"].diff().eq(0).to_numpy()
    jumps = [row for entry in log.skipped if JUMP_BACK in entry.reason for row in entry.rows]
    dips = readings["row"].isin(jumps).to_numpy() & continues & ("component" in readings)
    dips &= np.diff(level, prepend=0.0) > -_DIP * np.ptp(level)
    linked = among(steps, "time") | dips
    kept = linked | among(steps, "since") | np.r_[dips[1:] | ~continues[1:], True]
    slots = readings["slot"].cat.remove_unused_categories()
    table = pd.DataFrame(
        {
            "life": np.cumsum(~linked),
            "slot": 0 if pooled else slots.cat.codes,
            **{column: readings[column] for column in ("level", "time", "row", "track")},
            "visit": readings.groupby(["vehicle", "time"]).ngroup(),
            "is_exact": among(steps[steps["from_new"]], "since"),
            "has_changed": False,
            "turns": False,
        }
    )
    names = [pooled] if pooled else list(map(str, slots.cat.categories))
    lives = Lives(table[kept].reset_index(drop=True), names, 0.0, log.gauge_step)
    return _with_starts(lives, new, log.dated)


def _with_starts(lives: Lives, new: float | None, dated: bool) -> Lives:
    level = lives["level"]
    time = lives["time"]
    span = np.ptp(lives["level"])
    is_first = ~lives.table["track"].duplicated().to_numpy()
    # Of one age, the faster have worn more, which must not pass for wear that speeds up.
    is_alike = np.ptp(level[is_first]) < _ALIKE * span or (time[0] > 0 and not dated)
    together = new is None and np.ptp(time[is_first]) == 0 and is_alike
    if new is None:
        new = float(np.median(level[is_first]) if together else level[lives.starts].min())
    wear = (level - new).clip(0)
    head_start = np.zeros(len(time))
    if together:
        wear[is_first] = 0.0
        head_start[is_first] = time[0] if not dated and 0 < time[0] <= _EARLY * time.max() else 0.0
    table = lives.table.assign(wear=wear * ~lives["is_exact"].astype(bool), head_start=head_start)
    return dataclasses.replace(lives, table=table, new=new)
