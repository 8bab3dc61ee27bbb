"""The discretised two-slot chain that reproduces Table S.1 of Sun, Ye and Zhu (2020).

Each increment is rounded up to the next node, so the wear lies on the nodes and nothing is
interpolated. Wear is in units of D. These methods replace those of `Grid`, and mean the same.

On each slot's axis, `nodes` are the multiples of `spacing` from under 0 to a little over 1. A step
of the chain convolves the chances of the nodes with those of the *jumps*, which `Grid` does by the
fast Fourier transform. `_jumps(axis)` lists a slot's possible jumps in rising order, in spacings.

The slots' increments are joined by a Gaussian copula: `increment.score` gives the normal score of
an amount of wear, and `model.correlation` is the matrix of the scores' correlations.
"""

import functools
from typing import Any

import numpy as np

from degrade_env.solving.exact.copula import failure_chances
from degrade_env.solving.exact.grid import Grid
from degrade_env.support.arrays import Floats

# In spacings: enough that an increment with no noise is not rounded up by a rounding error.
_INCREMENT_SLACK = 1e-9
# In spacings: a threshold this near to a node is on it.
_THRESHOLD_SLACK = 1e-6


class Lattice(Grid):
    """A grid on which each increment is rounded up to the next node."""

    def below(self, values: Floats, threshold: float, inclusive: bool = False) -> Floats:
        """1 for each value that is below the threshold, or with `inclusive` on it, and else 0."""
        distance = (threshold - values) / self.spacing
        least_distance = -_THRESHOLD_SLACK if inclusive else _THRESHOLD_SLACK
        return (distance > least_distance).astype(np.float64)

    @functools.cached_property
    def failure_risk(self) -> Floats:
        """The chance that either part fails in one interval, by the two slots' nodes."""
        # Any increment that passes the highest working node is rounded up to a failure.
        highest_working = self.nodes[self.below(self.nodes, 1.0) > 0][-1]
        room = highest_working - self.nodes + _INCREMENT_SLACK * self.spacing
        # This is the chance that either slot's increment exceeds the room at its node.
        return self._chance_of_passing(room)

    @functools.cached_property
    def spectrum(self) -> Any:
        """The Fourier transform of the chances of each pair of jumps, which are whole spacings."""
        # A jump is at most j just when the increment, before rounding up, is at most j spacings.
        scores = [
            increment.score((self._jumps(axis) + _INCREMENT_SLACK) * self.spacing)
            for axis, increment in enumerate(self.model.increments)
        ]
        # `failure_chances` is the chance that either slot exceeds its score. Differences of the
        # joint distribution function along both axes then give the mass of each pair.
        distribution_function = 1 - failure_chances(scores, self.model.correlation)
        by_first_jump = np.diff(distribution_function, axis=0, prepend=0)
        return self._spectrum_of(np.diff(by_first_jump, axis=1, prepend=0))
