"""The settings of `Zoom`'s CMA-ES, for each kind of noise.

The optimizer `Zoom` first searches on a response surface, and may then go on from the best point
with CMA-ES, the covariance matrix adaptation evolution strategy. That samples a *generation* of
points at a time, in a cube with an axis from 0 to 1 for each parameter, and needs only their order.
The *model* is a quadratic that is fitted to the latest generations. Its *correlation* is a running
mean of Spearman's, between its predictions and the values of generations that it has not seen.

`diagnosis.py` picks the settings for proportional noise if the noise is large, falls with the cost,
and is not cancelled by common random numbers. It picks those for little noise in every other case.
The numbers were set on BBOB, the Black-Box Optimization Benchmarking suite of test functions.
"""

from typing import NamedTuple


class CmaSettings(NamedTuple):
    """How boldly CMA-ES steps, and how far it relies on its quadratic model (`quadratic.py`).

    Attributes:
        replications: the fewest for a point. `diagnosis.py` raises it to what the noise calls for.
        first_step: divided by the number of axes, this is the first step size in the unit cube.
            Short steps drown in noise if the start is poor. Long ones lose a narrow valley.
        review_after: this plus the number of axes is the generations between reviews. A review
            halves the replications if the values fall or their order is clear, and otherwise
            doubles them if noise hides that order.
        points_per_term: how many of the latest points the model is fitted to, for each of its
            coefficients. More average out noise, but older ones lie farther from the search.
        correlation_to_inject: the correlation above which the model's minimum joins each
            generation.
        correlation_to_rank: the correlation above which the model's predictions stand in for the
            observations of whole generations.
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
# Under such noise a few generations show little, so a review waits for many, and the model is
# fitted to many. The two correlations are at the ends of their range: the model's minimum is in
# effect always tried, and the model never ranks a generation.
UNDER_PROPORTIONAL_NOISE = CmaSettings(
    replications=1,
    first_step=0.6,
    review_after=36,
    points_per_term=14.0,
    correlation_to_inject=-1.0,
    correlation_to_rank=1.0,
)
