"""What is known of the parts in a system's slots."""

from typing import Any, NamedTuple

import numpy as np

from degrade_env.model.ageing import factor_at
from degrade_env.model.system import System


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
        return Estimate(*np.array(self)[:, sources])


def at_face_value(system: System, wear: Any, deviation: Any = 0.0) -> Estimate:
    """Parts of which only the wear is known. Each is as old as an average part with that wear."""
    columns = wear, 1.0, np.square(deviation), system.part_variation**2, 0.0
    return Estimate(*np.array(np.broadcast_arrays(*columns, system.curve.age_at(wear)), float))


def draw_parts(known: Estimate, normals: Any) -> tuple[Any, Any]:
    """Wear and positive factors with the estimate's moments, from two arrays of normals."""
    deviation = np.sqrt(np.maximum(known.factor_variance, 1e-300))
    factor = np.maximum(known.factor, deviation / 3)
    pull = known.covariance / deviation
    rest = np.sqrt(np.maximum(known.wear_variance - pull**2, 0))
    wear = known.wear + rest * normals[0] + pull * normals[1]
    return wear, factor * factor_at(normals[1], deviation / factor)
