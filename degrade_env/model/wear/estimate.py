"""What is known of the parts in a system's slots."""

from typing import Any, NamedTuple

import numpy as np

from degrade_env.model.ageing import factor_at
from degrade_env.model.system import System

# A drawn factor's coefficient of variation is at most this, a round number chosen by judgement. It
# sets a floor under the factor's mean.
_MOST_VARIATION = 3


class Estimate(NamedTuple):
    """The means of a part's wear and of its factor, their variances and covariance, and its age.

    Each field is a number for one part, or an array for many. The filter in `tracker.py` keeps an
    estimate up to date.
    """

    wear: Any
    factor: Any
    wear_variance: Any
    factor_variance: Any
    covariance: Any
    age: Any

    def moved(self, sources: Any) -> "Estimate":
        """The estimates after a reallocation in which slot i gets the part from `sources[i]`."""
        return Estimate(*np.array(self)[:, sources])


def at_face_value(system: System, wear: Any, deviation: Any = 0.0) -> Estimate:
    """Parts of which only the wear is known, to within the standard deviation `deviation`.

    Each is as old as an average part with that wear. Its factor has the mean and the variance of a
    part picked at random.
    """
    fields = Estimate(
        wear=wear,
        factor=1.0,
        wear_variance=np.square(deviation),
        factor_variance=system.part_variation**2,
        covariance=0.0,
        age=system.curve.age_at(wear),
    )
    return Estimate(*np.array(np.broadcast_arrays(*fields), float))


def draw_parts(known: Estimate, normals: Any) -> tuple[Any, Any]:
    """Draws of the parts' true wear and factors, from which to simulate their futures.

    The wear is normal and the factor lognormal, joined by a Gaussian copula. They have the
    estimate's means and variances, and roughly its covariance. `normals` is two arrays of
    independent standard normals, each of which broadcasts against the estimate's fields.
    """
    wear_scores = normals[0]
    factor_scores = normals[1]
    # The tiny floor allows division where the factor is known exactly.
    factor_deviation = np.sqrt(np.maximum(known.factor_variance, 1e-300))
    # A filter's mean can be near 0 or under it. A lognormal's cannot, so it is raised.
    factor_mean = np.maximum(known.factor, factor_deviation / _MOST_VARIATION)
    # The wear is its regression on the factor's score, plus an independent residual.
    slope = known.covariance / factor_deviation
    residual_deviation = np.sqrt(np.maximum(known.wear_variance - slope**2, 0))
    wear = known.wear + residual_deviation * wear_scores + slope * factor_scores
    # `factor_at` is the lognormal with the mean 1 and this variation, at these scores.
    return wear, factor_mean * factor_at(factor_scores, factor_deviation / factor_mean)
