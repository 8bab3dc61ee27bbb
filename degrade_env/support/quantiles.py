"""The few distribution functions that every evaluation needs.

Importing SciPy for them would take as long as a default simulation does.
"""

import math
import statistics

import numpy as np

# From this many degrees of freedom on, the series for Student's quantile is right to 1e-11.
_MANY_DEGREES = 150

normal_quantile = np.vectorize(statistics.NormalDist().inv_cdf, otypes=[float])
normal_cdf = np.vectorize(lambda z: math.erfc(-z * math.sqrt(0.5)) / 2, otypes=[float])


def student_quantile(degrees: int, chance: float) -> float:
    """The value that Student's t with these degrees of freedom stays under with this chance."""
    if degrees < _MANY_DEGREES:
        from scipy.special import stdtrit

        return float(stdtrit(degrees, chance))
    # Abramowitz and Stegun, 26.7.5.
    z = float(normal_quantile(chance))
    terms = (
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return sum(term / degrees**power for power, term in enumerate(terms))
