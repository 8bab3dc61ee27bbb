"""A system as a list of stages, and a block of its copies for them to work on.

A `Call` is a compiled stage with the struct that it works on. A step is the calls of `acting`, then
those of `wearing`, and for a caller in Python those of `showing`. The engine draws no noise for the
wear: its caller supplies each step's independent standard *normals*.

`block.parts` is [column, slot, copy], and holds all that moves with a part. Its columns are the
reading, the true wear if that is another number, any filter's estimate, and any age and factor.
`block.wear`, `block.ages` and the like are views of it. Every column is 0 for a new part.
"""

import copy
import functools
from typing import Any, NamedTuple

import numpy as np

from degrade_env.model.acting.carrying import carrying_out, make_carried, renew
from degrade_env.model.features import Feature
from degrade_env.model.methods import CONJUGATE_POSTERIOR, SIMULATION
from degrade_env.model.observation import description_of, layout_of, observation_bounds
from degrade_env.model.system import System
from degrade_env.model.wear import tracker
from degrade_env.model.wear.belief import Belief, draw_drifts, make_learner
from degrade_env.model.wear.exposure import make_parts
from degrade_env.model.wear.increments import make_table
from degrade_env.model.wear.risk import make_risk_model
from degrade_env.simulation.block import make_block
from degrade_env.simulation.driver import Driver
from degrade_env.simulation.stages import inspection, visits
from degrade_env.simulation.stages import parts as stages
from degrade_env.simulation.stages.ageing import grow_older, make_exposure
from degrade_env.simulation.stages.display import Display, charge, make_display, show
from degrade_env.simulation.stages.increments import (
    Mixing,
    correlating,
    finding_rungs,
    gaining,
    make_law,
)
from degrade_env.simulation.stages.learning import Posterior, make_posterior
from degrade_env.simulation.stages.rate_filter import (
    RateFilter,
    columns_for_learning,
    make_rate_filter,
)
from degrade_env.simulation.stages.risk import counting_risk
from degrade_env.support.arrays import Floats, Integers, Observations
from degrade_env.support.checks import InputError
from degrade_env.support.native.compiling import Call
from degrade_env.support.native.structs import zeros


class Dynamics:
    """What is worked out once for a system, and shared by all its blocks.

    Args:
        belief: draw hidden rates from this, in place of the system's prior.
        conditional: count each step's chance of failure.
        singly: whether actions renew single parts, if not as the system says. If they do not, a
            breakdown renews all the parts there and then.
        described: end each observation with the system's *description*: its drifts and spreads
            over D, its prices as shares of their sum, and D.

    Attributes:
        learner: the prior of hidden rates, or None if they are known.
        table: the quantiles of a skewed law, or None under Wiener's.
        mix, root: the stage that correlates the slots' normals, and its Cholesky factor.
        parts: how parts age and differ, or None if they do neither.
        filters_rates: whether hidden rates need a Kalman filter, as increments are not seen
            exactly. Otherwise they have a conjugate posterior.
        filter_columns: how many numbers a filter keeps for each part, or 0 without one.
    """

    def __init__(
        self,
        system: System,
        belief: Belief | None = None,
        conditional: bool = False,
        singly: bool | None = None,
        *,
        described: bool = False,
    ) -> None:
        SIMULATION.require(system)
        if belief is not None and system.pays_to_inspect:
            raise InputError("costs.inspect cannot go with a belief, as with any hidden rates")
        self.singly = system.renews_parts if singly is None else singly
        self.system = system
        self.learner = make_learner(system, belief)
        self.features = system.features
        self.table = make_table(system, self.learner)
        self.mix, self.root = correlating(system)
        self.risk_model = make_risk_model(system) if conditional else None
        self.parts = make_parts(system) if system.part_fields else None
        self.layout = layout_of(system, rates=self.learner is not None)
        self.bounds = observation_bounds(system, self.learner)
        self.description = description_of(system) if described else np.empty(0)
        self.filters_rates = self.learner is not None and not CONJUGATE_POSTERIOR.takes(system)
        self.filter_columns = tracker.COLUMNS if system.pays_to_inspect else 0
        if self.filters_rates:
            self.filter_columns = columns_for_learning(system)

    @property
    def hides_parts(self) -> bool:
        """Whether an observation leaves some of a part's wear or pace unknown."""
        system = self.system
        return bool(system.reading_error or system.part_variation or system.pays_to_inspect)

    def with_tracking(self) -> "Dynamics":
        """The same with a Kalman filter for what the parts hide.

        A planner needs it to *resample* a saved state: to draw the hidden wear and factors afresh,
        given the readings.
        """
        if not self.hides_parts:
            return self
        tracked = copy.copy(self)
        tracked.filter_columns = self.filter_columns or tracker.COLUMNS
        return tracked

    @property
    def observation_bounds(self) -> tuple[Observations, Observations]:
        # A description's entries are mostly shares. Bounding each by 0 and at least 1 gives nearly
        # all systems the same observation space.
        described = np.array([np.zeros_like(self.description), np.maximum(self.description, 1)])
        low, high = np.hstack([self.bounds, described]).astype(np.float32)
        return low, high


class Occupancy(NamedTuple):
    """Where some of an environment's `copies` are held: in which `lanes` of which engine.

    An environment that plays a mixture of systems has an engine for each. A *lane* is a copy's
    index in its engine's block, which then need not be its index in the environment.
    """

    engine: "Engine"
    copies: Any
    lanes: Any


class Engine:
    """Copies of a system, new at first. With hidden rates, they need a `restart` to draw them."""

    def __init__(self, dynamics: Dynamics, copies: int) -> None:
        self.dynamics = dynamics
        self.system = dynamics.system
        system = dynamics.system
        learner = dynamics.learner
        self.block = block = make_block(
            system,
            copies,
            hidden_rates=learner is not None,
            singly=dynamics.singly,
            filter_columns=dynamics.filter_columns,
        )
        # The struct of the stages that renew and reallocate the parts, with all their columns.
        self._carried = make_carried(
            system, block.parts, len(block.parts), block.order, block.actions, block.renewing
        )
        # The mean and the spread of each part's coming increment, given its age and its factor.
        self._exposure = make_exposure(block, dynamics.parts) if dynamics.parts else None
        self.posterior: Posterior | RateFilter | None = None
        if learner and dynamics.filters_rates:
            self.posterior = make_rate_filter(block, learner, system, self.visit.idle)
        elif learner:
            self.posterior = make_posterior(block, learner, system.interval)
        self._inspecting: inspection.Inspecting | None = None
        if system.pays_to_inspect:
            deviations = zeros(system.size, copies)
            self._inspecting = inspection.Inspecting(
                self.visit, self._exposure, system.part_variation, deviations
            )

    @functools.cached_property
    def visit(self) -> visits.Visit:
        """The struct of the stages for single renewals, paid readings and tolerated failures.

        A system's `tolerated` is how many parts can have failed without a breakdown. The struct's
        `idle` marks the parts that had failed before the interval.
        """
        return visits.make_visit(self.block, self.system)

    def acting(self) -> list[Call]:
        """The stages that carry out the block's actions."""
        block = self.block
        calls: list[Call] = [(stages.take_actions, block)]
        if self.dynamics.singly:
            calls = [(visits.take_part_actions, self.visit)]
        elif self.system.pays_to_inspect:
            calls.append((inspection.ask_for_every_reading, self.visit))
        return [*calls, *carrying_out(self._carried)]

    def wearing(self) -> list[Call]:
        """The stages of the interval that follows, once the block holds its normals."""
        block = self.block
        dynamics = self.dynamics
        system = self.system
        calls: list[Call] = [(dynamics.mix, Mixing(block, dynamics.root))]
        if self._exposure:
            calls.append((grow_older, self._exposure))
        law = make_law(block, dynamics.table, self._exposure)
        # A rung is the row of the law's table that fits an increment's variation.
        calls += finding_rungs(law)
        if dynamics.risk_model:
            calls += counting_risk(law, dynamics.risk_model, system.tolerated)
        calls.append(gaining(law))
        if system.tolerated:
            calls.append((visits.stop_failed_parts, self.visit))
        calls.append((stages.wear_out, block))
        if self._inspecting:
            calls.append((inspection.inspect, self._inspecting))
        elif system.reading_error:
            calls.append((stages.read, block))
        if Feature.INSPECTION_PRICE in dynamics.features:
            calls.append((stages.count_every_reading, block))
        if self.posterior:
            calls += self.posterior.learning()
        # A filter that no stage above updates was added by `with_tracking`, and gets its own stage.
        if dynamics.filter_columns and not (self._inspecting or dynamics.filters_rates):
            following = inspection.Following(block, self._exposure, system.part_variation)
            calls.append((inspection.follow, following))
        if dynamics.singly or system.tolerated:
            calls.append((visits.announce_failures, self.visit))
        else:
            calls.append((stages.mark_failures, block))
        # Where the parts go together, a breakdown renews them at once. Otherwise the next action
        # does.
        return calls if dynamics.singly else [*calls, (renew, self._carried)]

    @property
    def estimates(self) -> Floats:
        """What an observation shows of a filter, as [row, copy]. `estimating` updates it.

        That is the wear's standard deviations under paid inspection, or else the posterior means
        and standard deviations of any hidden rates.
        """
        if self._inspecting:
            return self._inspecting.deviations
        return self.posterior.shown if self.posterior else np.empty((0, 0))

    def estimating(self) -> list[Call]:
        if self._inspecting:
            return [(inspection.show_deviations, self._inspecting)]
        return self.posterior.showing() if self.posterior else []

    def showing(self) -> list[Call]:
        """The stages that fill the display's observations."""
        return [*self.estimating(), (show, self.display)]

    @functools.cached_property
    def display(self) -> Display:
        dynamics = self.dynamics
        return make_display(
            self.block,
            self.estimates,
            dynamics.layout,
            dynamics.bounds,
            dynamics.description,
            self.system,
            dynamics.singly,
        )

    def playing(self) -> list[Call]:
        """The stages of a step for a caller who reads the observations and the costs."""
        return [*self.acting(), *self.wearing(), *self.showing(), (charge, self.display)]

    @functools.cached_property
    def _driver(self) -> Driver:
        return Driver(self.playing())

    def take(self, actions: Integers) -> None:
        """Set the next step's actions: each copy's integer, or its row."""
        block = self.block
        if self.dynamics.singly:
            # A row has a request for each slot, and last whether to reallocate.
            block.renewing[:] = actions.T[:-1]
            block.actions[:] = actions.T[-1]
        else:
            block.actions[...] = actions

    def step(self, actions: Integers, normals: Floats) -> Observations:
        """Act, wear for one interval, and observe. `normals` has a row for each copy."""
        self.take(actions)
        self.block.normals[:] = normals.T
        self._driver.run()
        return self.display.observations.copy()

    def observe(self) -> Observations:
        for stage, struct in self.showing():
            stage(struct)
        return self.display.observations.copy()

    def occupancy(self, copies: Any = slice(None)) -> list[Occupancy]:
        """Where these copies are held. Only a mixture of systems holds them elsewhere."""
        return [Occupancy(self, copies, copies)]

    def lane_of(self, copy: int) -> tuple["Engine", int]:
        """`occupancy` for one copy."""
        return self, copy

    def restart(self, copies: Any, rates: np.random.Generator | Floats | None) -> None:
        """Begin an episode in some copies, given as a slice, a mask or a list.

        `rates` is where any hidden ones come from: a generator, or a row of drifts for each copy.
        With None, the drifts and the belief stay as they are.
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
        """Give each of these copies a row of `wear`. The readings are then exact.

        Without `ages`, parts are as old as an average one with that wear. Without `factors`, they
        draw theirs as new ones do.
        """
        block = self.block
        block.wear[:, copies] = block.readings[:, copies] = wear.T
        if self.dynamics.filter_columns:
            block.parts[block.filter_column + tracker.WEAR][:, copies] = wear.T
        if len(block.ages):
            ages = self.system.curve.age_at(wear) if ages is None else ages
            block.ages[:, copies] = ages.T
            block.true_ages[:, copies] = ages.T
            block.mean_wear[:, copies] = self.system.curve.wear_at(ages).T
            # A factor of 0 stands for one that is yet to be drawn.
            block.factors[:, copies] = 0.0 if factors is None else factors.T

    def take_parts_of(self, other: "Engine") -> None:
        """Carry on with another engine's parts, when a system is changed during an episode.

        The two systems' observations must have the same layout.
        """
        old = other.block
        new = self.block
        ages = old.true_ages.T if len(old.ages) else None
        keeps_factors = self.system.part_variation == other.system.part_variation > 0
        self.set_wear(slice(None), old.wear.T, ages, old.factors.T if keeps_factors else None)
        # `ages` are those that are shown. With a filter they are its estimates, not the true ones.
        new.ages[:] = old.ages
        # Unless the true wear is column 0, the readings are other numbers and are copied too.
        if new.wear_column:
            new.readings[:] = old.readings
        if self.dynamics.filter_columns and other.dynamics.filter_columns:
            estimates = old.parts[old.filter_column :][: tracker.COLUMNS]
            new.parts[new.filter_column :][: tracker.COLUMNS] = estimates
            if not keeps_factors:
                # The factors will be drawn anew, so what was learnt of the old ones is void.
                # These columns are counted from a new part's values, so 0 restores the prior.
                for column in (tracker.FACTOR, tracker.FACTOR_VARIANCE, tracker.COVARIANCE):
                    new.parts[new.filter_column + column] = 0.0
        if self.system.renews_parts:
            new.failed[:] = old.failed

    def belief(self, copy: int) -> Belief | None:
        return self.posterior.belief(self.system, copy) if self.posterior else None
