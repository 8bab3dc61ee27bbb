"""Rollout (Tesauro and Galperin, 1996): judging a plan by simulating what follows from it.

A *future* is one simulated run from the present inspection. It draws the parts from what is known
of them, carries out the plan, and from then on follows the policy. All plans meet the same random
numbers. With c_p and c_c the prices of a replacement and of a failure, a future costs

    Σ_t w_t (price of step t's moves and new parts + (c_c − c_p) × its chance of a failure).

The weights w_t are 1 at first and then fall linearly to 0, so that it hardly matters where in a
cycle the last step lies. The price c_c includes new parts, so c_c − c_p is what a failure adds.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from degrade_env.advice.plans import parts_after
from degrade_env.model.acting.decision import Decision
from degrade_env.model.dynamics import Action
from degrade_env.model.observation import layout_of
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate, at_face_value, draw_parts
from degrade_env.policies.base import Controller
from degrade_env.simulation.engine import Dynamics, Engine
from degrade_env.simulation.tally import RISK
from degrade_env.support.arrays import Floats, Integers

# The numbers below are round ones, chosen by judgement. They trade noise and bias against time.
# The work to aim for, counted as plans × futures × slots × the steps in one life.
_WORK = 2e6
# The limits on the futures of a lone plan. Several plans share the upper limit. The lower one falls
# only with the square root of their number, so that each keeps enough futures to be judged by.
_FEWEST_FUTURES = 200
_MOST_FUTURES = 4_000
# Costs are summed over this many lives.
_LIVES_COMPARED = 8
# The weights fall to 0 over the last so many of those lives.
_LIVES_FADING = 6
# Another plan must beat the policy's by this many standard errors, since the best of several is
# picked; and by this share of a replacement's price, which is more than rounding.
_CLEAR_LEAD = 3
_LEAST_LEAD = 1e-6

# The engine's `display.costs` has the last step's costs as [kind, future]. These are the rows of
# the reallocations and the planned replacements.
ACTION_COSTS = slice(0, 2)


@dataclass(frozen=True)
class PlanRollouts:
    """The simulated futures of some parts, after any plan.

    Attributes:
        parts: the filter's estimate of them before the plan. Each field has an entry for each slot.
        controller_from: gives the policy's controller, whose own filter starts from the estimate of
            the parts that a plan leaves.
    """

    system: System
    parts: Estimate
    controller_from: Callable[[Estimate], Controller]
    seed: int

    def cheapest(self, usual: Decision, others: Sequence[Decision]) -> Decision:
        """The policy's `usual` plan, unless one of the others is clearly cheaper.

        Advice asks this where parts are renewed singly, and the `others` pick other parts to renew.
        """
        futures = self.futures_for(plans=len(others))
        usual_costs = self.costs(usual, futures)
        gains = np.array([usual_costs - self.costs(plan, futures) for plan in others])
        # Each plan's mean gain over the usual one, less some standard errors: a lower bound on it.
        sure_gains = gains.mean(axis=1) - _CLEAR_LEAD * gains.std(axis=1) / math.sqrt(futures)
        if sure_gains.max() > _LEAST_LEAD * self.system.costs.preventive:
            return others[int(sure_gains.argmax())]
        return usual

    def futures_for(self, plans: int) -> int:
        """How many futures each of so many plans can have."""
        affordable = _WORK / (self.system.life * self.system.size * plans)
        return int(np.clip(affordable, _FEWEST_FUTURES / math.sqrt(plans), _MOST_FUTURES / plans))

    def costs(self, plan: Decision, futures: int) -> Floats:
        """The weighted cost of each future of a plan."""
        prices = self.system.costs
        steps = self.play(plan, futures, conditional=True)
        total = np.zeros(futures)
        for weight, (engine, _) in zip(_weights(self.system), steps, strict=False):
            action_costs = engine.display.costs[ACTION_COSTS].sum(axis=0)
            if not self.system.renews_parts:
                # Where parts go together, a breakdown renews them without an action, so their price
                # is added here. `failed` is 1 in the futures that have just broken down.
                action_costs += prices.preventive * engine.block.failed
            # The tally sums each future's chances of a failure, so it is cleared after each step.
            risk_costs = (prices.corrective - prices.preventive) * engine.block.tally[RISK]
            total += weight * (action_costs + risk_costs)
            engine.block.tally[RISK] = 0.0
        return total

    def play(
        self, plan: Decision, futures: int, conditional: bool = False
    ) -> Iterator[tuple[Engine, Integers]]:
        """After each step, without end: the engine, and the policy's next action in each future.

        With `conditional`, the engine also tallies each step's chance of a failure.
        """
        system = self.system
        rng = np.random.default_rng(self.seed)
        engine = self._start_engine(futures, conditional, rng)
        # With hidden rates, an observation also has their posterior. The policy was made for known
        # rates, so it is shown only the columns of the readings and of any ages.
        layout = layout_of(system)
        shown = np.r_[layout.readings, layout.ages]
        controller = self.controller_from(parts_after(system, self.parts, plan))
        actions = np.array([plan.as_actions(system)] * futures)
        while True:
            # `step` takes the noise as [future, draw], which is the engine's own shape reversed.
            normals = rng.standard_normal(engine.block.normals.shape[::-1])
            observations = engine.step(actions, normals)
            actions = controller(observations[:, shown])
            yield engine, actions

    def _start_engine(self, futures: int, conditional: bool, rng: np.random.Generator) -> Engine:
        """An engine with a copy for each future, whose parts are drawn from their estimate."""
        system = self.system
        parts = self.parts
        every_copy = slice(None)
        engine = Engine(Dynamics(system, conditional=conditional), futures)
        engine.restart(every_copy, rng)
        # Each part takes two normals, one for its wear and one for its factor.
        wear, factors = draw_parts(parts, rng.standard_normal((2, futures, system.size)))
        engine.set_wear(every_copy, wear, np.tile(parts.age, (futures, 1)), factors)
        if parts.wear_variance.any() and system.reading_error:
            # The engine reallocates by its readings, [slot, copy], which `set_wear` has made exact.
            # The plan's moves must go by the estimates, whatever the true wear is in a future.
            engine.block.readings[:] = parts.wear[:, None]
        return engine


def long_run_cost(
    system: System, controller_from: Callable[[Estimate], Controller], runs: int, seed: int
) -> float:
    """A policy's rough cost per unit of time, from rollouts that start with new parts."""
    new_parts = at_face_value(system, np.zeros(system.size))
    rollouts = PlanRollouts(system, new_parts, controller_from, seed)
    costs = rollouts.costs(Decision.of_action(system, Action.NOTHING), runs)
    # In the long run, parts are on average halfway through their life. A start with new ones puts
    # off every renewal by half a life, so those steps are taken off the time that the costs cover.
    steps = _weights(system).sum() - system.life / 2
    return float(costs.mean() / (steps * system.interval))


def _weights(system: System) -> Floats:
    """w_t, the weight of each step's cost."""
    # One step is added, so that even a life shorter than an interval gets several steps.
    life = system.life + 1
    steps_left = np.arange(_LIVES_COMPARED * life, 0, -1)
    return np.minimum(1, steps_left / (_LIVES_FADING * life))
