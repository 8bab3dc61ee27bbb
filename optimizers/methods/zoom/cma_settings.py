"""The settings of `Zoom`'s CMA-ES, for each kind of noise.

They were set on the BBOB suite of test functions.
The *model* is a quadratic that is fitted to the latest generations.
"""

from typing import NamedTuple


class CmaSettings(NamedTuple):
    """How boldly CMA-ES steps, and how far it relies on its quadratic model (`quadratic.py`).

    Attributes:
        replications: the fewest for a point.
        first_step: divided by the number of axes, this is the first step size in the unit cube.
            Short steps drown in noise if the start is poor. Long ones lose a narrow valley.
        review_after: the replications are doubled, halved or kept after this many generations, and
            one more for each axis.
        points_per_term: the most points that the model is fitted to, for each of its coefficients.
            Older points lie farther away.
        correlation_to_inject: the model's rank correlation with new values, above which its minimum
            joins each generation.
        correlation_to_rank: the rank correlation above which the model's predictions stand in for
            the observations of whole generations.
    """

    replications: int
    first_step: float
    review_after: int
    points_per_term: float
    correlation_to_inject: float
    correlation_to_rank: float


UNDER_LITTLE_NOISE = CmaSettings(
    replications=1,
    first_step=0.3,
    review_after=8,
    points_per_term=1.5,
    correlation_to_inject=0.6,
    correlation_to_rank=0.75,
)
# Proportional noise is large, but falls with the values. One generation then cannot show progress
# or judge the model, so both use many. The two correlations are at the ends of their range: the
# model's minimum is in effect always tried, and the model never ranks a generation.
UNDER_PROPORTIONAL_NOISE = CmaSettings(
    replications=1,
    first_step=0.6,
    review_after=36,
    points_per_term=14.0,
    correlation_to_inject=-1.0,
    correlation_to_rank=1.0,
)
