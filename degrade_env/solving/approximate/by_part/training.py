"""Fitted value iteration without cycles: TD(λ) on the states that the actions leave.

Copies of the system run on from round to round. Each step is charged its chance of a breakdown,
and the network is fitted to the λ-returns of the greedy policy (Watkins, 1989).
"""

import collections
from typing import Any, NamedTuple

import numpy as np
import torch

from degrade_env.model.system import System
from degrade_env.simulation.engine import Dynamics, Engine
from degrade_env.simulation.tally import RISK
from degrade_env.solving.approximate.by_part.features import Describer
from degrade_env.solving.approximate.by_part.policy import PartValuePolicy, layer_shapes
from degrade_env.solving.approximate.by_part.tracking import Episodes
from degrade_env.solving.approximate.trainer import Trainer
from degrade_env.support.arrays import Floats
from degrade_env.support.progress import Progress

# A round plays this many steps, and fewer beyond so many slots, in at least so many copies.
_STEPS = 32_000
_FEW_SLOTS = 10
_COPIES = (32, 500)
_UPDATES = 250
_ROUNDS_KEPT = 3
# From the first round to the last: Adam's step, and the noise on the options in steps' costs.
_STEP_SIZES = (3e-3, 1e-4)
_NOISE = (0.3, 0.05)
# In lives: the reach of a return, the time between random options, and that of a slight discount.
_TRACE = 0.5
_BETWEEN_RANDOM = 3
_DISCOUNT = 50


class _Round(NamedTuple):
    inputs: Any
    targets: Floats
    true_risk: float
    assumed_risk: float


def fit_by_part(
    system: System, ceiling: float, rounds: int, seed: np.random.SeedSequence, progress: Progress
) -> PartValuePolicy:
    """`ceiling` is the cost per unit of time of any other policy."""
    rng = np.random.default_rng(seed)
    step_cost = ceiling * system.interval
    surcharge = system.costs.corrective - system.costs.preventive
    blank = tuple(np.zeros(shape, np.float32) for shape in layer_shapes(system))
    policy = PartValuePolicy(system, blank, surcharge)
    copies = _Copies(system, rng, step_cost)
    network = _Network(system, rng, step_cost * (system.life + 1) / 4)
    risks = np.zeros(2)
    kept: collections.deque[_Round] = collections.deque(maxlen=_ROUNDS_KEPT)
    schedule = zip(np.geomspace(*_STEP_SIZES, rounds), np.geomspace(*_NOISE, rounds), strict=True)
    for done, (step_size, noise) in enumerate(schedule, start=1):
        kept.append(played := copies.play(policy, noise * step_cost))
        network.fit(kept, float(step_size), rng)
        # A prior worth a few replacements keeps the ratio steady while risks are slight.
        risks = 0.8 * risks + [played.true_risk, played.assumed_risk]
        true, assumed = risks * abs(surcharge) + 10 * step_cost * (system.life + 1)
        if all(np.isfinite(weights).all() for weights in network.layers()):
            policy = PartValuePolicy(system, network.layers(), surcharge * true / assumed)
        progress(done, rounds)
    return policy


class _Copies:
    def __init__(self, system: System, rng: np.random.Generator, step_cost: float) -> None:
        steps = _STEPS * min(1, _FEW_SLOTS / system.size) ** 0.7
        self._rng = rng
        self._life = system.life + 1
        count = int(np.clip(steps / (4 * self._life), *_COPIES))
        self._length = round(steps / count)
        self._gain = step_cost
        self._engine = engine = Engine(Dynamics(system, conditional=True), count)
        engine.restart(slice(None), rng)
        # Copies that all started new would stay in step for long.
        worn = rng.random((count, 1)) * rng.uniform(0.4, 0.8, (count, system.size))
        engine.set_wear(slice(None), worn * system.failure_level)
        self._episodes = Episodes(system)
        self._describer = Describer(system)

    def play(self, policy: PartValuePolicy, scale: float) -> _Round:
        engine = self._engine
        rng = self._rng
        rows = np.arange(self._engine.block.copies)
        steps = []
        seen = engine.observe()
        engine.block.tally[RISK] = 0.0

        def noise(shape: tuple[int, int]) -> Floats:
            blur = rng.normal(0, scale, shape)
            # Now and then an option is taken almost whatever its value, but not whatever its risk.
            blur[rng.random(shape[0]) * _BETWEEN_RANDOM * self._life < 1] *= wide / scale
            return blur

        wide = self._gain * self._life / 3
        for _ in range(self._length):
            known = self._episodes.take_in(seen)
            options, inputs, risk, values, totals = policy.weigh(self._describer, known, noise)
            taken = (totals + noise(totals.shape)).argmin(axis=1)
            chosen = options.at(rows, taken)
            best = totals.min(axis=1)
            self._episodes.follow(chosen)
            normals = rng.standard_normal(engine.block.normals.shape[::-1])
            seen = engine.step(chosen.as_actions(policy.system), normals)
            regret = totals[rows, taken] - best
            steps.append((*(each[rows, taken] for each in (inputs, risk, values)), best, regret))
        inputs, risk, values, best, regret = map(np.array, zip(*steps, strict=True))
        targets = self._returns(values, best, regret)
        true_risk = float(engine.block.tally[RISK].sum())
        return _Round(np.concatenate(inputs[:-1]), targets.ravel(), true_risk, float(risk.sum()))

    def _returns(self, values: Floats, best: Floats, regret: Floats) -> Floats:
        errors = (1 - 1 / (_DISCOUNT * self._life)) * best[1:] - values[:-1]
        # Their mean is the cost of a step, and values count only against each other.
        errors -= errors.mean()
        traces = (1 - 1 / (1 + _TRACE * self._life)) * (regret < self._gain)
        for step in reversed(range(len(errors) - 1)):
            errors[step] += traces[step + 1] * errors[step + 1]
        targets = values[:-1] + errors
        return np.asarray(targets - targets.mean())


class _Network:
    """It works on standardised inputs and on values in `unit`s. `layers` has both folded in."""

    def __init__(self, system: System, rng: np.random.Generator, unit: float) -> None:
        drawn = [
            rng.normal(0, rows**-0.5, (rows, columns)) for rows, columns in layer_shapes(system)
        ]
        drawn[-1][:] = 0.0
        self._layers = [weights.astype(np.float32) for weights in drawn]
        self._trainer = Trainer(self._layers, torch.relu, _UPDATES)
        self._unit = unit
        self._mean: Any = None

    def fit(self, rounds: Any, step_size: float, rng: np.random.Generator) -> None:
        inputs: Any = np.concatenate([each.inputs for each in rounds])
        if self._mean is None:
            self._mean = inputs.mean(axis=0)
            self._scale = inputs.std(axis=0) + 0.05
        inputs = (inputs - self._mean) / self._scale
        targets = np.concatenate([each.targets for each in rounds]) / self._unit
        self._trainer.fit(inputs, np.ones((len(targets), 1)), targets, step_size, rng)

    def layers(self) -> tuple[Any, ...]:
        first, second, last = (weights.copy() for weights in self._layers)
        for weights in (first, last):
            of_inputs = weights[-1 - len(self._mean) : -1]
            of_inputs /= self._scale[:, None]
            weights[-1] -= self._mean @ of_inputs
        return first, second, last * np.float32(self._unit)
