"""The true cost of a point, as a study stores it."""

from typing import NotRequired, TypedDict

EXACT = "exact"
SIMULATED = "simulated"


class Score(TypedDict):
    """A value that is to be maximised is stored as its negative."""

    cost: float
    stderr: float
    method: str
    # Both are set on simulated costs of a system. The first release counted failures instead.
    conditional: NotRequired[bool]
    noise: NotRequired[int]
    # The means of a black box's replications in groups, which are the same at every point.
    blocks: NotRequired[list[float]]
    # The rest are for a black box's reference. `scale` is the difference that counts as 100%, or
    # else `typical` is the median point's cost. `anchor` is the best point found, valued at length.
    scale: NotRequired[float]
    typical: NotRequired[float]
    anchor: NotRequired[tuple[list[float], float, float]]
