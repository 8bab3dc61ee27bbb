"""What a policy sees of a block of copies: straight from the engine, or from observations."""

from typing import Any, NamedTuple

import numpy as np

from degrade_env.model.acting.moves import slot_order
from degrade_env.model.observation import layout_matching, layout_of
from degrade_env.model.system import System
from degrade_env.support.arrays import Floats, Integers

# This stands for an array that the system does not have.
NOT_SHOWN = np.empty((0, 0))


class Sight(NamedTuple):
    """The arrays that a policy reads: [slot, copy], or empty where the system has no such thing.

    With hidden rates, `estimates` has each slot twice: all the posterior means, and then all the
    standard deviations. `order` alone is [copy, rank], and its entries are slots.

    Attributes:
        readings, estimates, ages: the pieces of an observation. The estimates are the wear's
            standard deviations under paid inspection, or else the posterior of hidden rates.
        order: each group's slots, fastest first: one row, or with hidden rates one for each copy.
        expected: with hidden rates, the drift's posterior mean.
        marks: where a policy that renews single parts writes keep, renew or read for each slot.
        ages_are_guessed: whether the observations had no ages, so that the readings give them.
    """

    readings: Floats
    estimates: Floats
    ages: Floats
    order: Integers
    expected: Floats
    marks: Integers | None
    ages_are_guessed: bool = False


class Observed:
    """A `Sight` that is filled from batches of observations of one shape, [copy, entry].

    It serves a compiled policy that is called from Python. With `marks`, it has room for those.
    `rate_deviations` is the part of its estimates that holds the rates' standard deviations.
    """

    def __init__(self, system: System, shape: tuple[int, ...], marks: bool) -> None:
        self.shape = shape
        self._system = system
        # The observations' width tells whether they show the rates' posterior, and the ages.
        given = layout_matching(system, shape)
        self._given = given
        # The ages come last. The observations may leave them out, but `rows` has room for them.
        whole = layout_of(system, rates=given.has_rates)
        size = system.size
        copies = shape[0]
        # [entry, copy]. The sight's readings, estimates and ages are views, which `fill` updates.
        rows = np.empty((whole.width, copies))
        self._rows = rows
        self.rate_deviations = rows[whole.rate_deviations]
        self.sight = Sight(
            readings=rows[whole.readings],
            estimates=rows[whole.estimates],
            ages=rows[whole.ages],
            order=np.tile(slot_order(system, system.drift), (copies if given.has_rates else 1, 1)),
            expected=np.empty((size, copies)) if given.has_rates else NOT_SHOWN,
            marks=np.zeros((size, copies), np.int64) if marks else None,
            ages_are_guessed=whole.has_ages and not given.has_ages,
        )

    def fill(self, observations: Any) -> None:
        system = self._system
        sight = self.sight
        self._rows[: self.shape[1]] = observations.T
        if len(sight.expected):
            sight.expected[:] = self._rows[self._given.rate_means] * system.interval
            sight.order[:] = slot_order(system, sight.expected.T)
        if sight.ages_are_guessed:
            # Each part is given the age at which the ageing curve reaches its reading.
            sight.ages[:] = system.curve.age_at(sight.readings)


def read_observations(system: System, observations: Any) -> tuple[Floats, Floats]:
    """The wear and the drift, as [copy, slot]. The drift is the posterior mean, if shown."""
    seen = np.asarray(observations, dtype=np.float64)
    layout = layout_matching(system, seen.shape)
    wear = np.ascontiguousarray(seen[:, layout.readings])
    if not layout.has_rates:
        return wear, np.tile(system.drift, (len(seen), 1))
    return wear, np.ascontiguousarray(seen[:, layout.rate_means]) * system.interval
