"""Readings that leave their part's path, which then goes on as if they had not been."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from degrade_env.logs.baseline import Baseline, critical
from degrade_env.logs.findings import Finding, Remedy
from degrade_env.logs.reading.readings import CHECK
from degrade_env.logs.tracking.tracks import goes_nowhere

# The chance that a log with no bad reading is said to have one is far below this.
_FALSE_ALARM = 0.01
_LONGEST_RUN = 3
# The way back may differ from the way out by this share.
_MISMATCH = 0.3
# A wild increment is this many times all the wear that the log shows.
_WILD = 4.0
_FEWEST_STEPS = 10
# An odd latest reading is this many standard deviations off, and so many times any other leap.
_FAR_OFF = 6.0
_STANDS_OUT = 2.5
# The increments that a part must have behind it.
_PAST = 3
_MOST_NAMED = 5


def find_bad_readings(baseline: Baseline) -> Iterator[Finding]:
    steps = baseline.steps
    if steps["ordinary"].all():
        return
    excess = (steps["wear"] - steps["due"]).to_numpy()
    is_extreme = _extreme(steps).to_numpy()
    wear = steps["wear"].to_numpy()
    position = steps.index.to_numpy()
    slight_fall = (steps["wear"] < 0) & (-steps["wear"] < steps["worn"] / 2) & steps["ordinary"]
    may_fall = slight_fall.groupby(steps["slot"], observed=True).transform("any").to_numpy()
    is_bad, is_paired = np.zeros((2, len(steps)), bool)
    for width in range(1, _LONGEST_RUN + 1):
        for out in np.flatnonzero(is_extreme[:-width] & is_extreme[width:]).tolist():
            back = out + width
            returns = abs(excess[out] + excess[back]) < _MISMATCH * max(abs(excess[[out, back]]))
            # A leap and then a replacement look the same, but may end below where they began.
            returns &= may_fall[out] or wear[out : back + 1].sum() >= -2 * baseline.gauge_step
            on_one_path = position[back] - position[out] == width
            if returns and on_one_path and not is_paired[out : back + 1].any():
                is_bad[out:back] = True
                is_paired[out : back + 1] = True
    yield Finding("a bad reading: those around it agree", steps[is_bad], Remedy.DROP_READINGS)


def find_wild_ends(baseline: Baseline) -> Iterator[Finding]:
    """At either end of a path there is no way back to show which of two readings is bad."""
    steps = baseline.steps
    low, high = steps["level"].quantile([0.1, 0.9])
    if len(steps) >= _FEWEST_STEPS and high > low:
        is_end = ~(steps.index.isin(steps.index + 1) & steps.index.isin(steps.index - 1))
        wild = steps[(steps["wear"] > _WILD * (high - low)) & is_end]
        yield Finding("this reading or the one before is bad", wild, Remedy.DROP_INCREMENTS)


def find_odd_latest_readings(baseline: Baseline) -> Iterator[Finding]:
    """A part's latest reading that breaks with its past, while those read with it do not.

    Only the next visit can tell a slip from damage. So it stands, and teaches nothing about others.
    """
    steps = baseline.steps
    is_latest = ~baseline.readings["track"].duplicated(keep="last")[steps.index]
    size = steps["residual"].abs()
    if (size[is_latest] > _FAR_OFF).any():
        others = steps["ordinary"].groupby([steps["vehicle"], steps["time"]]).transform("sum")
        # Where other steps leap too, this may be the first sign of a knee that awaits all.
        next_largest = steps["residual"].nlargest(2).iloc[-1]
        limit = max(_FAR_OFF, _STANDS_OUT * next_largest)
        has_a_past = steps.groupby("track").cumcount() >= _PAST
        is_odd = is_latest & has_a_past & (size > limit) & (others >= 2)
        # Without ids, a fall is a new part.
        falls = (steps["wear"] < 0) & ("component" in steps)
        odd = steps[is_odd & ((steps["residual"] > 0) | falls)]
        for index, step in odd.head(_MOST_NAMED).iterrows():
            evidence = (
                f"{CHECK}row {step['row']}: {step.get('component', step['slot'])} wore by "
                f"{step['wear']:.3g} where {step['due']:.2g} was due. The reading stands as typed, "
                "and tells nothing about other parts."
            )
            remedy = Remedy.DROP_INCREMENTS if step["wear"] > 0 else Remedy.WARN
            yield Finding(
                "a leap at its part's latest reading", odd[odd.index == index], remedy, evidence
            )


def _extreme(steps: pd.DataFrame) -> "pd.Series[bool]":
    excess = steps["wear"] - steps["due"]
    limit = critical(_FALSE_ALARM / len(steps), steps["freedom"])
    is_extreme = ~steps["ordinary"] & (steps["residual"].abs() > limit)
    # Where there is only noise, every reading is a little bad. Those that matter are far off.
    is_extreme &= ~goes_nowhere(steps) | (excess.abs() > steps["worn"].median())
    if "component" in steps:
        return pd.Series(is_extreme)
    # What one slot loses and another gains at one visit is a rotation, even if it is undone.
    visit = steps.groupby(["vehicle", "time"]).ngroup()
    for sign in (1, -1):
        opposite = (-sign * excess).where(~steps["ordinary"], 0.0).groupby(visit).transform("max")
        is_extreme &= ~((sign * excess > 0) & (opposite > sign * excess / 2))
    return pd.Series(is_extreme)
