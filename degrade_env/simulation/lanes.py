"""The second driver: copies of one system, stepped side by side by actions from Python."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from degrade_env.model.belief import Belief, posterior
from degrade_env.model.system import System
from degrade_env.simulation.plant import Plant, State, lane_of, make_plant, make_state
from degrade_env.simulation.step import observe, start, step
from degrade_env.simulation.tally import FAILURES, REALLOCATIONS, REPLACEMENTS, prices, tally_size
from degrade_env.support.arrays import Flags, Floats, Integers, Observations
from degrade_env.support.compiling import compiled, specialized

# The action of a lane that sits a step out.
RESTING = -1
# Observations are bounded this many standard deviations out, so clipping them is a formality.
_FAR_OUT = 10

Limits = tuple[float, float, float]


class Lanes:
    """`count` independent copies of a system. They need a `reset` to draw any hidden rates."""

    def __init__(self, system: System, count: int, plant: Plant | None = None) -> None:
        self.system, self.count = system, count
        self.plant = plant or make_plant(system)
        self.state = make_state(system, self.plant, count)
        self.steps = np.zeros(count, np.int64)
        self.limits = _limits(system, self.plant)
        self.width = system.size * (1 if self.plant.learner is None else 3)
        self._prices = tuple(prices(system).sum(axis=0).tolist())
        self._tally = np.zeros(tally_size(system))
        self._step_all: Callable[..., None] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_step_all": None}

    def reset(self, lanes: Any, rng: np.random.Generator) -> None:
        """Start an episode in some lanes, given as any index."""
        self.steps[lanes] = 0
        if self.plant.learner is None:
            self.set_wear(lanes, 0.0)
        else:
            _start_all(rng, self.plant, self.state, np.atleast_1d(np.arange(self.count)[lanes]))

    def set_wear(self, lanes: Any, wear: Any) -> None:
        self.state.wear[lanes] = self.state.readings[lanes] = wear

    def step(
        self, actions: Integers, normals: Floats, seen: Observations, failed: Flags, costs: Floats
    ) -> None:
        """Step each lane on its row of `normals`, and fill the last three arrays.

        `costs` has a row for each kind of cost, and a fourth for the reward. The arrays must be
        contiguous and of just these types, as they are taken on trust.
        """
        fixed = self.plant, self.state, self.steps, self.limits, self._prices, self._tally
        if self._step_all is None:
            self._step_all = specialized(_step_all, *fixed, actions, normals, seen, failed, costs)
        self._step_all(*fixed, actions, normals, seen, failed, costs)

    def outputs(self) -> tuple[Observations, Flags, Floats]:
        """New arrays for `step` to fill."""
        count = self.count
        return (
            np.empty((count, self.width), np.float32),
            np.empty(count, bool),
            np.empty((4, count)),
        )

    def observe(self) -> Observations:
        seen, failed, costs = self.outputs()
        resting, unused = np.full(self.count, RESTING), np.empty((0, 0))
        self.step(resting, unused, seen, failed, costs)
        return seen

    def belief(self, lane: int) -> Belief | None:
        if self.plant.learner is None:
            return None
        rates = self.state.expected[lane] / self.system.interval
        return posterior(self.system, self.plant.learner, rates, int(self.steps[lane]))

    @property
    def readings(self) -> Floats:
        return self.state.wear if self.plant.errors is None else self.state.readings

    @property
    def observation_bounds(self) -> tuple[Observations, Observations]:
        lowest, highest, rate = self.limits
        ends = np.array([[lowest, -rate, 0], [highest, rate, rate]], np.float32)
        low, high = ends.repeat(self.system.size, axis=1)[:, : self.width]
        return low, high


def _limits(system: System, plant: Plant) -> Limits:
    spread, error = float(system.spread.max()), _FAR_OUT * float(system.reading_errors.max())
    dip = 30 * spread**2 / float(system.drift.mean()) + _FAR_OUT * spread * math.sqrt(system.life)
    rate = 0.0
    if plant.learner is not None:
        deviation = np.linalg.norm(plant.learner.prior_root, axis=1)
        rate = float((np.abs(plant.drift) + _FAR_OUT * deviation).max()) / system.interval
    return -min(system.failure_level + dip + error, 1e38), system.failure_level + error, rate


@compiled
def _start_all(rng: np.random.Generator, plant: Plant, state: State, lanes: Integers) -> None:
    for index in range(len(lanes)):
        start(rng, plant, lane_of(state, lanes[index]))


@compiled
def _step_all(
    plant: Plant,
    state: State,
    steps: Integers,
    limits: Limits,
    price: tuple[float, ...],
    tally: Floats,
    actions: Integers,
    normals: Floats,
    seen: Observations,
    failed: Flags,
    costs: Floats,
) -> None:
    for index in range(len(actions)):
        lane = lane_of(state, index)
        tally[REALLOCATIONS] = tally[REPLACEMENTS] = tally[FAILURES] = 0.0
        if actions[index] != RESTING:
            steps[index] += 1
            step(plant, lane, actions[index], normals[index], steps[index], tally)
        observe(plant, lane, steps[index], limits, seen[index])
        failed[index], reward = tally[FAILURES] > 0, 0.0
        for kind in range(len(price)):
            costs[kind, index] = cost = price[kind] * tally[REALLOCATIONS + kind]
            reward -= cost
        costs[len(price), index] = reward
