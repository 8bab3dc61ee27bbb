"""A slot's increment from its standard normal z, and back, under any law.

This is inverse transform sampling: the increment is F⁻¹(Φ(z)), where F is its law. The way back
gives a part's *margin*: the z at which the increment would fill the *room* that is left under the
failure level.

For the Wiener law that is a straight line, and the table is None. For a law that only grows,
quantile functions are far too slow to call in a step, so log(increment / its mean) is tabulated
against z, and z against that, and read by cubic interpolation. Both depend on the slot through the
variation σ√δ / μδ alone. `quantile_rows.py` works out a row for each variation.

A row's nodes of z run from `LOWEST` to `HIGHEST` (−8.5 to 13), with `NODES_PER_UNIT` in each unit.
A *place* is a fractional index among a row's nodes, and a `rung` is a fractional index of a row.
In the compiled functions, `drift` and `spread` are the mean and the standard deviation of the very
increment in question, so the caller has allowed for any ageing.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy import uint64

from degrade_env.model.laws import Law, law_of
from degrade_env.model.system import System
from degrade_env.model.wear.belief import Learner
from degrade_env.model.wear.quantile_rows import HIGHEST as HIGHEST
from degrade_env.model.wear.quantile_rows import LOWEST, MARGIN_CELLS, NODES_PER_UNIT, rows_for
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.native.compiling import compiled, helper
from degrade_env.support.native.structs import IntVector, Matrix, Struct, Vector
from degrade_env.support.native.vector_math import log, multiply_add

# A *ladder* is a table whose rows, its rungs, are this far apart in log variation. Blending two is
# then right to 1e-4, as tests/simulation/test_accuracy.py checks.
_RUNG = 0.02
# The next three are round numbers, chosen by judgement. They trade the ladder's reach against the
# time to build it.
# A hidden rate so near 0 as to pass this variation keeps its mean and loses some variance.
_MOST_VARIATION = 30.0
# The ladder serves drifts within this many of the prior's standard deviations.
_PRIOR_DEVIATIONS = 8
# The ladder serves these ages, in lives. The axes are [age, extreme of the drift, slot].
_AGES = np.r_[0, np.geomspace(1e-3, 30, 200)][:, None, None]
# Adding a plain 1 to an unsigned index would lose its unsigned type.
_ONE = uint64(1)


@dataclass(frozen=True, eq=False)
class LawTable(Struct):
    """A row for each of several variations.

    Attributes:
        logs: log(increment / its mean), at the nodes of z.
        margins: z, at nodes of that logarithm that start at `lowest_logs` and are `cells` apart.
            A row has `MARGIN_CELLS` cells, and ends at the highest value of its `logs`.
        log_tails: log(1 − Φ) of each margin, which is the logarithm of the chance of failure.
        rows: each slot's row. With hidden rates or ageing a slot's variation changes, so this is
            empty, and the rows are the *rungs* of a *ladder*: row r is for the variation
            exp((`first_rung` + r) × `_RUNG`). A fraction of a row blends two.
    """

    logs: Matrix
    margins: Matrix
    log_tails: Matrix
    lowest_logs: Vector
    cells: Vector
    rows: IntVector
    first_rung: int


def make_table(system: System, learner: Learner | None = None) -> LawTable | None:
    """The table of the system's law, or None where a straight line will do.

    `learner` has the prior of the drifts if the rates are hidden, and is None if they are known.
    """
    varies = system.spread > 0
    if not (law_of(system.law).only_grows and varies.any()):
        return None
    # The ageing 1 is none. With known rates too, each slot keeps one variation and needs no ladder.
    if learner is None and system.ageing == 1:
        variations = system.spread / np.where(varies, system.drift, 1.0)
        distinct, rows = np.unique(variations, return_inverse=True)
        return _table(system.law, distinct.tolist(), rows, first_rung=0)
    variations = _possible_variations(system, learner)
    in_rungs = np.log(variations.clip(max=_MOST_VARIATION)) / _RUNG
    # The last rung lies above the highest variation, so that a blend has both its rows.
    rungs = range(math.floor(in_rungs.min()), math.floor(in_rungs.max()) + 2)
    ladder = [math.exp(rung * _RUNG) for rung in rungs]
    return _table(system.law, ladder, np.empty(0, np.int64), rungs.start)


def _possible_variations(system: System, learner: Learner | None) -> Floats:
    """The variations of the noisy slots' increments, at extreme drifts and at all ages."""
    varies = system.spread > 0
    if learner is None:
        drifts = system.drift[None]
    else:
        # `prior_root` is a Cholesky factor, so the norm of a row is a drift's standard deviation.
        half_width = _PRIOR_DEVIATIONS * np.linalg.norm(learner.prior_root, axis=1)
        drifts = np.array([learner.prior_drift - half_width, learner.prior_drift + half_width])
    # This floor and the next only keep the divisions finite.
    drifts = np.maximum(drifts, 1e-200)[:, varies]
    if system.ageing == 1:
        means = drifts
    else:
        ages = _AGES * system.life * system.drift.mean()
        # `curve.wear_at` is Λ, and a step adds the drift to a part's age.
        means = system.curve.wear_at(ages + drifts) - system.curve.wear_at(ages)
        means = means.clip(1e-100 * drifts)
    # An increment of the mean m has the variance spread² m / drift, and so this variation.
    return np.asarray(system.spread[varies] / np.sqrt(drifts) / np.sqrt(means))


def _table(law: str | Law, variations: list[float], rows: Integers, first_rung: int) -> LawTable:
    from scipy.special import log_ndtr

    log_rows, margin_rows = zip(*(rows_for(law, value) for value in variations), strict=True)
    margins = np.array([row.margins for row in margin_rows])
    return LawTable(
        logs=np.array(log_rows),
        margins=margins,
        log_tails=log_ndtr(-margins),
        lowest_logs=np.array([row.lowest_log for row in margin_rows]),
        cells=np.array([row.cell for row in margin_rows]),
        rows=rows,
        first_rung=first_rung,
    )


@compiled
def increment(table: LawTable | None, slot: int, drift: float, spread: float, z: float) -> float:
    """The slot's increment at the normal score z."""
    if table is None:
        return drift + spread * z
    if spread == 0 or drift == 0:
        return drift
    return drift * math.exp(log_multiple(table, _row_of(table, slot, drift, spread), z))


@compiled
def margin(
    table: LawTable | None, slot: int, drift: float, spread: float, room: float, far: float
) -> float:
    """The z at which the increment fills `room`.

    It is infinity beyond `far`, the z from which the caller takes the chance of failure to be 0.
    """
    if spread == 0 or (drift == 0 and table is not None):
        return math.inf if drift < room else -math.inf
    if table is None:
        return math.inf if room - drift > far * spread else (room - drift) / spread
    if room <= 0:
        return -math.inf
    z = score_of(table, _row_of(table, slot, drift, spread), math.log(room / drift))
    return z if z < far else math.inf


@helper
def _row_of(table: LawTable, slot: int, drift: float, spread: float) -> float:
    """The slot's own row, or its rung on the ladder."""
    return float(table.rows[slot]) if len(table.rows) else rung_of(table, drift, spread)


@helper
def rung_of(table: LawTable, drift: float, spread: float) -> float:
    """Where an increment's variation lies on the ladder."""
    rung = log(spread / drift) * (1 / _RUNG) - table.first_rung
    top = len(table.logs) - 1.0
    rung = rung if rung > 0 else 0.0
    return rung if rung < top else top


@helper
def place_of_score(z: float) -> float:
    """Where z lies among the nodes of `logs`."""
    return (z - LOWEST) * NODES_PER_UNIT


@helper
def log_multiple(table: LawTable, rung: float, z: float) -> float:
    """log(increment / its mean) at the normal score z."""
    row, share = _split(rung)
    return _between(table.logs, row, share, place_of_score(z))


@helper
def nodes_of_margins(table: LawTable, rung: float) -> tuple[float, float]:
    """The logarithm at the first node of `margins`, and the distance between two."""
    row, share = _split(rung)
    above = row + _ONE if share else row
    lowest = table.lowest_logs[row]
    cell = table.cells[row]
    return (
        multiply_add(share, table.lowest_logs[above] - lowest, lowest),
        multiply_add(share, table.cells[above] - cell, cell),
    )


@helper
def score_of(table: LawTable, rung: float, wanted: float) -> float:
    """The z at which `log_multiple` is `wanted`; infinite beyond the table."""
    row, share = _split(rung)
    lowest, cell = nodes_of_margins(table, rung)
    place = (wanted - lowest) / cell
    # `margins` covers only the higher logarithms. A lower one is searched for in `logs`.
    if place < 0:
        return _searched_score(table.logs, row, share, wanted)
    return _between(table.margins, row, share, place) if place < MARGIN_CELLS else math.inf


@helper
def _searched_score(logs: Floats, row: uint64, share: float, wanted: float) -> float:
    """`score_of` by bisection over the nodes of `logs`, and then a step of Newton's method."""
    low, high = 0, logs.shape[1] - 1
    if _at_node(logs, row, share, low) >= wanted:
        return -math.inf
    while high - low > 1:
        middle = (low + high) // 2
        if _at_node(logs, row, share, middle) < wanted:
            low = middle
        else:
            high = middle
    slope = _at_node(logs, row, share, high) - _at_node(logs, row, share, low)
    place = low + (wanted - _at_node(logs, row, share, low)) / slope
    place += (wanted - _between(logs, row, share, place)) / slope
    return LOWEST + place / NODES_PER_UNIT


@helper
def _split(rung: float) -> tuple[uint64, float]:
    """A row, and the share that the next one has."""
    row = int(rung)
    return uint64(row), rung - row


@helper
def _at_node(values: Floats, row: uint64, share: float, node: int) -> float:
    """The value at a node, blended with `share` of the next row's."""
    # An index without a sign spares the check for one that counts from the end.
    value: float = values[row, uint64(node)]
    return multiply_add(share, values[row + _ONE, uint64(node)] - value, value) if share else value


@helper
def _between(values: Floats, row: uint64, share: float, place: float) -> float:
    """The cubic through the four nodes around `place`."""
    node = min(max(int(place), 1), values.shape[1] - 3)
    before = _at_node(values, row, share, node - 1)
    at = _at_node(values, row, share, node)
    after = _at_node(values, row, share, node + 1)
    beyond = _at_node(values, row, share, node + 2)
    return cubic(before, at, after, beyond, place - node)


@helper
def cubic(before: float, at: float, after: float, beyond: float, t: float) -> float:
    """The cubic through values at −1, 0, 1 and 2, at t, in Newton's form."""
    second_difference = before - 2 * at + after
    third_difference = beyond - before + 3 * (at - after)
    curvature = 0.5 * second_difference + (t + 1) * (1 / 6) * third_difference
    return at + t * (after - at + (t - 1) * curvature)
