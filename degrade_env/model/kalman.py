"""The Kalman filter for one part's wear, from readings that err."""

from degrade_env.support.native.compiling import compiled


@compiled
def update(estimate: float, variance: float, reading: float, error: float) -> tuple[float, float]:
    """The estimate and its variance after a reading with the standard deviation `error`."""
    gain = variance / (variance + error * error) if error > 0 else 1.0
    return gain * reading + (1 - gain) * estimate, gain * error * error
