"""The futures of the parts that were read: when the next visits come, and what plans cost."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from degrade_env.advice.plans import parts_after
from degrade_env.model.acting.decision import Decision
from degrade_env.model.dynamics import REALLOCATE, REPLACE, Action
from degrade_env.model.observation import layout_of
from degrade_env.model.system import MAX_LIFE, System
from degrade_env.model.wear.estimate import Estimate, at_face_value, draw_parts
from degrade_env.policies.base import Controller
from degrade_env.simulation.engine import Dynamics, Engine
from degrade_env.simulation.tally import RISK
from degrade_env.support.arrays import Floats, Integers

# Futures to simulate: as many as take this many steps of a slot, within these limits.
_WORK = 2e6
_FEWEST = 200
_MOST = 4_000
# Futures that outlast this many average lives are cut short, and count as endless.
_LIVES = 20
_QUANTILES = (0.025, 0.5, 0.975)
# Plans are compared over so many lives, of which the later count less and less, so that it hardly
# matters where in a cycle the last one ends. One must be the cheaper by so many standard errors.
_COMPARED = 8
_FADING = 6
_CLEARLY = 3


@dataclass(frozen=True)
class Forecast:
    """When something comes, counted from now in the system's unit of time.

    Attributes:
        chance: that it comes at all with these parts.
        median: if it does. The interval holds 95% of the futures.
        interval: it holds 95% of the futures.
    """

    chance: float
    median: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class Futures:
    """Those that follow from a plan. Every plan meets the same noise.

    Attributes:
        later: gives the policy as it stands with the parts that a plan leaves.
    """

    system: System
    known: Estimate
    later: Callable[[Estimate], Controller]
    seed: int

    def forecast(self, plan: Decision) -> tuple[Forecast | None, Forecast]:
        """The next reallocation, and the next renewal of any part or a failure."""
        # Quantiles in whole inspections take fewer futures than a comparison of costs.
        count = self._count(2)
        system = self.system
        running = np.ones(count, bool)
        (moved, ended) = np.full((2, count), np.inf)
        steps = range(1, min(round(_LIVES * (system.life + 5)), 3 * MAX_LIFE))
        for step, (engine, actions) in zip(steps, self._play(plan, count), strict=False):
            if actions.ndim > 1:
                actions = np.where(actions[:, :-1].any(axis=1), REPLACE, actions[:, -1])
            ends = running & ((engine.block.failed != 0) | (actions == REPLACE))
            ended[ends], running = step, running & ~ends
            moved[running & (actions == REALLOCATE) & np.isinf(moved)] = step
            if not running.any():
                break
        moves = moved[np.isfinite(moved)]
        next_move = _summary(moves * system.interval, len(moves) / count) if len(moves) else None
        return next_move, _summary(ended * system.interval, 1.0)

    def cheapest(self, usual: Decision, others: Sequence[Decision]) -> Decision:
        """Rollout (Tesauro and Galperin, 1996), which keeps the usual plan unless it is beaten."""
        count = self._count(len(others))
        base = self._costs(usual, count)
        gains = np.array([base - self._costs(plan, count) for plan in others])
        sure = gains.mean(axis=1) - _CLEARLY * gains.std(axis=1) / math.sqrt(count)
        return others[sure.argmax()] if sure.max() > 1e-6 * self.system.costs.preventive else usual

    @classmethod
    def long_run_cost(
        cls, system: System, later: Callable[[Estimate], Controller], count: int, seed: int
    ) -> float:
        """Per unit of time, roughly: from new parts, and over a few lives."""
        futures = cls(system, at_face_value(system, np.zeros(system.size)), later, seed)
        costs = futures._costs(Decision.of_action(system, Action.NOTHING), count)
        # New parts are half a life ahead of those in the long run.
        steps = futures._weights.sum() - system.life / 2
        return float(costs.mean() / (steps * system.interval))

    @property
    def _weights(self) -> Floats:
        life = self.system.life + 1
        return np.minimum(1, np.arange(_COMPARED * life, 0, -1) / (_FADING * life))

    def _costs(self, plan: Decision, count: int) -> Floats:
        costs = self.system.costs
        weights = self._weights
        total = np.zeros(count)
        for weight, (engine, _) in zip(weights, self._play(plan, count, True), strict=False):
            risk = (costs.corrective - costs.preventive) * engine.block.tally[RISK]
            total += weight * (engine.display.costs[:2].sum(axis=0) + risk)
            engine.block.tally[RISK] = 0.0
        return total

    def _count(self, plans: int) -> int:
        affordable = _WORK / (self.system.life * self.system.size * plans)
        return int(np.clip(affordable, _FEWEST / math.sqrt(plans), _MOST / plans))

    def _play(
        self, plan: Decision, count: int, conditional: bool = False
    ) -> Iterator[tuple[Engine, Integers]]:
        """After each step, the engine and the policy's next actions."""
        system = self.system
        known = self.known
        rng = np.random.default_rng(self.seed)
        engine = Engine(Dynamics(system, conditional=conditional), count)
        engine.restart(slice(None), rng)
        wear, factors = draw_parts(known, rng.standard_normal((2, count, system.size)))
        engine.set_wear(slice(None), wear, np.tile(known.age, (count, 1)), factors)
        if known.wear_variance.any() and system.reading_error:
            engine.block.readings[:] = known.wear[:, None]
        # The policy is the nominal system's, so it is not shown the rates.
        layout = layout_of(system)
        shown = np.r_[layout.readings, layout.ages]
        control = self.later(parts_after(system, known, plan))
        actions = np.array([plan.as_actions(system)] * count)
        while True:
            observed = engine.step(actions, rng.standard_normal(engine.block.normals.shape[::-1]))
            actions = control(observed[:, shown])
            yield engine, actions


def _summary(times: Floats, chance: float) -> Forecast:
    low, median, high = np.quantile(times, _QUANTILES, method="inverted_cdf").tolist()
    return Forecast(chance, median, (low, high))
