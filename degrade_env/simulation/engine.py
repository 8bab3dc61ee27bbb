"""A system as a list of stages, and a block of its copies for them to work on."""

import functools
from typing import Any

import numpy as np

from degrade_env.model.system import System
from degrade_env.model.wear.belief import Belief, draw_drifts, make_learner, posterior
from degrade_env.model.wear.exposure import make_parts
from degrade_env.model.wear.increments import make_table
from degrade_env.model.wear.risk import make_risk_model
from degrade_env.simulation.block import make_block
from degrade_env.simulation.driver import Call, Driver
from degrade_env.simulation.stages import parts as stages
from degrade_env.simulation.stages import visits
from degrade_env.simulation.stages.ageing import Reckoning, grow_older, make_exposure, reckon_ages
from degrade_env.simulation.stages.display import (
    Display,
    charge,
    make_display,
    observation_bounds,
    show,
)
from degrade_env.simulation.stages.increments import Law, Mixing, correlating, gain
from degrade_env.simulation.stages.inspection import (
    DEVIATION,
    Inspecting,
    ask_for_every_reading,
    inspect,
)
from degrade_env.simulation.stages.learning import Posterior, learn, make_posterior, show_rates
from degrade_env.simulation.stages.risk import count_risk, make_risk
from degrade_env.support.arrays import Floats, Integers, Observations


class Dynamics:
    """What is worked out once for a system, and shared by all its blocks.

    Args:
        belief: draw hidden rates from this, in place of the system's prior.
        conditional: count each step's chance of failure.
        singly: whether actions renew single parts, if not as the system says. If they do not, a
            breakdown renews all the parts there and then.
    """

    def __init__(
        self,
        system: System,
        belief: Belief | None = None,
        conditional: bool = False,
        singly: bool | None = None,
    ) -> None:
        self.singly = system.renews_parts if singly is None else singly
        self.system, self.learner = system, make_learner(system, belief)
        self.table = make_table(system, self.learner)
        self.mix, self.root = correlating(system)
        self.risk_model = make_risk_model(system) if conditional else None
        self.parts = make_parts(system) if system.part_fields else None
        self.bounds = observation_bounds(system, self.learner)

    @property
    def observation_bounds(self) -> tuple[Observations, Observations]:
        low, high = self.bounds.astype(np.float32)
        return low, high


class Engine:
    """Copies of a system, new at first. With hidden rates, they need a `restart` to draw them."""

    def __init__(self, dynamics: Dynamics, copies: int) -> None:
        self.dynamics, self.system = dynamics, dynamics.system
        hidden = dynamics.learner is not None
        self.block = make_block(self.system, copies, hidden_rates=hidden, singly=dynamics.singly)
        self.posterior: Posterior | None = None
        if dynamics.learner:
            self.posterior = make_posterior(self.block, dynamics.learner, self.system.interval)

    @functools.cached_property
    def visit(self) -> visits.Visit:
        return visits.make_visit(self.block, self.system)

    def acting(self) -> list[Call]:
        """The stages that carry out the block's actions."""
        block = self.block
        calls: list[Call] = [(stages.take_actions, block)]
        if self.dynamics.singly:
            calls = [(visits.take_part_actions, self.visit)]
        elif self.system.pays_to_inspect:
            calls.append((ask_for_every_reading, self.visit))
        return [*calls, (stages.renew, block), (stages.reallocate_parts, block)]

    def wearing(self) -> list[Call]:
        """The stages of the interval that follows, once the block holds its normals."""
        block, dynamics, system = self.block, self.dynamics, self.system
        calls: list[Call] = [(dynamics.mix, Mixing(block, dynamics.root))]
        if exposure := make_exposure(block, dynamics.parts) if dynamics.parts else None:
            calls.append((grow_older, exposure))
        if model := dynamics.risk_model:
            risk = make_risk(block, dynamics.table, exposure, model, system.tolerated)
            calls.append((count_risk, risk))
        calls.append((gain, Law(block, dynamics.table, exposure)))
        if system.tolerated:
            calls.append((visits.stop_failed_parts, self.visit))
        calls.append((stages.wear_out, block))
        if system.pays_to_inspect:
            calls.append((inspect, Inspecting(self.visit, make_parts(system))))
        elif system.reading_error:
            calls.append((stages.read, block))
        if self.posterior and exposure:
            calls.append((reckon_ages, Reckoning(exposure, self.posterior)))
        if self.posterior and system.tolerated:
            calls.append(
                (visits.pass_over_idle_slots, visits.IdleSlots(self.visit, self.posterior))
            )
        if self.posterior:
            calls.append((learn, self.posterior))
        if dynamics.singly or system.tolerated:
            calls.append((visits.announce_failures, self.visit))
        else:
            calls.append((stages.mark_failures, block))
        return calls if dynamics.singly else [*calls, (stages.renew, block)]

    @property
    def estimates(self) -> Floats:
        """What follows the readings in an observation: their deviations, or the posterior."""
        if self.system.pays_to_inspect:
            return np.asarray(self.block.parts[DEVIATION])
        return self.posterior.shown if self.posterior else np.empty((0, 0))

    def showing_rates(self) -> list[Call]:
        return [(show_rates, self.posterior)] if self.posterior else []

    def showing(self) -> list[Call]:
        """The stages that fill the display's observations."""
        return [*self.showing_rates(), (show, self.display)]

    @functools.cached_property
    def display(self) -> Display:
        bounds, singly = self.dynamics.bounds, self.dynamics.singly
        rates = self.posterior.shown if self.posterior else np.empty((0, 0))
        return make_display(self.block, rates, bounds, self.system, singly)

    def playing(self) -> list[Call]:
        """The stages of a step for a caller who reads the observations and the costs."""
        return [*self.acting(), *self.wearing(), *self.showing(), (charge, self.display)]

    @functools.cached_property
    def _driver(self) -> Driver:
        return Driver(self.playing())

    def take(self, actions: Integers) -> None:
        """For the next step: each copy's integer or, if parts are renewed singly, its row."""
        block = self.block
        if self.dynamics.singly:
            block.renewing[:], block.actions[:] = actions.T[:-1], actions.T[-1]
        else:
            block.actions[...] = actions

    def step(self, actions: Integers, normals: Floats) -> Observations:
        """`normals` has a row for each copy."""
        self.take(actions)
        self.block.normals[:] = normals.T
        self._driver.run()
        return self.display.observations.copy()

    def observe(self) -> Observations:
        for stage, struct in self.showing():
            stage(struct)
        return self.display.observations.copy()

    def restart(self, copies: Any, rates: np.random.Generator | Floats | None) -> None:
        """Begin an episode in some copies, given as a slice, a mask or a list.

        `rates` is where any hidden ones come from: a generator, or a row of drifts for each copy.
        """
        block = self.block
        block.parts[..., copies] = block.tally[:, copies] = 0.0
        block.actions[copies] = block.failed[copies] = block.renewing[:, copies] = 0
        if self.posterior and rates is not None:
            if isinstance(rates, np.random.Generator):
                rates = draw_drifts(rates, self.posterior.learner, len(block.failed[copies]))
            self.posterior.restart(self.system, copies, rates)

    def set_wear(
        self, copies: Any, wear: Floats, ages: Floats | None = None, factors: Floats | None = None
    ) -> None:
        """From a row for each of these copies. The readings are then exact.

        Without `ages`, parts are as old as an average one with that wear. Without `factors`, they
        draw theirs as new ones do.
        """
        block = self.block
        block.wear[:, copies] = block.readings[:, copies] = wear.T
        if len(block.ages):
            ages = self.system.curve.age_at(wear) if ages is None else ages
            block.ages[:, copies] = block.true_ages[:, copies] = ages.T
            block.factors[:, copies] = 0.0 if factors is None else factors.T

    def belief(self, copy: int) -> Belief | None:
        if (known := self.posterior) is None:
            return None
        rates = known.expected[:, copy] / self.system.interval
        return posterior(self.system, known.learner, rates, int(known.steps[copy]))
