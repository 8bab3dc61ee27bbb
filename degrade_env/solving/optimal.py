"""The policy that `solve` returns: a table of values, or an approximation in its place.

A table is played by one-step lookahead. The policy takes the action with the least price plus value
of the post-decision state, which is the wear that the action leaves. A value is a cost still to
come, so less is better. Dynamic programming finds the table, for two or three slots. Otherwise
another policy stands in, and this class only passes the calls on to it.

Arrays of wear and drift are [copy, slot]. Sorting each copy's slots by `fastest_first` puts them in
the order of the table's axes.
"""

import functools
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy.ndimage import map_coordinates

from degrade_env.model.acting.decision import action_prices, every_decision
from degrade_env.model.acting.moves import sources
from degrade_env.model.acting.renewal import shows_failure
from degrade_env.model.comparison import differences
from degrade_env.model.dynamics import REALLOCATE, REPLACE, fastest_first
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate
from degrade_env.policies.base import BuiltInPolicy, Controller
from degrade_env.policies.sight import read_observations
from degrade_env.solving import archive
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.checks import InputError
from degrade_env.support.files.storage import PathLike


@dataclass(frozen=True, eq=False)
class OptimalPolicy(BuiltInPolicy):
    """The policy that `solve` returns. It can be called on an observation or a batch of them.

    From the exact method, `values` holds the relative cost of starting an interval at each
    combination of `nodes`, with an axis for each slot from the fastest to the slowest. From the
    approximate one both are empty, and `approximation` is the fitted policy or a tuned heuristic.

    Attributes:
        system: the one that it was solved for.
        nodes: the grid's wear levels.
        values: on that grid, the cost to come, less that from new parts.
        approximation: what plays if there is no grid.
    """

    system: System
    nodes: Floats = field(repr=False)
    values: Floats = field(repr=False)
    approximation: BuiltInPolicy | None = field(default=None, repr=False)

    def __call__(self, observation: Any) -> Any:
        if self.has_memory:
            raise InputError(
                "this policy remembers earlier readings. Call policy.bind(policy.system) once "
                "for each episode, and give the result every inspection"
            )
        return self.bind(self.system)(observation)

    @property
    def has_memory(self) -> bool:
        return self.remembers_on(self.system)

    def remembers_on(self, system: System) -> bool:
        """Whether its actions on this system depend on earlier readings. A table's never do."""
        return self.approximation is not None and self.approximation.remembers_on(system)

    @property
    def renews_parts(self) -> bool:
        """Whether it chooses which parts to renew, and so gives a row as its action."""
        if self.approximation is not None:
            return self.approximation.renews_parts
        return self.system.renews_parts

    def save(self, path: PathLike) -> None:
        """Write a NumPy archive of plain arrays, with no pickle in it."""
        archive.write(path, self.system, self.nodes, self.values, self.approximation)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        return cls(*archive.read(path))

    def fits(self, system: System) -> bool:
        """Whether the policy plays on this system.

        A table plays on any system of its size, and an approximation only on its own.
        """
        return not self._differences(system)

    def controller(self, system: System) -> Controller:
        if system.size != self.system.size:
            raise InputError(f"this policy is for {self.system.size} slots, not {system.size}")
        differing = self._differences(system)
        if differing:
            raise InputError(
                f"this policy was solved for another system, with other {', '.join(differing)}. "
                "Solve this one: degrade solve SYSTEM --out FILE"
            )
        if self.approximation is not None:
            return self.approximation.controller(system)
        if self.renews_parts:
            # This refuses a system that can only replace all its parts together.
            self.require_actions(system)
            return functools.partial(self._by_part, system)
        prices = action_prices(self.system)

        def control(observations: Any) -> Integers:
            wear, drift = read_observations(system, observations)
            order = fastest_first(drift)
            # `sources` gives, for each slot, the one whose part a reallocation brings there.
            reallocated = np.take_along_axis(wear, sources(system, wear, drift), axis=1)
            in_place_value = self._value_at(np.take_along_axis(wear, order, axis=1))
            reallocated_value = self._value_at(np.take_along_axis(reallocated, order, axis=1))
            # An action's number is its index here: 0 does nothing, 1 reallocates and 2 replaces.
            # Replacing leaves new parts, whose value is 0.
            totals_by_action = [
                in_place_value,
                prices[REALLOCATE] + reallocated_value,
                np.full(len(wear), prices[REPLACE]),
            ]
            return np.asarray(np.argmin(totals_by_action, axis=0))

        return control

    def controller_from(self, system: System, known: Estimate, is_current: bool) -> Controller:
        """A controller for episodes that are under way. A table needs nothing of their past.

        `known` is the filter's estimate of their parts. With `is_current` it has taken in the
        readings that the policy is next asked about, and otherwise it is from an interval before.
        """
        if self.approximation is None:
            return self.controller(system)
        return self.approximation.controller_from(system, known, is_current)

    def _by_part(self, system: System, observations: Any) -> Integers:
        """The table's actions where parts are renewed singly: the least price plus value."""
        wear, drift = read_observations(system, observations)
        # The table's values are in the prices that it was solved for, so the actions' must be too.
        at_solved_prices = system.replace(costs=self.system.costs)
        # A decision is a plan: flags for the slots that are `renewed`, and whether it then `moves`.
        decisions = every_decision(at_solved_prices)
        order = fastest_first(drift)
        failed = shows_failure(system, wear)
        totals = []
        for decision in decisions:
            after = np.take_along_axis(np.where(decision.renewed, 0.0, wear), order, axis=1)
            if decision.moves:
                # The fastest slot comes first, and gets the least worn part. Such a table has just
                # two slots, so if parts can move at all they are in one group.
                after = np.sort(after)
            total = decision.price(at_solved_prices) + self._value_at(after)
            leaves_failed_parts = (failed & ~decision.renewed).any(axis=1)
            totals.append(np.where(leaves_failed_parts, np.inf, total))
        actions = np.array([decision.as_actions(system) for decision in decisions], np.int64)
        return np.asarray(actions[np.argmin(totals, axis=0)])

    def _value_at(self, wear: Floats) -> Floats:
        """The table, interpolated linearly at each row of wear. The fastest slot comes first.

        The nodes are evenly spaced. Wear beyond them takes the value at the table's edge.
        """
        spacing = self.nodes[1] - self.nodes[0]
        positions = (wear - self.nodes[0]) / spacing
        return np.asarray(map_coordinates(self.values, positions.T, order=1, mode="nearest"))

    def _differences(self, system: System) -> list[str]:
        """The fields of a system that keep the policy from playing on it."""
        if self.approximation is None and system.size == self.system.size:
            return []
        return differences(self.system, system)
