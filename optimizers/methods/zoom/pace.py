"""The settings of `Zoom`'s CMA-ES, for each kind of noise. They were set on BBOB functions."""

from typing import NamedTuple


class Pace(NamedTuple):
    """How boldly CMA-ES steps, and how far it relies on its quadratic model (`quadratic.py`).

    Attributes:
        replications: the fewest for a point.
        first_step: the first step size in the unit cube, times the number of axes. Short steps
            drown in noise where the surface has narrowed too soon. Long ones lose a narrow valley.
        review_after: the generations between reviews of the replications, plus one for each axis.
        points_per_term: the most points that the model is fitted to, for each of its coefficients.
            Older points lie farther away.
        correlation_to_inject: the model's rank correlation with new values, above which its minimum
            joins each generation.
        correlation_to_rank: the rank correlation above which it ranks whole generations unobserved.
    """

    replications: int
    first_step: float
    review_after: int
    points_per_term: float
    correlation_to_inject: float
    correlation_to_rank: float


UNDER_LITTLE_NOISE = Pace(
    replications=1,
    first_step=0.3,
    review_after=8,
    points_per_term=1.5,
    correlation_to_inject=0.6,
    correlation_to_rank=0.75,
)
# No one generation can show progress or judge the model, which instead averages over many. So its
# minimum is always tried, and it never ranks a generation.
UNDER_PROPORTIONAL_NOISE = Pace(
    replications=1,
    first_step=0.6,
    review_after=36,
    points_per_term=14.0,
    correlation_to_inject=-1.0,
    correlation_to_rank=1.0,
)
