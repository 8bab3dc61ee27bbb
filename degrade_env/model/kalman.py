"""The Kalman filter for one part: its wear, and its factor if parts differ.

The factor scales the noise too, which is allowed for at its expected square.
"""

from typing import NamedTuple

from degrade_env.support.native.compiling import compiled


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
