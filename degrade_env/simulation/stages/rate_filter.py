"""Learning hidden rates through the parts' trackers, where an increment cannot be seen exactly.

The engine uses this filter where, for example, readings have errors, or parts age or differ. It
runs the stages of `learning` after each interval's readings, and those of `showing` before it gives
an observation. The volatilities are known. Here μ stands for the slots' drifts, not their rates.

A difference of two readings will not do: the parts are placed by their readings, which selects
their errors and their factors. A Kalman filter's innovations have the mean 0 whatever was selected.

This is Friedland's two-stage filter, extended. Each part's tracker is conditional on the drifts μ,
and carries its *sensitivities*: how its wear, its factor and its age would change with each of
them. With v those of the wear, S the variance of an innovation r given μ, and P the drifts'
covariance,

    μ ← μ + P v r / (S + vᵀ P v),    P ← P − P v vᵀ P / (S + vᵀ P v).

A step predicts each part (`_predict`), takes its innovation into μ and P (`_update_drifts`), and
then updates the parts' trackers and moves them to the new μ (`_update_part`).

The slots' noise is taken to be independent. A step's work for a slot grows with the square of the
slots that share a covariance, so a large system is cut into *pools*, whose slots are its *members*.
A part that moves to another pool takes its dependence on the first along as plain variance.

In the helpers, `members` is the size of the pool in hand, `first_rank` is where it starts, and
`place` says which member a slot is. A tracker's columns WEAR to AGE lie in `block.parts`, from
`filter_column` on. That `table` is [column, slot, copy], and its entries move with their parts.
FACTOR holds the factor less 1, and COVARIANCE is that of the wear and the factor.

`rates.parts` is another thing: it says how parts age and differ. Its `power` is 1 if they do not
age, and its `variation` is that of their factors. `learner` holds the drifts' prior: the mean
`prior_drift`, and a Cholesky factor `prior_root` of the covariance.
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
    load_estimate,
    note_survival,
    observe,
    predict,
    store_estimate,
)
from degrade_env.simulation.block import Block
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import Call, helper, stage
from degrade_env.support.native.structs import Cube, IntMatrix, IntVector, Matrix, Struct, zeros

# A truck's wheels fit in one pool. Larger pools are slower, and lose less when parts move.
_LARGEST_POOL = 20
# After a tracker's columns, a part has its pool's number and then the sensitivities.
_POOL = tracker.COLUMNS

# A part's age is uncertain, since the drifts are. So the slope of Λ and its *bend*, the second
# difference, come from three points: the estimated age, and one on either side of it. This is the
# divided-difference filter of Nørgaard, Poulsen and Ravn (2000), in which the side points are √3
# standard deviations out, and 1/18 of the squared bend is added to the variance.
_YOUNGER, _CENTRE, _OLDER, _POINTS = range(4)
_SIDE_DEVIATIONS = math.sqrt(3)
_BEND_SHARE = 1 / 18

# The rows of `work`. Λ at the three points before the interval, and after it, comes first.
_BEFORE = 0
_AFTER = _POINTS
(
    _SIDE,  # How far out the side points are, as a share of the age.
    _SLOPE_BEFORE,  # How the part's wear grows with its age, at the interval's start.
    _SLOPE_AFTER,  # The same at its end.
    _MEAN,  # An average part's mean increment.
    _INNOVATION,  # r.
    _PRECISION,  # 1 / (S + vᵀ P v).
    _GAIN,  # The Kalman gain of a drift, and later that of the part's wear.
    _FACTOR_GAIN,
    _ROWS,
) = range(2 * _POINTS, 2 * _POINTS + 9)
# Once the prediction is made, its first row is free to hold the factor before the reading.
_OLD_FACTOR = _BEFORE

# The safeguards below are round numbers, chosen by judgement. benchmarks/posterior.py checks that
# the posterior's intervals hold with them.
# The limits on `_SIDE`. Nearer points would be lost in rounding, and farther ones reach the age 0.
_NEAREST_SIDE = 1e-4
_FARTHEST_SIDE = 0.9
# Under ageing or factors, one reading moves its slot's drift by at most this share.
_LONGEST_STEP = 0.5
# `_keep_relative` scales only for a drift whose new value over its old lies within these limits.
_LEAST_RATIO = _LONGEST_STEP / 2
_MOST_RATIO = 2 / _LONGEST_STEP
# An estimate of a factor that is under this is mostly noise, so no sensitivity is scaled by it.
_LEAST_FACTOR = 0.1
# An innovation whose deviation is under this share of the drift is rounding error, and is ignored.
_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class RateFilter(Struct):
    """What each copy has learnt. A slot's *rank* is its index in `slots`.

    That order is fixed: group by group, from the fastest to the slowest under the prior. The order
    for reallocation, `block.order`, follows the posterior. Every pool but the last is full, with
    `len(shifts)` members.

    Attributes:
        slots, pool_ends: the slots pool by pool, and where each pool ends.
        wear_sensitivity_column, factor_sensitivity_column, age_sensitivity_column: where each kind
            of sensitivity starts among a part's columns, or 0 if it is unused. Each kind has a
            column for each member of the pool.
        idle: [slot, copy], the parts that had failed before the interval. Empty if none can have.
        expected: [slot, copy], the drift's posterior mean.
        covariance: P, as [rank, member of its pool, copy].
        shown: the rates' means and then their deviations, for an observation.
        shifts, cross_covariances: [member, copy], room for this step's change in μ, and for P v.
        work: [row, copy], room for the rows that are named above.
    """

    block: Block
    learner: Learner
    parts: Parts
    interval: float
    slots: IntVector
    pool_ends: IntVector
    wear_sensitivity_column: int
    factor_sensitivity_column: int
    age_sensitivity_column: int
    idle: IntMatrix
    expected: Matrix
    covariance: Cube
    shown: Matrix
    shifts: Matrix
    cross_covariances: Matrix
    work: Matrix

    def restart(self, system: System, copies: Any, drifts: Floats) -> None:
        """Have these copies forget all, and give each a row of `drifts` as its true drift."""
        prior = self.learner.prior_drift
        root = self.learner.prior_root
        self.expected[:, copies] = prior[:, None]
        self.block.drift[:, copies] = drifts.T
        self.block.order[copies] = slot_order(system, prior)
        for ranks, members in self._pools():
            prior_covariance = root[members] @ root[members].T
            self.covariance[ranks, : len(members), copies] = prior_covariance[..., None]

    def learning(self) -> list[Call]:
        calls: list[Call] = [(filter_rates, self)]
        return [(change_pools, self), *calls] if len(self.pool_ends) > 1 else calls

    def showing(self) -> list[Call]:
        return [(show_filtered_rates, self)]

    def belief(self, system: System, copy: int) -> Belief:
        covariance = np.zeros((system.size, system.size))
        for ranks, members in self._pools():
            pool_covariance = self.covariance[ranks, : len(members), copy]
            # Rounding can leave it a hair short of positive semi-definite.
            eigenvalues, axes = np.linalg.eigh(pool_covariance)
            covariance[np.ix_(members, members)] = (axes * eigenvalues.clip(0)) @ axes.T
        return Belief(self.expected[:, copy] / self.interval, covariance / self.interval**2)

    def _pools(self) -> list[tuple[slice, Any]]:
        """Each pool's ranks, and its slots."""
        ends = itertools.pairwise([0, *self.pool_ends.tolist()])
        return [(slice(first, end), self.slots[first:end]) for first, end in ends]


def _pool_size(system: System) -> int:
    """The members of a full pool, when the slots are shared evenly among the fewest pools."""
    pools = math.ceil(system.size / _LARGEST_POOL)
    return math.ceil(system.size / pools)


def columns_for_learning(system: System) -> int:
    """How many columns the filter needs for each part."""
    # The wear always has sensitivities. The age has them if parts age or differ, which is when
    # `part_fields` is not empty, and the factor if they differ.
    kinds_of_sensitivity = 1
    if system.part_fields:
        kinds_of_sensitivity += 1
    if system.part_variation:
        kinds_of_sensitivity += 1
    return _POOL + 1 + kinds_of_sensitivity * _pool_size(system)


def make_rate_filter(block: Block, learner: Learner, system: System, idle: IntMatrix) -> RateFilter:
    size = system.size
    width = _pool_size(system)
    copies = block.copies
    # The sensitivities of the wear come first, then any of the age, then any of the factor.
    first_sensitivity = block.filter_column + _POOL + 1
    rates = RateFilter(
        block=block,
        learner=learner,
        parts=make_parts(system),
        interval=system.interval,
        slots=slot_order(system, learner.prior_drift),
        pool_ends=np.array([*range(width, size, width), size], np.int64),
        wear_sensitivity_column=first_sensitivity,
        factor_sensitivity_column=first_sensitivity + 2 * width if system.part_variation else 0,
        age_sensitivity_column=first_sensitivity + width if system.part_fields else 0,
        idle=idle,
        expected=zeros(size, copies),
        covariance=zeros(size, width, copies),
        shown=zeros(2 * size, copies),
        shifts=zeros(width, copies),
        cross_covariances=zeros(width, copies),
        work=zeros(_ROWS, copies),
    )
    rates.restart(system, slice(None), block.drift.T)
    return rates


@helper
def _predict_linearly(rates: RateFilter, slot: int, place: int) -> None:
    """Take a slot's part through the interval, where parts neither age nor differ.

    `place` says which member of its pool the slot is.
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
        table[rates.wear_sensitivity_column + place, slot, copy] += 1


@helper
def _predict(rates: RateFilter, rank: int, place: int, members: int) -> None:
    """Take a slot's part through the interval, where parts age or differ."""
    slot = rates.slots[rank]
    _evaluate_curve(rates, slot, rates.covariance[rank, place])
    _predict_part(rates, slot)
    _predict_sensitivities(rates, slot, place, members)


@helper
def _evaluate_curve(rates: RateFilter, slot: int, drift_variances: Floats) -> None:
    """Put in `work` Λ at the three points, before the interval and after it.

    An age is a sum of drifts, so it is taken to be as uncertain, in proportion, as the slot's own.
    """
    block = rates.block
    work = rates.work
    drift = rates.expected[slot]
    ages = block.parts[block.filter_column + AGE, slot]
    for copy in range(block.copies):
        # A posterior mean can be under 0, and an age cannot.
        lived = drift[copy] if drift[copy] > 0 else 0.0
        side = math.sqrt(abs(drift_variances[copy])) * _SIDE_DEVIATIONS / drift[copy]
        side = side if side > _NEAREST_SIDE else _NEAREST_SIDE
        side = side if side < _FARTHEST_SIDE else _FARTHEST_SIDE
        work[_SIDE, copy] = side
        for point in range(_POINTS):
            scale = 1 + (point - _CENTRE) * side
            work[_BEFORE + point, copy] = scale * ages[copy]
            work[_AFTER + point, copy] = scale * (ages[copy] + lived)
    # So far the rows hold ages. This turns each into Λ of it, in place.
    for row in range(_BEFORE, _AFTER + _POINTS):
        to_mean_wear(rates.parts, work[row], block.copies)


@helper
def _predict_part(rates: RateFilter, slot: int) -> None:
    """Predict the part's tracker, and put in `work` its mean increment and its wear's slopes."""
    block = rates.block
    parts = rates.parts
    work = rates.work
    table = block.parts
    first = block.filter_column
    drift = rates.expected[slot]
    slot_variance = block.spread[slot] ** 2
    for copy in range(block.copies):
        younger_before = work[_BEFORE + _YOUNGER, copy]
        before = work[_BEFORE + _CENTRE, copy]
        older_before = work[_BEFORE + _OLDER, copy]
        younger_after = work[_AFTER + _YOUNGER, copy]
        after = work[_AFTER + _CENTRE, copy]
        older_after = work[_AFTER + _OLDER, copy]
        # An average part's increment: Λ's rise, and the slot's variance scaled in proportion.
        mean, variance = increment_between(parts, before, after, drift[copy], slot_variance)
        is_curved = (drift[copy] > 0) & (parts.power != 1)

        # What the straight line misses is noise: the increment's second difference.
        bend_before = younger_before + older_before - 2 * before
        bend_after = younger_after + older_after - 2 * after
        bend = bend_after - bend_before
        variance += bend * bend * _BEND_SHARE if is_curved else 0.0
        part = load_estimate(table, first, slot, copy, parts.variation)
        # The second `mean` is the increment's slope in the factor, and the drift is the age gained.
        predicted = predict(part, mean, variance, mean, drift[copy])
        store_estimate(table, first, slot, copy, parts.variation, predicted)

        # The slopes are the factor times Λ's central differences.
        scale = part.factor / (2 * work[_SIDE, copy])
        slope_before = (older_before - younger_before) * scale / part.age if part.age > 0 else 0.0
        slope_after = (older_after - younger_after) * scale / (part.age + drift[copy])
        work[_SLOPE_BEFORE, copy] = slope_before if is_curved else part.factor
        work[_SLOPE_AFTER, copy] = slope_after if is_curved else part.factor
        work[_MEAN, copy] = mean


@helper
def _predict_sensitivities(rates: RateFilter, slot: int, place: int, members: int) -> None:
    """Apply the chain rule to the increment f (Λ(age + μ) − Λ(age)), for each drift of the pool."""
    work = rates.work
    table = rates.block.parts
    copies = rates.block.copies
    for member in range(members):
        wear_sensitivity = table[rates.wear_sensitivity_column + member, slot]
        factor_sensitivity = table[rates.factor_sensitivity_column + member, slot]
        age_sensitivity = table[rates.age_sensitivity_column + member, slot]
        if rates.factor_sensitivity_column:
            for copy in range(copies):
                wear_sensitivity[copy] += work[_MEAN, copy] * factor_sensitivity[copy]
        for copy in range(copies):
            steepening = work[_SLOPE_AFTER, copy] - work[_SLOPE_BEFORE, copy]
            wear_sensitivity[copy] += steepening * age_sensitivity[copy]
    # The slot's own drift also acts directly, on both the wear and the age.
    for copy in range(copies):
        table[rates.wear_sensitivity_column + place, slot, copy] += work[_SLOPE_AFTER, copy]
    for copy in range(copies):
        table[rates.age_sensitivity_column + place, slot, copy] += 1


@helper
def _find_innovation(rates: RateFilter, slot: int, first_rank: int, members: int) -> None:
    """Put in `work` a slot's innovation r and 1 / (S + vᵀ P v), and in `cross_covariances` P v.

    The pool's earlier slots have shifted μ already in this step, and r allows for that.
    """
    block = rates.block
    table = block.parts
    first = block.filter_column
    copies = block.copies
    innovations = rates.work[_INNOVATION]
    # The row holds the variance until that is inverted.
    variances = rates.work[_PRECISION]
    error = block.reading_error[slot]
    for copy in range(copies):
        innovations[copy] = block.readings[slot, copy] - table[first + WEAR, slot, copy]
        variances[copy] = table[first + WEAR_VARIANCE, slot, copy] + error * error
    for row in range(members):
        cross_covariance = rates.cross_covariances[row]
        for member in range(members):
            covariance = rates.covariance[first_rank + row, member]
            sensitivity = table[rates.wear_sensitivity_column + member, slot]
            for copy in range(copies):
                so_far = cross_covariance[copy] if member else 0.0
                cross_covariance[copy] = so_far + covariance[copy] * sensitivity[copy]
        sensitivity = table[rates.wear_sensitivity_column + row, slot]
        for copy in range(copies):
            innovations[copy] -= sensitivity[copy] * rates.shifts[row, copy]
            variances[copy] += sensitivity[copy] * cross_covariance[copy]
    least_variance = (_ROUNDING * rates.learner.prior_drift[slot]) ** 2
    for copy in range(copies):
        variances[copy] = 1 / variances[copy] if variances[copy] > least_variance else 0.0


@helper
def _update_drifts(rates: RateFilter, slot: int, place: int, first_rank: int, members: int) -> None:
    """Take a slot's reading into the pool's `shifts` and covariance."""
    _find_innovation(rates, slot, first_rank, members)
    copies = rates.block.copies
    cross_covariances = rates.cross_covariances
    innovations = rates.work[_INNOVATION]
    precisions = rates.work[_PRECISION]
    # `idle` has rows only if the system can run on with some failed parts.
    if len(rates.idle):
        # A part that had failed before has stood still, which tells nothing of its slot.
        for copy in range(copies):
            precisions[copy] = 0.0 if rates.idle[slot, copy] else precisions[copy]
    if rates.age_sensitivity_column:
        # Wear is not linear in the drift here, and a long step would go far beyond its tangent.
        for copy in range(copies):
            step = abs(cross_covariances[place, copy] * precisions[copy] * innovations[copy])
            longest = _LONGEST_STEP * rates.expected[slot, copy]
            # A lower precision shortens the step, and takes less from the covariance too.
            precisions[copy] *= longest / step if 0 < longest < step else 1.0
    gain = rates.work[_GAIN]
    for row in range(members):
        for copy in range(copies):
            gain[copy] = cross_covariances[row, copy] * precisions[copy]
            rates.shifts[row, copy] += gain[copy] * innovations[copy]
        for member in range(members):
            covariance = rates.covariance[first_rank + row, member]
            cross_covariance = cross_covariances[member]
            for copy in range(copies):
                covariance[copy] -= gain[copy] * cross_covariance[copy]


@helper
def _update_part(rates: RateFilter, slot: int, members: int) -> None:
    """Take the reading into the part's tracker, and then move that to the new drifts."""
    block = rates.block
    work = rates.work
    variation = rates.parts.variation
    table = block.parts
    first = block.filter_column
    copies = block.copies
    error = block.reading_error[slot]
    for copy in range(copies):
        part = load_estimate(table, first, slot, copy, variation)
        work[_OLD_FACTOR, copy] = part.factor
        work[_GAIN, copy], work[_FACTOR_GAIN, copy] = gains(part, error)
        updated = observe(part, block.readings[slot, copy], error)
        store_estimate(table, first, slot, copy, variation, updated)
    _move_to_new_drifts(rates, slot, members)
    # Given that the part still works, its wear is a normal that is truncated at the failure level.
    note_survival(table, first, slot, copies, variation, block.failure_level)


@helper
def _move_to_new_drifts(rates: RateFilter, slot: int, members: int) -> None:
    """Update a part's sensitivities by its gains, and shift its estimates along them."""
    work = rates.work
    table = rates.block.parts
    first = rates.block.filter_column
    copies = rates.block.copies
    wear = table[first + WEAR, slot]
    factors_less_one = table[first + FACTOR, slot]
    ages = table[first + AGE, slot]
    for member in range(members):
        shifts = rates.shifts[member]
        wear_sensitivity = table[rates.wear_sensitivity_column + member, slot]
        factor_sensitivity = table[rates.factor_sensitivity_column + member, slot]
        age_sensitivity = table[rates.age_sensitivity_column + member, slot]
        if rates.factor_sensitivity_column:
            for copy in range(copies):
                factor_sensitivity[copy] -= work[_FACTOR_GAIN, copy] * wear_sensitivity[copy]
                factors_less_one[copy] += factor_sensitivity[copy] * shifts[copy]
        for copy in range(copies):
            wear_sensitivity[copy] *= 1 - work[_GAIN, copy]
            wear[copy] += wear_sensitivity[copy] * shifts[copy]
        if rates.age_sensitivity_column:
            for copy in range(copies):
                ages[copy] += age_sensitivity[copy] * shifts[copy]
    if rates.factor_sensitivity_column:
        # A factor's sensitivities are in proportion to it. See `_keep_relative`.
        for member in range(members):
            factor_sensitivity = table[rates.factor_sensitivity_column + member, slot]
            for copy in range(copies):
                old = work[_OLD_FACTOR, copy]
                new = factors_less_one[copy] + 1
                factor_sensitivity[copy] *= new / old if min(old, new) > _LEAST_FACTOR else 1.0
    for copy in range(copies):
        ages[copy] = ages[copy] if ages[copy] > 0 else 0.0


@helper
def _keep_relative(rates: RateFilter, first_rank: int, members: int) -> None:
    """Scale the covariance and the sensitivities as the drifts are about to change.

    Faster slots with slower parts give the same readings, so that direction cannot be learnt. It is
    fixed in the logarithms of the drifts and factors, but in the drifts themselves it turns as the
    estimates move, and the filter would seem to learn of it. Scaling keeps each uncertainty the
    same share of its drift, as in a filter of the logarithms.
    """
    table = rates.block.parts
    copies = rates.block.copies
    # P v is no longer needed, so its room holds each new drift over the old one.
    ratios = rates.cross_covariances
    for member in range(members):
        expected = rates.expected[rates.slots[first_rank + member]]
        shifts = rates.shifts[member]
        for copy in range(copies):
            ratio = 1 + shifts[copy] / expected[copy]
            ratios[member, copy] = ratio if _LEAST_RATIO < ratio < _MOST_RATIO else 1.0
    for row in range(members):
        slot = rates.slots[first_rank + row]
        for member in range(members):
            covariance = rates.covariance[first_rank + row, member]
            wear_sensitivity = table[rates.wear_sensitivity_column + member, slot]
            factor_sensitivity = table[rates.factor_sensitivity_column + member, slot]
            for copy in range(copies):
                covariance[copy] *= ratios[row, copy] * ratios[member, copy]
            for copy in range(copies):
                inverse = 1 / ratios[member, copy]
                wear_sensitivity[copy] *= inverse
                factor_sensitivity[copy] *= inverse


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
            place = rank - first_rank
            if rates.age_sensitivity_column:
                _predict(rates, rank, place, members)
            else:
                _predict_linearly(rates, rates.slots[rank], place)
            _update_drifts(rates, rates.slots[rank], place, first_rank, members)
        for rank in range(first_rank, end):
            _update_part(rates, rates.slots[rank], members)
        if rates.factor_sensitivity_column:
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
    """Turn a part's dependence on a pool's drifts into plain variance, as vᵀ P v for its wear."""
    first = rates.block.filter_column
    width = len(rates.shifts)
    part = rates.block.parts[:, slot, copy]
    wear_column = rates.wear_sensitivity_column
    factor_column = rates.factor_sensitivity_column
    members = rates.pool_ends[pool] - pool * width
    for row in range(members):
        for member in range(members):
            covariance = rates.covariance[pool * width + row, member, copy]
            wear_covariance = part[wear_column + row] * covariance
            part[first + WEAR_VARIANCE] += wear_covariance * part[wear_column + member]
            if factor_column:
                factor_sensitivity = part[factor_column + member]
                factor_covariance = part[factor_column + row] * covariance
                part[first + COVARIANCE] += wear_covariance * factor_sensitivity
                part[first + FACTOR_VARIANCE] += factor_covariance * factor_sensitivity
    start_of_last_kind = max(wear_column, rates.age_sensitivity_column, factor_column)
    for column in range(wear_column, start_of_last_kind + width):
        part[column] = 0.0


@stage
def change_pools(rates: RateFilter) -> None:
    """Note each part's pool, and cut the ties to the old pool of a part that has moved."""
    block = rates.block
    for rank in range(block.size):
        slot = rates.slots[rank]
        pool = rank // len(rates.shifts)
        # A part's column counts the pools from 1, since it is 0 for a new part.
        pools = block.parts[block.filter_column + _POOL, slot]
        for copy in range(block.copies):
            if pools[copy] != 0 and pools[copy] != pool + 1:
                _leave_pool(rates, slot, copy, int(pools[copy]) - 1)
            pools[copy] = pool + 1


@stage
def show_filtered_rates(rates: RateFilter) -> None:
    """Fill `shown` with the rates' posterior means and standard deviations."""
    block = rates.block
    for rank in range(block.size):
        slot = rates.slots[rank]
        variances = rates.covariance[rank, rank % len(rates.shifts)]
        means = rates.shown[slot]
        deviations = rates.shown[block.size + slot]
        for copy in range(block.copies):
            means[copy] = rates.expected[slot, copy] / rates.interval
            deviations[copy] = math.sqrt(abs(variances[copy])) / rates.interval
