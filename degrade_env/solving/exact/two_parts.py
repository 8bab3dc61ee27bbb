"""The optimum for two slots whose parts are renewed singly, or are read with an error.

The method is relative value iteration on a grid. An *option* renews some parts, or none, and then
may reallocate. Let q(y) be the relative value of starting an interval with the wear y, v(x) that of
finding the wear x at an inspection, g the long-run cost of a step, and c_c − c_p what a failure
costs beyond a planned replacement. Bellman's equations are

    q(y) = −g + (c_c − c_p) P(breakdown | y) + E[v(next)]
    v(x) = min [an option's price + q(x after it)], over the options that renew the failed parts.

The whole system need never be renewed at once, so there may be no cycles to work from. Visits are
nearly periodic, so the plain iterates would oscillate for long. Each *round* therefore averages
them over a few lives, and the next starts from that mean. The least and the greatest change that
one more iteration makes bound g (Odoni, 1969).

Under reading error, let the policy be *told late*: it also knows the true wear of the inspection
before. That can only help it, so the result is a lower bound. The wear is then x = m + ε, with m
its posterior mean and ε independent of that. An option is chosen on m, and its value is averaged
over ε.

The grid's wear is in units of D, with the faster slot first: `model.order` lists the user's slots
in that order. `values` holds q at the nodes, with an axis for each slot. A *move* is a random
change in the wear, and its *spectrum* is the Fourier transform of its distribution. From that,
`expect_all` gives each node the mean of a function after the move.
"""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates

from degrade_env.model.acting.decision import Decision, every_decision
from degrade_env.model.system import System
from degrade_env.model.wear.noise import lower_root
from degrade_env.simulation.stages.window import slowest_life
from degrade_env.solving.exact.grid import COST_ROUNDING, Grid, GridSolution, GridTooCoarse
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.progress import Progress

# These are chosen by judgement. They trade time against the width of the bounds, which is reported.
# A round averages the iterates of this many lives, and a few more for the sake of short lives.
_LIVES_A_ROUND = 2
_EXTRA_ITERATIONS = 10
# A part in a slow slot counts as lasting at most this many of the system's lives.
_MOST_LIVES_OF_A_PART = 10
# The rounds: at most, and as the progress bar expects them.
_MOST_ROUNDS = 60
_USUAL_ROUNDS = 8
# The width of Odoni's bounds, as a share of the cost, at which to stop.
_SETTLED_WIDTH = 2e-5
# The width that is accepted in the last round.
_ACCEPTED_WIDTH = 5e-3


def iterate_by_part(
    system: System,
    grid: Grid,
    coarser: GridSolution | None,
    progress: Progress,
    told_late: bool = False,
) -> GridSolution:
    """The optimum on a grid, starting from that on a `coarser` one if there is any."""
    bellman = _BellmanOperator(system, grid, told_late)
    values = _starting_values(grid, coarser)
    iterations_a_round = _iterations_a_round(system)
    # An allowance for floating-point error, without which a cost near 0 might never settle.
    rounding = COST_ROUNDING * system.costs.corrective
    for round_number in range(1, _MOST_ROUNDS + 1):
        updated = bellman(values)
        change = updated - values
        low = max(0.0, float(change.min()))
        high = float(change.max())
        tolerance = _ACCEPTED_WIDTH if round_number == _MOST_ROUNDS else _SETTLED_WIDTH
        if high - low <= tolerance * high + rounding:
            iterations = (round_number - 1) * iterations_a_round + 1
            return GridSolution(grid, (low + high) / 2, (low, high), values, iterations)

        # Values are kept relative to that of two new parts, whose node is the `origin`.
        values = updated - updated[grid.origin]
        sum_of_iterates = values.copy()
        for _ in range(iterations_a_round - 1):
            updated = bellman(values)
            values = updated - updated[grid.origin]
            sum_of_iterates += values
        values = sum_of_iterates / iterations_a_round
        progress(round_number, max(round_number + 1, _USUAL_ROUNDS))
    raise GridTooCoarse("value iteration did not converge")


def _starting_values(grid: Grid, coarser: GridSolution | None) -> Floats:
    """The coarser grid's values, interpolated linearly at this grid's nodes; or else 0."""
    if coarser is None:
        return np.zeros((grid.count, grid.count))
    positions = (grid.nodes - coarser.grid.nodes[0]) / coarser.grid.spacing
    coordinates = np.meshgrid(positions, positions, indexing="ij")
    return np.asarray(map_coordinates(coarser.values, coordinates, order=1, mode="nearest"))


def _iterations_a_round(system: System) -> int:
    life = system.life
    if system.renews_parts:
        # A part may then stay in the slow slot for all of its own, longer life.
        life = min(slowest_life(system), _MOST_LIVES_OF_A_PART * system.life)
    return math.ceil(_LIVES_A_ROUND * life) + _EXTRA_ITERATIONS


class _FailureCase(NamedTuple):
    """One set of failed parts.

    Attributes:
        shares: how much of each node has just these parts beyond D. A node stands for the wear
            around it, so one near D is split between working and failed.
        allowed_options: the indices of the options that renew all of them.
    """

    shares: Floats
    allowed_options: list[int]


class _BellmanOperator:
    """The right side of the equation for q, without −g. At the solution it takes q to q + g."""

    def __init__(self, system: System, grid: Grid, told_late: bool) -> None:
        self._grid = grid
        self._told_late = told_late
        costs = system.costs
        self._price_of_risk = (costs.corrective - costs.preventive) * grid.failure_risk
        if told_late:
            self._move_to_mean, self._move_about_mean = _told_late_spectra(system, grid)
        else:
            self._move_to_mean = grid.spectrum
        options = every_decision(system)
        self._prices = [float(option.price(system)) for option in options]
        self._destinations = [_destinations(grid, option, told_late) for option in options]
        self._failure_cases = _failure_cases(grid, options)

    def __call__(self, values: Floats) -> Floats:
        grid = self._grid
        option_values = [
            price + values.take(destinations)
            for price, destinations in zip(self._prices, self._destinations, strict=True)
        ]
        at_inspection = np.zeros_like(values)
        for shares, allowed_options in self._failure_cases:
            allowed = [option_values[option] for option in allowed_options]
            if self._told_late:
                # The mean over ε comes first, since the choice cannot depend on it.
                error = self._move_about_mean
                means = (grid.expect_all(shares * value, error) for value in allowed)
                at_inspection += functools.reduce(np.minimum, means)
            else:
                at_inspection += shares * functools.reduce(np.minimum, allowed)
        return self._price_of_risk + grid.expect_all(at_inspection, self._move_to_mean)


def _destinations(grid: Grid, option: Decision, told_late: bool) -> Integers:
    """For each node, the flat index of the one that an option takes it to."""
    shape = grid.count, grid.count
    renewed = option.renewed[grid.model.order]
    # A renewed slot goes to the index `grid.zero`, which is no wear.
    nodes = np.where(renewed[:, None, None], grid.zero, np.indices(shape))
    if option.moves:
        # The option reallocates. Sorting puts the less worn part in the faster slot. A policy that
        # is told late chooses on m, and so may swap against the true wear's order.
        nodes = nodes[::-1] if told_late else np.sort(nodes, axis=0)
    return np.asarray(np.ravel_multi_index(tuple(nodes), shape))


def _failure_cases(grid: Grid, options: list[Decision]) -> list[_FailureCase]:
    # By node of one axis, the share that lies under the failure level, which is 1 on the grid.
    working = grid.below(grid.nodes, 1.0)
    cases = []
    for failed in itertools.product([False, True], repeat=2):
        first, second = (1 - working if has_failed else working for has_failed in failed)
        allowed = [
            index
            for index, option in enumerate(options)
            if option.renewed[grid.model.order][np.array(failed)].all()
        ]
        cases.append(_FailureCase(np.outer(first, second), allowed))
    return cases


def _told_late_spectra(system: System, grid: Grid) -> tuple[Any, Any]:
    """The spectra of the move from y to m, and of ε. They come from one Kalman update."""
    model = grid.model
    # `root` is a square root of the increments' covariance, as `lower_root` gives.
    increment_covariance = model.root @ model.root.T
    reading_errors = system.reading_errors[model.order] / system.failure_level
    reading_covariance = increment_covariance + np.diag(reading_errors**2)
    kalman_gain = increment_covariance @ np.linalg.pinv(reading_covariance)
    mean_covariance = kalman_gain @ increment_covariance
    error_covariance = increment_covariance - mean_covariance
    to_mean = grid.normal_spectrum(model.drift, lower_root(mean_covariance))
    about_mean = grid.normal_spectrum(np.zeros(2), lower_root(error_covariance))
    return to_mean, about_mean
