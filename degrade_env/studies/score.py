"""The true cost of a point, as a study stores it."""

from typing import NotRequired, TypedDict

EXACT = "exact"
SIMULATED = "simulated"


class Score(TypedDict):
    """A point's true cost. A value that is to be maximised is stored as its negative.

    A problem's *reference* is the score of its optimum, against which regret is measured.

    Attributes:
        stderr: the standard error of `cost`, which is 0 if that is exact.
        method: `EXACT` or `SIMULATED`.
        conditional: set if a system's cost is from the conditional estimator. The first release
            counted failures instead.
        noise: the revision of the random numbers on which a system's cost was simulated.
        blocks: the batch means of a black box's replications. A block has the same random numbers
            at every point.
        scale: in a black box's reference, the excess cost that counts as a regret of 100%.
        typical: in a reference that has no scale, the cost of the median point of the space.
        anchor: in a black box's reference, the best point found, with its mean and standard error
            from a long simulation.
    """

    cost: float
    stderr: float
    method: str
    conditional: NotRequired[bool]
    noise: NotRequired[int]
    blocks: NotRequired[list[float]]
    scale: NotRequired[float]
    typical: NotRequired[float]
    anchor: NotRequired[tuple[list[float], float, float]]
