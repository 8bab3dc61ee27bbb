"""How boldly CMA-ES goes, by the kind of noise. The figures were set on BBOB functions."""

from typing import NamedTuple


class Pace(NamedTuple):
    """
    Attributes:
        replications: the fewest for a point.
        first_step: in the unit cube, times the number of axes. Short steps drown in noise where the
            surface has narrowed too soon, and long ones lose a narrow valley.
        review_after: the generations between reviews of the replications, with one for each axis.
        points_per_term: the most that the quadratic is fitted to. Older ones lie farther away.
        worth_trying: its rank correlation with new values, from which its minimum is tried.
        worth_trusting: that from which it may rank whole generations.
    """

    replications: int
    first_step: float
    review_after: int
    points_per_term: float
    worth_trying: float
    worth_trusting: float


UNDER_LITTLE_NOISE = Pace(
    replications=1,
    first_step=0.3,
    review_after=8,
    points_per_term=1.5,
    worth_trying=0.6,
    worth_trusting=0.75,
)
# No one generation can show progress or judge the quadratic, which instead averages over many.
UNDER_PROPORTIONAL_NOISE = Pace(
    replications=1,
    first_step=0.6,
    review_after=36,
    points_per_term=14.0,
    worth_trying=-1.0,
    worth_trusting=1.0,
)
