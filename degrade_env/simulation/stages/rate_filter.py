"""Learning hidden rates through the parts' trackers, where an increment cannot be seen exactly.

A difference of two readings will not do: the parts are placed by their readings, which selects
their errors and their factors. A Kalman filter's innovations have the mean 0 whatever was selected.

This is Friedland's two-stage filter, extended. Each part's tracker is conditional on
the drifts μ, and carries its *sensitivities*: how its wear, its factor and its age would change
with each of them. With v those of the wear, S the variance of an innovation r given μ, and P the
drifts' covariance,

    μ ← μ + P v r / (S + vᵀ P v),    P ← P − P v vᵀ P / (S + vᵀ P v).

The slots' noise is taken to be independent. A step's work for a slot grows with the square of the
slots that share a covariance, so a large system is cut into *pools*. A part that moves to another
pool takes its dependence on the first along as plain variance.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from degrade_env.model.acting.moves import slot_order
from degrade_env.model.dynamics import rank_slots
from degrade_env.model.system import System
from degrade_env.model.wear import tracker
from degrade_env.model.wear.belief import Belief, Learner
from degrade_env.model.wear.exposure import Parts, increment_between, make_parts, to_mean_wear
from degrade_env.model.wear.tracker import (
    AGE,
    COVARIANCE,
    FACTOR,
    FACTOR_VARIANCE,
    WEAR,
    WEAR_VARIANCE,
    gains,
    load,
    note_survival,
    observe,
    predict,
    store,
)
from degrade_env.simulation.block import Block
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import Call, helper, stage
from degrade_env.support.native.structs import Cube, IntMatrix, IntVector, Matrix, Struct, zeros

# A truck's wheels fit in one pool.
_LARGEST_POOL = 20
# After a tracker's columns, a part has its pool's number and then the sensitivities.
_POOL = tracker.COLUMNS
# The rows of `work`. The first two are three each: Λ at an age, with a point on either side of it.
_BEFORE = 0
_AFTER = 3
_SIDE, _EARLIER, _LATER, _MEAN, _INNOVATION, _WEIGHT, _GAIN, _FACTOR_GAIN, _ROWS = range(6, 15)
# Those points are √3 standard deviations out, and the square of their second difference counts by
# 1/18: the divided-difference filter of Nørgaard, Poulsen and Ravn (2000).
_SIDE_DEVIATIONS = math.sqrt(3)
_BEND_SHARE = 1 / 18
# As shares of the age.
_NEAREST_SIDE = 1e-4
_FARTHEST_SIDE = 0.9
# Under ageing or factors, one reading moves its slot's drift by at most this share.
_LONGEST_STEP = 0.5
# An estimate of a factor that is under this is mostly noise.
_LEAST_FACTOR = 0.1
# An innovation whose deviation is under this share of the drift is rounding error.
_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class RateFilter(Struct):
    """What each copy has learnt. A slot's *rank* is its place in `slots`.

    Attributes:
        slots, pool_ends: the slots pool by pool, and where each pool ends.
        of_wear, of_factor, of_age: the first column of each kind of sensitivity, or 0 if unused.
        idle: [slot, copy], the parts that had failed before the interval. Empty if none can have.
        expected: [slot, copy], the drift's posterior mean.
        covariance: [rank, member of its pool, copy].
        shown: the rates' means and then their deviations, for an observation.
        shifts, pulls: [member, copy], room for this step's change in μ, and for P v.
    """

    block: Block
    learner: Learner
    parts: Parts
    interval: float
    slots: IntVector
    pool_ends: IntVector
    of_wear: int
    of_factor: int
    of_age: int
    idle: IntMatrix
    expected: Matrix
    covariance: Cube
    shown: Matrix
    shifts: Matrix
    pulls: Matrix
    work: Matrix

    def restart(self, system: System, copies: Any, drifts: Floats) -> None:
        """Have these copies forget all, and give each a row of `drifts` as its true drift."""
        prior = self.learner.prior_drift
        root = self.learner.prior_root
        self.expected[:, copies] = prior[:, None]
        self.block.drift[:, copies] = drifts.T
        self.block.order[copies] = slot_order(system, prior)
        for ranks, members in self._pools():
            own = root[members] @ root[members].T
            self.covariance[ranks, : len(members), copies] = own[..., None]

    def learning(self) -> list[Call]:
        calls: list[Call] = [(filter_rates, self)]
        return [(change_pools, self), *calls] if len(self.pool_ends) > 1 else calls

    def showing(self) -> list[Call]:
        return [(show_filtered_rates, self)]

    def belief(self, system: System, copy: int) -> Belief:
        covariance = np.zeros((system.size, system.size))
        for ranks, members in self._pools():
            own = self.covariance[ranks, : len(members), copy]
            # Rounding can leave it a hair short of positive semi-definite.
            sizes, axes = np.linalg.eigh(own)
            covariance[np.ix_(members, members)] = (axes * sizes.clip(0)) @ axes.T
        return Belief(self.expected[:, copy] / self.interval, covariance / self.interval**2)

    def _pools(self) -> list[tuple[slice, Any]]:
        ends = itertools.pairwise([0, *self.pool_ends.tolist()])
        return [(slice(first, end), self.slots[first:end]) for first, end in ends]


def _pool_size(system: System) -> int:
    return math.ceil(system.size / math.ceil(system.size / _LARGEST_POOL))


def columns_for_learning(system: System) -> int:
    kinds = 1 + bool(system.part_variation) + bool(system.part_fields)
    return _POOL + 1 + kinds * _pool_size(system)


def make_rate_filter(block: Block, learner: Learner, system: System, idle: IntMatrix) -> RateFilter:
    size = system.size
    width = _pool_size(system)
    copies = block.copies
    of_wear = block.filter_column + _POOL + 1
    rates = RateFilter(
        block=block,
        learner=learner,
        parts=make_parts(system),
        interval=system.interval,
        slots=slot_order(system, learner.prior_drift),
        pool_ends=np.r_[width:size:width, size],
        of_wear=of_wear,
        of_factor=of_wear + 2 * width if system.part_variation else 0,
        of_age=of_wear + width if system.part_fields else 0,
        idle=idle,
        expected=zeros(size, copies),
        covariance=zeros(size, width, copies),
        shown=zeros(2 * size, copies),
        shifts=zeros(width, copies),
        pulls=zeros(width, copies),
        work=zeros(_ROWS, copies),
    )
    rates.restart(system, slice(None), block.drift.T)
    return rates


@helper
def _predict_linearly(rates: RateFilter, slot: int, own: int) -> None:
    """Take a slot's part through the interval, where parts neither age nor differ.

    `own` is the slot's place in its pool.
    """
    block = rates.block
    table = block.parts
    first = block.filter_column
    drift = rates.expected[slot]
    slot_variance = block.spread[slot] ** 2
    for copy in range(block.copies):
        table[first + WEAR, slot, copy] += drift[copy]
        table[first + WEAR_VARIANCE, slot, copy] += slot_variance
        table[first + AGE, slot, copy] += drift[copy]
        table[rates.of_wear + own, slot, copy] += 1


@helper
def _predict(rates: RateFilter, rank: int, own: int, members: int) -> None:
    """The same for parts that age or differ."""
    block = rates.block
    parts = rates.parts
    work = rates.work
    table = block.parts
    first = block.filter_column
    copies = block.copies
    slot = rates.slots[rank]
    drift = rates.expected[slot]
    ages = table[first + AGE, slot]
    variances = rates.covariance[rank, own]
    for copy in range(copies):
        # A posterior mean can be under 0, and an age cannot.
        lived = drift[copy] if drift[copy] > 0 else 0.0
        # Λ is read on both sides too, about as far out as the ages are unsure, since it may bend.
        unsure = math.sqrt(abs(variances[copy])) * _SIDE_DEVIATIONS / drift[copy]
        unsure = unsure if unsure > _NEAREST_SIDE else _NEAREST_SIDE
        work[_SIDE, copy] = side = unsure if unsure < _FARTHEST_SIDE else _FARTHEST_SIDE
        for point in range(3):
            scale = 1 + (point - 1) * side
            work[_BEFORE + point, copy] = scale * ages[copy]
            work[_AFTER + point, copy] = scale * (ages[copy] + lived)
    for row in range(_BEFORE, _AFTER + 3):
        to_mean_wear(parts, work[row], copies)
    slot_variance = block.spread[slot] ** 2
    for copy in range(copies):
        low = work[_BEFORE, copy]
        middle = work[_BEFORE + 1, copy]
        high = work[_BEFORE + 2, copy]
        later_low = work[_AFTER, copy]
        later = work[_AFTER + 1, copy]
        later_high = work[_AFTER + 2, copy]
        mean, variance = increment_between(parts, middle, later, drift[copy], slot_variance)
        is_curved = (drift[copy] > 0) & (parts.power != 1)
        # What the straight line misses is noise.
        bend = (later_low + later_high - 2 * later) - (low + high - 2 * middle)
        variance += bend * bend * _BEND_SHARE if is_curved else 0.0
        part = load(table, first, slot, copy, parts.variation)
        store(
            table,
            first,
            slot,
            copy,
            parts.variation,
            predict(part, mean, variance, mean, drift[copy]),
        )
        per_width = part.factor / (2 * work[_SIDE, copy])
        earlier_slope = (high - low) * per_width / part.age if part.age > 0 else 0.0
        later_slope = (later_high - later_low) * per_width / (part.age + drift[copy])
        work[_EARLIER, copy] = earlier_slope if is_curved else part.factor
        work[_LATER, copy] = later_slope if is_curved else part.factor
        work[_MEAN, copy] = mean
    for member in range(members):
        of_wear = table[rates.of_wear + member, slot]
        of_factor = table[rates.of_factor + member, slot]
        of_age = table[rates.of_age + member, slot]
        for copy in range(copies if rates.of_factor else 0):
            of_wear[copy] += work[_MEAN, copy] * of_factor[copy]
        for copy in range(copies if rates.of_age else 0):
            of_wear[copy] += (work[_LATER, copy] - work[_EARLIER, copy]) * of_age[copy]
    for copy in range(copies):
        table[rates.of_wear + own, slot, copy] += work[_LATER, copy]
    for copy in range(copies if rates.of_age else 0):
        table[rates.of_age + own, slot, copy] += 1


@helper
def _learn_from(rates: RateFilter, slot: int, own: int, first_rank: int, members: int) -> None:
    """Take a slot's reading into the pool's `shifts` and covariance."""
    block = rates.block
    work = rates.work
    pulls = rates.pulls
    shifts = rates.shifts
    table = block.parts
    first = block.filter_column
    copies = block.copies
    innovations = work[_INNOVATION]
    weights = work[_WEIGHT]
    error = block.reading_error[slot]
    for copy in range(copies):
        innovations[copy] = block.readings[slot, copy] - table[first + WEAR, slot, copy]
        weights[copy] = table[first + WEAR_VARIANCE, slot, copy] + error * error
    for row in range(members):
        pull = pulls[row]
        for member in range(members):
            covariance = rates.covariance[first_rank + row, member]
            of_wear = table[rates.of_wear + member, slot]
            for copy in range(copies):
                pull[copy] = (pull[copy] if member else 0.0) + covariance[copy] * of_wear[copy]
        of_wear = table[rates.of_wear + row, slot]
        for copy in range(copies):
            innovations[copy] -= of_wear[copy] * shifts[row, copy]
            weights[copy] += of_wear[copy] * pull[copy]
    least = (_ROUNDING * rates.learner.prior_drift[slot]) ** 2
    for copy in range(copies):
        weights[copy] = 1 / weights[copy] if weights[copy] > least else 0.0
    # A part that had failed before has stood still, which tells nothing of its slot.
    for copy in range(copies if len(rates.idle) else 0):
        weights[copy] = 0.0 if rates.idle[slot, copy] else weights[copy]
    # Where wear is not linear in the drift, a long step would be trusted far beyond its tangent.
    for copy in range(copies if rates.of_age else 0):
        step = abs(pulls[own, copy] * weights[copy] * innovations[copy])
        longest = _LONGEST_STEP * rates.expected[slot, copy]
        weights[copy] *= longest / step if 0 < longest < step else 1.0
    gain = work[_GAIN]
    for row in range(members):
        for copy in range(copies):
            gain[copy] = pulls[row, copy] * weights[copy]
            shifts[row, copy] += gain[copy] * innovations[copy]
        for member in range(members):
            covariance = rates.covariance[first_rank + row, member]
            pull = pulls[member]
            for copy in range(copies):
                covariance[copy] -= gain[copy] * pull[copy]


@helper
def _observe(rates: RateFilter, slot: int, members: int) -> None:
    """Take the reading into the part's own tracker, and then move that to the new drifts."""
    block = rates.block
    work = rates.work
    variation = rates.parts.variation
    table = block.parts
    first = block.filter_column
    copies = block.copies
    error = block.reading_error[slot]
    for copy in range(copies):
        part = load(table, first, slot, copy, variation)
        work[_BEFORE, copy] = part.factor
        work[_GAIN, copy], work[_FACTOR_GAIN, copy] = gains(part, error)
        store(table, first, slot, copy, variation, observe(part, block.readings[slot, copy], error))
    wear = table[first + WEAR, slot]
    factors = table[first + FACTOR, slot]
    ages = table[first + AGE, slot]
    for member in range(members):
        of_wear = table[rates.of_wear + member, slot]
        shifts = rates.shifts[member]
        of_factor = table[rates.of_factor + member, slot]
        of_age = table[rates.of_age + member, slot]
        for copy in range(copies if rates.of_factor else 0):
            of_factor[copy] -= work[_FACTOR_GAIN, copy] * of_wear[copy]
            factors[copy] += of_factor[copy] * shifts[copy]
        for copy in range(copies):
            of_wear[copy] *= 1 - work[_GAIN, copy]
            wear[copy] += of_wear[copy] * shifts[copy]
        for copy in range(copies if rates.of_age else 0):
            ages[copy] += of_age[copy] * shifts[copy]
    for member in range(members if rates.of_factor else 0):
        # A factor's sensitivities are in proportion to it. See `_keep_relative`.
        of_factor = table[rates.of_factor + member, slot]
        for copy in range(copies):
            before = work[_BEFORE, copy]
            after = factors[copy] + 1
            of_factor[copy] *= after / before if min(before, after) > _LEAST_FACTOR else 1.0
    for copy in range(copies):
        ages[copy] = ages[copy] if ages[copy] > 0 else 0.0
    note_survival(table, first, slot, copies, variation, block.failure_level)


@helper
def _keep_relative(rates: RateFilter, first_rank: int, members: int) -> None:
    """Scale the covariance and the sensitivities as the drifts are about to change.

    No reading can tell faster slots from slower parts. That direction is a constant one in the
    logarithms, and the filter would seem to learn of it if it turned with the estimates.
    """
    table = rates.block.parts
    copies = rates.block.copies
    ratios = rates.pulls
    for member in range(members):
        expected = rates.expected[rates.slots[first_rank + member]]
        shifts = rates.shifts[member]
        for copy in range(copies):
            ratio = 1 + shifts[copy] / expected[copy]
            ratios[member, copy] = ratio if _LONGEST_STEP / 2 < ratio < 2 / _LONGEST_STEP else 1.0
    for row in range(members):
        slot = rates.slots[first_rank + row]
        for member in range(members):
            covariance = rates.covariance[first_rank + row, member]
            of_wear = table[rates.of_wear + member, slot]
            of_factor = table[rates.of_factor + member, slot]
            for copy in range(copies):
                covariance[copy] *= ratios[row, copy] * ratios[member, copy]
            for copy in range(copies):
                inverse = 1 / ratios[member, copy]
                of_wear[copy] *= inverse
                of_factor[copy] *= inverse


@stage
def filter_rates(rates: RateFilter) -> None:
    """Take in the readings, and rank the slots anew."""
    block = rates.block
    first_rank = 0
    for end in rates.pool_ends:
        members = end - first_rank
        for member in range(members):
            for copy in range(block.copies):
                rates.shifts[member, copy] = 0.0
        for rank in range(first_rank, end):
            own = rank - first_rank
            if rates.of_age:
                _predict(rates, rank, own, members)
            else:
                _predict_linearly(rates, rates.slots[rank], own)
            _learn_from(rates, rates.slots[rank], own, first_rank, members)
        for rank in range(first_rank, end):
            _observe(rates, rates.slots[rank], members)
        if rates.of_factor:
            _keep_relative(rates, first_rank, members)
        for rank in range(first_rank, end):
            expected = rates.expected[rates.slots[rank]]
            shifts = rates.shifts[rank - first_rank]
            for copy in range(block.copies):
                expected[copy] += shifts[copy]
        first_rank = end
    for copy in range(block.copies):
        rank_slots(rates.expected[:, copy], block.order[copy], block.group_ends)


@helper
def _leave_pool(rates: RateFilter, slot: int, copy: int, pool: int) -> None:
    """What the pool's drifts leave open of a part becomes part of its own variance."""
    table = rates.block.parts
    first = rates.block.filter_column
    width = len(rates.shifts)
    own = table[:, slot, copy]
    members = rates.pool_ends[pool] - pool * width
    for row in range(members):
        for member in range(members):
            covariance = rates.covariance[pool * width + row, member, copy]
            of_wear = own[rates.of_wear + row] * covariance
            own[first + WEAR_VARIANCE] += of_wear * own[rates.of_wear + member]
            if rates.of_factor:
                of_factor = own[rates.of_factor + member]
                own[first + COVARIANCE] += of_wear * of_factor
                own[first + FACTOR_VARIANCE] += own[rates.of_factor + row] * covariance * of_factor
    for column in range(rates.of_wear, max(rates.of_wear, rates.of_age, rates.of_factor) + width):
        own[column] = 0.0


@stage
def change_pools(rates: RateFilter) -> None:
    block = rates.block
    for rank in range(block.size):
        slot = rates.slots[rank]
        pool = rank // len(rates.shifts)
        # They count from 1, since a new part has none.
        pools = block.parts[block.filter_column + _POOL, slot]
        for copy in range(block.copies):
            if pools[copy] != 0 and pools[copy] != pool + 1:
                _leave_pool(rates, slot, copy, int(pools[copy]) - 1)
            pools[copy] = pool + 1


@stage
def show_filtered_rates(rates: RateFilter) -> None:
    block = rates.block
    for rank in range(block.size):
        slot = rates.slots[rank]
        variances = rates.covariance[rank, rank % len(rates.shifts)]
        means = rates.shown[slot]
        deviations = rates.shown[block.size + slot]
        for copy in range(block.copies):
            means[copy] = rates.expected[slot, copy] / rates.interval
            deviations[copy] = math.sqrt(abs(variances[copy])) / rates.interval
