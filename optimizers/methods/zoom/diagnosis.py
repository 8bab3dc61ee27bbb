"""What the noise that `Zoom` has met calls for: how many replications, and which last phase.

The constants were set on BBOB functions, the tire, the battery and the pumps.
"""

import math

from optimizers.methods.zoom import noise
from optimizers.methods.zoom.evolution import population
from optimizers.methods.zoom.explorer import Explorer
from optimizers.methods.zoom.pace import UNDER_LITTLE_NOISE, UNDER_PROPORTIONAL_NOISE, Pace

# In a round, the leading points' heights are to be this many standard errors.
_RESOLUTION = 5.0
# A rare loss shows only in many replications, so a point gets at least this share of the budget.
_LEAST_SHARE = 1 / 600
# Noise has fallen with the values once it is this share of what the survey's leading points had.
_FALLEN = 0.1
# Beyond two axes, noise under this share of a good point's height is as none.
_NEGLIGIBLE = 0.002
# CMA-ES is worth starting for this many generations, whose standard errors are this share of a good
# point's height. On two axes the surface is so good that they must resolve its leading points.
_GENERATIONS = 30
_FINE_SHARE = 0.02
_RESOLUTION_IN_A_PLANE = 10.0


class Diagnosis:
    """It is made after the survey, and follows the explorer from then on.

    Attributes:
        is_proportional: whether the noise is large, but falls with the values.
        hides_ranks: whether it is that, and common random numbers do not cancel it.
    """

    def __init__(self, explorer: Explorer, budget: int) -> None:
        self._explorer = explorer
        self._budget = budget
        self._dimension = explorer.batches[0].points.shape[1]
        self._first_deviation = explorer.fitted().noise
        self.is_proportional = noise.is_proportional(explorer.batches)
        self.hides_ranks = self.is_proportional and not noise.is_shared(explorer.batches[-1])

    @property
    def is_negligible(self) -> bool:
        share = _NEGLIGIBLE if self._dimension > 2 else 0.0
        return self._lasting_deviation() <= share * self._explorer.fitted().good_height

    def replications_for_a_round(self) -> float:
        stderr = self._explorer.fitted().signal / _RESOLUTION
        wanted = self._replications_for(self._lasting_deviation(), stderr)
        return max(wanted, _LEAST_SHARE * self._budget)

    def pace(self, left: int) -> Pace | None:
        """That of CMA-ES under this noise, or None if what is `left` does not allow for it."""
        # pycma needs two axes.
        if self._dimension == 1:
            return None
        surface = self._explorer.fitted()
        deviation = self._lasting_deviation()
        stderr = _FINE_SHARE * surface.good_height
        if self._dimension == 2 and deviation:
            deviation = noise.cautious_noise(self._explorer.batches, surface.level)
            stderr = surface.signal / _RESOLUTION_IN_A_PLANE
        replications = max(1.0, self._replications_for(deviation, stderr))
        if left < _GENERATIONS * population(self._dimension) * replications:
            return None
        pace = UNDER_PROPORTIONAL_NOISE if self.hides_ranks else UNDER_LITTLE_NOISE
        return pace._replace(replications=math.ceil(replications))

    def _lasting_deviation(self) -> float:
        """Of a replication near the best point, or 0 if it falls with the values."""
        deviation = self._explorer.fitted().noise
        has_fallen = deviation < _FALLEN * self._first_deviation
        return 0.0 if self.is_proportional or has_fallen else deviation

    def _replications_for(self, deviation: float, stderr: float) -> float:
        """Those that bring a deviation down to a standard error, or the budget if that is less."""
        if deviation > stderr * self._budget**0.5:
            return self._budget
        return (deviation / stderr) ** 2 if deviation else 0.0
