"""What is known of the parts in a system's slots."""

from typing import Any, NamedTuple

import numpy as np

from degrade_env.model.ageing import factor_at
from degrade_env.model.system import System

# A drawn factor's coefficient of variation is at most this, a round number chosen by judgement.
_MOST_VARIATION = 3


class Estimate(NamedTuple):
    """The means of a part's wear and of its factor, their variances and covariance, and its age.

    Each field is one part's, or an array. `tracker.py` keeps an estimate up to date.
    """

    wear: Any
    factor: Any
    wear_variance: Any
    factor_variance: Any
    covariance: Any
    age: Any

    def moved(self, sources: Any) -> "Estimate":
        """The estimates after a reallocation in which each slot gets the part of its source."""
        return Estimate(*np.array(self)[:, sources])


def at_face_value(system: System, wear: Any, deviation: Any = 0.0) -> Estimate:
    """Parts of which only the wear is known. Each is as old as an average part with that wear."""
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
    """Wear and positive factors with the estimate's moments, from two arrays of normals."""
    wear_scores = normals[0]
    factor_scores = normals[1]
    factor_deviation = np.sqrt(np.maximum(known.factor_variance, 1e-300))
    # A filter's mean can be near 0 or under it. A lognormal's cannot.
    factor_mean = np.maximum(known.factor, factor_deviation / _MOST_VARIATION)
    # The wear is its regression on the factor's score, plus an independent residual.
    slope = known.covariance / factor_deviation
    residual_deviation = np.sqrt(np.maximum(known.wear_variance - slope**2, 0))
    wear = known.wear + residual_deviation * wear_scores + slope * factor_scores
    return wear, factor_mean * factor_at(factor_scores, factor_deviation / factor_mean)
