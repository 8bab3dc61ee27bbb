"""The pace and the noise of wear, by iterated sigma clipping from a median and a MAD.

A step runs from one reading of a part to the next. With p the pace of its slot, f the factor of its
part, and T the slot's median duration, the model is

    wear = p f duration + noise × √max(|duration| / T, 1) × √max(f, 1) × ε,  with Var ε = 1.

So the variance grows in proportion to the duration and to the factor, but is never taken to be less
than in a typical step. f is estimated once for each step, from the same part's neighbouring steps.

p starts as the median of wear / duration, and the noise as the scaled median absolute deviation
(MAD) about it. Each pass then sets aside the outlying steps, and estimates both from the rest. So
replacements, rotations and slips may still be among the steps, and do not move the estimates.
"""

import numpy as np
import pandas as pd

from degrade_env.support.arrays import Flags, Floats, Integers

# The MAD of a normal variable, times 1 / Φ⁻¹(3/4), is its standard deviation.
_MAD_TO_DEVIATION = 1.4826

# The other constants are round numbers, set by judgement. The detectors of errors in a log depend
# on them, and benchmarks/slips.py checks those.

# Steps beyond this many standard deviations count in neither the pace nor the noise. A lower limit
# would clip the tail of skewed wear, and a higher one let slips in.
_OUTLYING = 4.0
# More passes take in more of a heavy tail, and take longer.
_PASSES = 6
# A part's pace is the median of this many of its steps on either side. With more, it would be slow
# to follow a knee, where wear speeds up.
_NEIGHBOURS = 3
# The weights w that are tried in f = 1 + w × (the part's pace over its slot's − 1).
_PART_WEIGHTS = (0.0, 0.5, 1.0)
# A floor on a part's pace over its slot's, so that some wear is always expected.
_LEAST_RELATIVE_PACE = 0.05


def estimate_pace(
    wear: Floats, duration: Floats, slot: Integers, track: Integers, gauge_step: float
) -> pd.DataFrame:
    """A row of estimates for each step.

    Its columns are `slot_pace` (p), `pace` (p f), `typical_duration` (T), the `noise` in a step of
    that duration, its degrees of freedom `dof`, and whether the step is `ordinary` or outlying.

    The arrays have an entry for each step, with slots and tracks as numbers. A duration is negative
    where the file goes back in time. `gauge_step` is what the readings are rounded to, or 0.
    """

    def slot_median(values: Floats) -> Floats:
        return pd.Series(values).groupby(slot).transform("median").to_numpy(np.float64)

    def slot_total(values: Floats | Flags) -> Floats:
        return np.asarray(np.bincount(slot, values)[slot], np.float64)

    # A duration can be 0 when a part goes between two vehicles that show the same distance. It is
    # replaced by the longest, so that it can be divided by. The tiny floors here and below only
    # keep divisors above 0.
    duration = np.where(duration == 0, np.abs(duration).max(initial=1e-9), duration)
    typical_duration = slot_median(np.abs(duration))
    duration_scale = np.sqrt((np.abs(duration) / typical_duration).clip(min=1))
    # Without a gauge step, a floor far above floating-point error keeps that error from making
    # outliers in a log that has no noise.
    resolution = max(gauge_step, 1e-9 * np.abs(wear).max(initial=0), 1e-150)

    slot_pace = slot_median(wear / duration)
    relative_pace = wear / duration / np.where(slot_pace > 0, slot_pace, np.nan)
    factor = _best_factor(
        wear=wear / duration_scale,
        expected=slot_pace * duration / duration_scale,
        relative_pace=_neighbours_median(relative_pace, track),
    )
    # A part that wears faster scatters more.
    part_scale = np.sqrt(factor.clip(min=1))

    # The excess is the model's noise × ε, if `pace` is p.
    def scaled_excess(pace: Floats) -> Floats:
        return np.asarray((wear - pace * factor * duration) / (duration_scale * part_scale))

    excess = scaled_excess(slot_pace)
    noise = _MAD_TO_DEVIATION * slot_median(np.abs(excess))
    # The noise can grow with each pass, which takes in more of a heavy tail. A cluster that lies
    # well apart from the tail, such as the replacements, stays out.
    for _ in range(_PASSES):
        # Half a gauge step is allowed for, since the MAD of coarsely rounded steps can be 0.
        ordinary = np.abs(excess) <= _OUTLYING * np.hypot(noise, resolution / 2)
        # From here on the pace is total wear over total time, since a median is too low for skewed
        # wear, and is 0 for a coarse gauge. A step back in time counts as the same step forward.
        exposure = slot_total(ordinary * factor * np.abs(duration))
        slot_pace = slot_total(ordinary * wear * np.sign(duration)) / exposure.clip(min=1e-300)
        excess = scaled_excess(slot_pace)
        dof = (slot_total(ordinary) - 1).clip(min=1)
        noise = np.sqrt(slot_total(ordinary * excess**2) / dof)
    # Rounding is noise too, even in a slot whose readings never changed otherwise. Each of a step's
    # two readings adds resolution² / 12.
    variance = noise**2 + resolution**2 / 6
    return pd.DataFrame(
        {
            "slot_pace": slot_pace,
            "pace": slot_pace * factor,
            "noise": np.sqrt(variance) * part_scale,
            "typical_duration": typical_duration,
            "dof": dof,
            "ordinary": ordinary,
        }
    )


def _neighbours_median(values: Floats, track: Integers) -> Floats:
    """The median over the steps of the same track around each step, or 1 if there are too few."""
    by_track = pd.Series(values).groupby(track)
    lags = [lag for lag in range(-_NEIGHBOURS, _NEIGHBOURS + 1) if lag != 0]
    # Missing neighbours are NaN, and sort last.
    neighbours = np.sort([by_track.shift(lag) for lag in lags], axis=0)
    count = np.isfinite(neighbours).sum(axis=0)
    middle_two = np.take_along_axis(neighbours, np.array([(count - 1) // 2, count // 2]), axis=0)
    return np.where(count >= _NEIGHBOURS, middle_two.mean(axis=0), 1.0)


def _best_factor(wear: Floats, expected: Floats, relative_pace: Floats) -> Floats:
    """Each part's pace over its slot's, shrunk toward 1 for the least absolute error of prediction.

    `expected` is each step's wear at its slot's pace, and `relative_pace` is the ratio before
    shrinking, from the neighbouring steps. One weight is chosen for the whole log. So parts that
    truly differ are each measured against their own pace, and like parts against their slot's.
    """
    departure = relative_pace.clip(min=_LEAST_RELATIVE_PACE) - 1
    factors: list[Floats] = [1 + weight * departure for weight in _PART_WEIGHTS]
    return min(factors, key=lambda factor: float(np.abs(wear - factor * expected).sum()))
