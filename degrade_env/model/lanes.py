"""Copies of one system stepped side by side: the state behind every environment."""

import functools
import math

import numpy as np

from degrade_env.model.belief import (
    Belief,
    Learner,
    draw_drift,
    learn,
    make_learner,
    posterior_root,
)
from degrade_env.model.dynamics import fastest_first, transition
from degrade_env.model.noise import noise_root
from degrade_env.model.system import System
from degrade_env.support.arrays import Flags, Floats, Integers, Observations
from degrade_env.support.compiling import compiled


class Lanes:
    """`count` independent copies of a system, one in each row of the arrays."""

    def __init__(self, system: System, count: int, belief: Belief | None = None) -> None:
        self.system = system
        self.count = count
        self.learner = make_learner(system, belief)
        self.noise_root = noise_root(system)
        self._wear_floor = _wear_floor(system)
        self.reset()

    def reset(self) -> None:
        """Make every component new and forget what was learnt. Hidden rates need a new draw."""
        prior = self.system.drift if self.learner is None else self.learner.prior_drift
        self.steps = 0
        self.drift = np.tile(prior, (self.count, 1))
        self.expected_drift = self.drift.copy()
        self.order = np.tile(fastest_first(prior), (self.count, 1))
        self.wear = np.zeros_like(self.drift)
        self._evidence = np.zeros_like(self.drift)

    def draw_rates(self, lanes: int | slice, rng: np.random.Generator) -> None:
        if self.learner is not None:
            drift = np.atleast_2d(self.drift[lanes])
            _draw_all(rng, self.learner, np.empty(self.system.size), drift)

    def step(self, actions: Integers, noise: Floats) -> tuple[Observations, Flags]:
        """Step every lane, and return the observations and which lanes failed."""
        failed = np.empty(self.count, np.bool_)
        seen = np.empty(self.wear.shape, np.float32)
        level, floor = self.system.failure_level, self._wear_floor
        _step_all(self.wear, actions, self.order, self.drift, noise, level, floor, seen, failed)
        self.steps += 1
        if self.learner is None:
            return seen, failed
        posterior = self._evidence, self.expected_drift, self.order
        _learn_all(self.learner, self.drift, noise, self.steps, *posterior)
        return self.observe(), failed

    def observe(self) -> Observations:
        """Wear by slot; with hidden rates, then the posterior means and standard deviations."""
        seen = self.wear
        if self.learner is not None:
            deviation = np.linalg.norm(posterior_root(self.learner, self.steps), axis=1)
            rates = np.hstack([self.expected_drift, np.broadcast_to(deviation, seen.shape)])
            seen = np.hstack([seen, rates / self.system.interval])
        return seen.astype(np.float32).clip(*self.observation_bounds)

    @functools.cached_property
    def observation_bounds(self) -> tuple[Observations, Observations]:
        """Finite bounds so far out that clipping to them is a formality."""
        size = self.system.size
        low, high = np.full(size, self._wear_floor), np.full(size, self.system.failure_level)
        if self.learner is not None:
            deviation = np.linalg.norm(self.learner.prior_root, axis=1)
            reach = (np.abs(self.learner.prior_drift) + 10 * deviation).max()
            rates = np.full(size, reach / self.system.interval)
            low, high = np.hstack([low, -rates, np.zeros(size)]), np.hstack([high, rates, rates])
        return low.astype(np.float32), high.astype(np.float32)


def _wear_floor(system: System) -> float:
    spread = float(system.spread.max())
    deepest_dip = 30 * spread**2 / float(system.drift.mean()) + 10 * spread * math.sqrt(system.life)
    return -min(system.failure_level + deepest_dip, 1e38)


@compiled
def _step_all(
    wear: Floats,
    actions: Integers,
    order: Integers,
    drift: Floats,
    noise: Floats,
    failure_level: float,
    floor: float,
    seen: Observations,
    failed: Flags,
) -> None:
    def step_with(size: int) -> None:
        for lane in range(len(wear)):
            failed[lane] = transition(
                wear[lane], actions[lane], order[lane], drift[lane], noise[lane], failure_level
            )
            for slot in range(size):
                seen[lane, slot] = max(wear[lane, slot], floor)

    # Told that there are two slots, the compiler unrolls their loops, which saves a third.
    if wear.shape[1] == order.shape[1] == drift.shape[1] == noise.shape[1] == seen.shape[1] == 2:
        step_with(2)
    else:
        step_with(wear.shape[1])


@compiled
def _draw_all(rng: np.random.Generator, learner: Learner, scratch: Floats, drift: Floats) -> None:
    for lane in range(len(drift)):
        draw_drift(rng, learner, scratch, drift[lane])


@compiled
def _learn_all(
    learner: Learner,
    drift: Floats,
    noise: Floats,
    steps: int,
    evidence: Floats,
    expected: Floats,
    order: Integers,
) -> None:
    for lane in range(len(drift)):
        learn(learner, drift[lane], noise[lane], steps, evidence[lane], expected[lane], order[lane])
