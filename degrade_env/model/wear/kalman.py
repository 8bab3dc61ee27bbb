"""The Kalman filter for one part: its wear, and its factor if parts differ.

The factor scales the noise too, which is allowed for at its expected square.
"""

import math
from typing import NamedTuple

from degrade_env.model.wear.risk import upper_tail
from degrade_env.support.native.compiling import compiled, helper

# Beyond this many standard deviations, a limit tells nothing; and under minus it, all that it can.
_FAR = 6.0


class Track(NamedTuple):
    """The means of the wear and of the factor, their variances, and their covariance."""

    wear: float
    factor: float
    wear_variance: float
    factor_variance: float
    covariance: float


@compiled
def predict(track: Track, mean: float, variance: float, leverage: float) -> Track:
    """After an increment that has this mean and variance for an average part.

    `leverage` is how much that mean grows with the factor: the mean itself, if the age is known.
    """
    wear, factor, of_wear, of_factor, shared = track
    of_wear += leverage * (2 * shared + leverage * of_factor)
    of_wear += (factor * factor + of_factor) * variance
    wear += mean + (factor - 1) * leverage
    return Track(wear, factor, of_wear, of_factor, shared + leverage * of_factor)


@compiled
def update(track: Track, reading: float, error: float) -> Track:
    """After a reading with the standard deviation `error`."""
    wear, factor, of_wear, of_factor, shared = track
    total = of_wear + error * error
    gain, pull = (of_wear / total, shared / total) if total > 0 else (1.0, 0.0)
    return Track(
        gain * reading + (1 - gain) * wear,
        factor + pull * (reading - wear),
        gain * error * error,
        of_factor - pull * shared,
        (1 - gain) * shared,
    )


@helper
def survived(track: Track, level: float) -> Track:
    """Given that the wear is under `level`: the moments of a normal that is cut off there."""
    wear, factor, of_wear, of_factor, shared = track
    deviation = math.sqrt(abs(of_wear))
    if not level - wear < _FAR * deviation or deviation == 0:
        return track
    z = (level - wear) / deviation
    near = max(z, -_FAR)
    ratio = math.exp(-near * near / 2) / math.sqrt(2 * math.pi) / upper_tail(-near)
    shift, lost, pull = deviation * (ratio + near - z), ratio * (ratio + near), shared / of_wear
    return Track(
        wear - shift,
        factor - pull * shift,
        of_wear * (1 - lost),
        of_factor - pull * shared * lost,
        shared * (1 - lost),
    )
