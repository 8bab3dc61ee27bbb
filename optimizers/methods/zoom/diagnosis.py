"""What the noise that `Zoom` has met calls for: how many replications, and which last phase.

`Zoom` minimises a noisy function. After a *survey*, a first batch of points that fill the space, it
does *rounds* of Bayesian optimization on a kriging surface, a batch in each. Its last phase may be
the evolution strategy CMA-ES. An *axis* is one of the function's parameters.

A replication's standard deviation σ takes m = (σ / e)² replications to give a standard error e.
The e that is wanted is a share of the heights to be told apart, where a point's height is its mean
less the lowest mean. The `Explorer` holds the observations, and its fitted surface supplies:

- `signal`: the height within which the best few points lie.
- `signal_level`: the lowest mean plus `signal`.
- `good_height`: the height within which the best tenth of the survey lies.
- `noise_deviation`: σ at the lowest points.

The constants are round numbers, set on the BBOB suite of test functions and on the example systems
of the tire, the battery and the pumps.
"""

import math

from optimizers.methods.zoom import noise
from optimizers.methods.zoom.cma_settings import (
    UNDER_LITTLE_NOISE,
    UNDER_PROPORTIONAL_NOISE,
    CmaSettings,
)
from optimizers.methods.zoom.evolution import population_size
from optimizers.methods.zoom.explorer import Explorer

# In a round, the signal is to be this many standard errors. More leaves less for the last phase.
_ROUND_RESOLUTION = 5.0
# A rare high cost, such as a failure's, shows only in many replications. So a point of a round asks
# for at least this share of the budget.
_LEAST_BUDGET_SHARE = 1 / 600
# Noise has fallen with the values once σ at the lowest points is under this share of what it was
# just after the survey.
_FALLEN_NOISE_SHARE = 0.1
# Beyond two axes, noise under this share of the good height counts as none.
_NEGLIGIBLE_NOISE_SHARE = 0.002
# CMA-ES is worth starting if the budget pays for _FEWEST_CMA_GENERATIONS, each with standard errors
# of _CMA_STDERR_SHARE times the good height.
_FEWEST_CMA_GENERATIONS = 30
_CMA_STDERR_SHARE = 0.02
# On two axes the rounds do so well that CMA-ES is held to a stricter test: its replications must
# make the signal this many standard errors.
_CMA_RESOLUTION_IN_A_PLANE = 10.0


class Diagnosis:
    """The kind of noise, judged once after the survey, and its size, read from the latest surface.

    Attributes:
        is_proportional: whether the noise is large, but smaller where the function is lower.
        hides_ranks: whether it is proportional, and common random numbers do not cancel it. One
            batch then says little about the order of its points.
    """

    def __init__(self, explorer: Explorer, budget: int) -> None:
        self._explorer = explorer
        self._budget = budget
        self._dimension = explorer.batches[0].points.shape[1]
        self._survey_deviation = explorer.fitted_surface().noise_deviation
        self.is_proportional = noise.is_proportional(explorer.batches)
        # Noise is shared if the points rise and fall together from one replication to the next.
        self.hides_ranks = self.is_proportional and not noise.is_shared(explorer.batches[-1])

    @property
    def is_negligible(self) -> bool:
        """Whether the noise near the best point can be ignored. On two axes it must be none."""
        share = _NEGLIGIBLE_NOISE_SHARE if self._dimension > 2 else 0.0
        return self._lasting_deviation() <= share * self._explorer.fitted_surface().good_height

    def replications_for_a_round(self) -> float:
        stderr = self._explorer.fitted_surface().signal / _ROUND_RESOLUTION
        wanted = self._replications_for(self._lasting_deviation(), stderr)
        return max(wanted, _LEAST_BUDGET_SHARE * self._budget)

    def cma_settings(self, budget_left: int) -> CmaSettings | None:
        """The settings for CMA-ES under this noise, or None if the budget does not allow for it.

        Their `replications`, the fewest for a point, are those that the noise calls for.
        """
        # pycma, the library that runs CMA-ES, needs at least two axes.
        if self._dimension == 1:
            return None
        replications = max(1.0, self._replications_for_cma())
        if budget_left < _FEWEST_CMA_GENERATIONS * population_size(self._dimension) * replications:
            return None
        settings = UNDER_PROPORTIONAL_NOISE if self.hides_ranks else UNDER_LITTLE_NOISE
        return settings._replace(replications=math.ceil(replications))

    def _replications_for_cma(self) -> float:
        surface = self._explorer.fitted_surface()
        deviation = self._lasting_deviation()
        if self._dimension == 2 and deviation != 0:
            # This σ is more cautious: it is pooled over all the points that have any
            # replication at or under `signal_level`, even if their mean is higher.
            deviation = noise.pooled_deviation(self._explorer.batches, surface.signal_level)
            stderr = surface.signal / _CMA_RESOLUTION_IN_A_PLANE
        else:
            stderr = _CMA_STDERR_SHARE * surface.good_height
        return self._replications_for(deviation, stderr)

    def _lasting_deviation(self) -> float:
        """A replication's standard deviation near the best point.

        It counts as 0 if it falls with the values, since the search then removes it by moving on.
        """
        deviation = self._explorer.fitted_surface().noise_deviation
        has_fallen = deviation < _FALLEN_NOISE_SHARE * self._survey_deviation
        if self.is_proportional or has_fallen:
            return 0.0
        return deviation

    def _replications_for(self, deviation: float, stderr: float) -> float:
        """The replications m = (σ / e)², or the whole budget if that is less."""
        if deviation == 0:
            return 0.0
        if deviation > stderr * self._budget**0.5:
            return self._budget
        return (deviation / stderr) ** 2
