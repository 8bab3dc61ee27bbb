"""The tracker of a part: a Kalman filter for its wear x and its hidden factor f.

    predict:  x ← x + f m + f ε,  where an average part's increment has the mean m and noise ε
    observe:  y = x + an error of the standard deviation e

The variance of f ε is taken as E f² × Var ε. The policies, the engine, the fits, the forecasts
and the advice all follow parts with these steps. A tracker is told what was done: a renewed part
is a `new_part`, and one that moves takes its `Estimate` along.

If a part's age is itself inferred from its wear and f, its mean increment is not simply f m. It is
then linearised about f = 1, as m + (f − 1) × leverage, which makes this an extended Kalman filter.

Throughout, `variation` is the coefficient of variation of new parts' factors, `error` is e, and
`level` is the failure level.
"""

import math

from degrade_env.model.wear.estimate import Estimate
from degrade_env.model.wear.risk import upper_tail
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import compiled, helper
from degrade_env.support.native.vector_math import exp

# Where an `Estimate` is kept among a part's columns; the last name is their number. The factor and
# its variance are stored less those of a new part, so that renewing is setting to 0. Where parts
# neither age nor differ, the first two columns are enough.
WEAR, WEAR_VARIANCE, FACTOR, FACTOR_VARIANCE, COVARIANCE, AGE, COLUMNS = range(7)
# Surviving a failure level that is this many standard deviations away tells nothing, since the
# chance of passing it is 1e-9. The truncated normal's ratio is not evaluated further out either.
_FAR = 6.0


@compiled
def new_part(variation: float) -> Estimate:
    """The estimate of a new part, whose factor has this coefficient of variation."""
    return Estimate(
        wear=0.0,
        factor=1.0,
        wear_variance=0.0,
        factor_variance=variation * variation,
        covariance=0.0,
        age=0.0,
    )


@compiled
def start(reading: float, error: float, variation: float, age: float) -> Estimate:
    """A part of which one reading is all that is known. It says nothing of the factor."""
    return Estimate(
        wear=reading,
        factor=1.0,
        wear_variance=error * error,
        factor_variance=variation * variation,
        covariance=0.0,
        age=age,
    )


@compiled
def predict(
    part: Estimate, mean: float, variance: float, leverage: float, lived: float
) -> Estimate:
    """The estimate after an interval, in which an average part gains this mean and variance.

    Args:
        leverage: the slope of the part's mean increment in its factor. It is `mean` itself, if
            the age is known.
        lived: the age that the part gains.
    """
    # The variance of x + leverage × f, less that of x.
    from_factor = leverage * (2 * part.covariance + leverage * part.factor_variance)
    from_noise = (part.factor * part.factor + part.factor_variance) * variance
    return Estimate(
        wear=part.wear + (mean + (part.factor - 1) * leverage),
        factor=part.factor,
        wear_variance=part.wear_variance + from_factor + from_noise,
        factor_variance=part.factor_variance,
        covariance=part.covariance + leverage * part.factor_variance,
        age=part.age + lived,
    )


# The fit of ageing curves uses this, to let a part's pace drift as a random walk in its age.
@helper
def wander(part: Estimate, variance: float) -> Estimate:
    """The estimate after the factor has changed by an unknown amount with this variance."""
    wear, factor, wear_variance, factor_variance, covariance, age = part
    return Estimate(wear, factor, wear_variance, factor_variance + variance, covariance, age)


@compiled
def gains(part: Estimate, error: float) -> tuple[float, float]:
    """The Kalman gains of the wear and of the factor. An exact reading is always believed."""
    innovation_variance = part.wear_variance + error * error
    # Compiled code divides by 0 without an exception, and the last line discards that result.
    precision = 1 / innovation_variance
    wear_gain = 1 - error * error * precision
    factor_gain = part.covariance * precision
    return (wear_gain, factor_gain) if innovation_variance > 0 else (1.0, 0.0)


@compiled
def observe(part: Estimate, reading: float, error: float) -> Estimate:
    """The estimate after a reading with the standard deviation `error`."""
    gain, factor_gain = gains(part, error)
    innovation = reading - part.wear
    return Estimate(
        wear=gain * reading + (1 - gain) * part.wear,
        factor=part.factor + factor_gain * innovation,
        wear_variance=gain * error * error,
        factor_variance=part.factor_variance - factor_gain * part.covariance,
        covariance=(1 - gain) * part.covariance,
        age=part.age,
    )


@helper
def may_have_failed(wear: float, variance: float, level: float) -> bool:
    """Whether wear of this mean and variance is near enough to `level` for survival to be news."""
    room = level - wear
    return (variance > 0) & ((room < 0) | (room * room < _FAR * _FAR * variance))


@helper
def survived(part: Estimate, level: float) -> Estimate:
    """The estimate given that the wear is under `level`: the moments of a truncated normal.

    With z the level's standard score and λ = φ(z) / Φ(z) the inverse Mills ratio, the mean falls by
    λ standard deviations and the variance by the share λ (λ + z). The factor follows by its
    regression on the wear.
    """
    if not may_have_failed(part.wear, part.wear_variance, level):
        return part
    deviation = math.sqrt(part.wear_variance)
    z = (level - part.wear) / deviation
    bounded_z = max(z, -_FAR)
    # `upper_tail` is the standard normal's, so at −z it is Φ(z).
    mills = exp(-bounded_z * bounded_z / 2) * (1 / math.sqrt(2 * math.pi)) / upper_tail(-bounded_z)
    # A mean more than _FAR deviations above the level is first brought back to that distance.
    shift = deviation * (mills + bounded_z - z)
    share_lost = mills * (mills + bounded_z)
    slope = part.covariance / part.wear_variance
    return Estimate(
        wear=part.wear - shift,
        factor=part.factor - slope * shift,
        wear_variance=part.wear_variance * (1 - share_lost),
        factor_variance=part.factor_variance - slope * part.covariance * share_lost,
        covariance=part.covariance * (1 - share_lost),
        age=part.age,
    )


@helper
def is_unsafe(wear: float, variance: float, margin: float, level: float) -> bool:
    """Whether wear of this mean and variance is within `margin` standard deviations of failure."""
    room = level - wear
    return (room <= 0) | (room * room < margin * margin * variance)


# A table may hold other things about each part, such as its reading, before the column `first`.
@helper
def load_estimate(table: Floats, first: int, slot: int, copy: int, variation: float) -> Estimate:
    """One part's estimate from a table [column, slot, copy], where its columns start at `first`."""
    return Estimate(
        wear=table[first + WEAR, slot, copy],
        factor=table[first + FACTOR, slot, copy] + 1,
        wear_variance=table[first + WEAR_VARIANCE, slot, copy],
        factor_variance=table[first + FACTOR_VARIANCE, slot, copy] + variation * variation,
        covariance=table[first + COVARIANCE, slot, copy],
        age=table[first + AGE, slot, copy],
    )


@helper
def store_estimate(
    table: Floats, first: int, slot: int, copy: int, variation: float, part: Estimate
) -> None:
    """Put one part's estimate where `load_estimate` finds it."""
    table[first + WEAR, slot, copy] = part.wear
    table[first + FACTOR, slot, copy] = part.factor - 1
    table[first + WEAR_VARIANCE, slot, copy] = part.wear_variance
    table[first + FACTOR_VARIANCE, slot, copy] = part.factor_variance - variation * variation
    table[first + COVARIANCE, slot, copy] = part.covariance
    table[first + AGE, slot, copy] = part.age


@helper
def note_survival(
    table: Floats, first: int, slot: int, copies: int, variation: float, level: float
) -> None:
    """Take in that a slot's part still works in each copy. Few are near enough for it to matter."""
    wear = table[first + WEAR, slot]
    variance = table[first + WEAR_VARIANCE, slot]
    for copy in range(copies):
        if may_have_failed(wear[copy], variance[copy], level):
            part = survived(load_estimate(table, first, slot, copy, variation), level)
            store_estimate(table, first, slot, copy, variation, part)


def as_columns(parts: Estimate, variation: float) -> list[Floats]:
    """`store_estimate` for arrays of estimates."""
    return [
        parts.wear,
        parts.wear_variance,
        parts.factor - 1,
        parts.factor_variance - variation**2,
        parts.covariance,
        parts.age,
    ]


def from_columns(columns: Floats, variation: float) -> Estimate:
    """`load_estimate` for arrays of estimates."""
    return Estimate(
        wear=columns[WEAR],
        factor=columns[FACTOR] + 1,
        wear_variance=columns[WEAR_VARIANCE],
        factor_variance=columns[FACTOR_VARIANCE] + variation**2,
        covariance=columns[COVARIANCE],
        age=columns[AGE],
    )
