"""A slot's increment from its standard normal z, and back, under any law.

For the Wiener law that is a straight line, and the table is None. For a law that only grows,
quantile functions are far too slow to call in a step, so log(increment / its mean) is tabulated
against z, and z against that. Both depend on the slot through the variation σ√δ / μδ alone.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import uint64

from degrade_env.model.laws import LAWS, Law, law_of
from degrade_env.model.laws.checking import tried_increment
from degrade_env.model.system import System
from degrade_env.model.wear.belief import Learner
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.checks import InputError
from degrade_env.support.native.compiling import compiled, helper
from degrade_env.support.native.structs import IntVector, Matrix, Struct, Vector
from degrade_env.support.native.vector_math import log, multiply_add

# No draw falls under the first, and a chance beyond the second is nothing at any allowed price.
LOWEST = -8.5
HIGHEST = 13.0
# Cubics through nodes this close are right to about 1e-7.
_NODES_PER_UNIT = 16
_NODES = LOWEST + np.arange(round((HIGHEST - LOWEST) * _NODES_PER_UNIT) + 1) / _NODES_PER_UNIT
# Hidden rates interpolate between rows this far apart in log variation, which is right to 1e-4.
_RUNG = 0.02
# Under the first, every law is as good as normal. A hidden rate that is so near 0 as to pass the
# second keeps its mean and loses some variance.
_LEAST_VARIATION = 1e-4
_MOST_VARIATION = 30.0
_PRIOR_DEVIATIONS = 8
# The ages at which the ladder must serve, in lives.
_AGES = np.r_[0, np.geomspace(1e-3, 30, 200)][:, None, None]
# A multiple of the mean under e⁻²⁰⁰ is as good as 0. Halving that range so often leaves 1e-10.
_LARGEST_LOG = 200.0
_HALVINGS = 42
# The way back is tabulated in this many cells, which gives z to about 1e-7. They span logarithms
# under the highest: `_WIDEST` at most, and half that at the variation `_HALF_WIDE`. Rows that
# are blended must span nearly the same, so it grows slowly. Any below it are searched for.
_MARGIN_CELLS = 384
_WIDEST = 16.0
_HALF_WIDE = 0.75
# How far a table of a user's law may be from it, in the chance of any increment.
_WORST_CHANCE_ERROR = 1e-4
_ONE = uint64(1)


@dataclass(frozen=True, eq=False)
class LawTable(Struct):
    """A row for each of several variations.

    Attributes:
        logs: log(increment / its mean), at the nodes of z.
        margins: z, at nodes of that logarithm that start at `lowest_logs` and are `cells` apart.
        log_tails: log Q of each of those.
        rows: each slot's. With hidden rates or ageing it is empty, and the rows are the rungs of a
            ladder of variations, from number `first_rung` up. A fraction of a row blends two.
    """

    logs: Matrix
    margins: Matrix
    log_tails: Matrix
    lowest_logs: Vector
    cells: Vector
    rows: IntVector
    first_rung: int


def make_table(system: System, learner: Learner | None = None) -> LawTable | None:
    varies = system.spread > 0
    if not (law_of(system.law).only_grows and varies.any()):
        return None
    if learner is None and system.ageing == 1:
        variations = system.spread / np.where(varies, system.drift, 1.0)
        distinct, rows = np.unique(variations, return_inverse=True)
        return _table(system.law, distinct.tolist(), rows, 0)
    drifts = system.drift[None]
    if learner is not None:
        half_width = _PRIOR_DEVIATIONS * np.linalg.norm(learner.prior_root, axis=1)
        drifts = learner.prior_drift + np.array([[-1], [1]]) * half_width
    drifts = np.maximum(drifts, 1e-200)[:, varies]
    ages = _AGES * system.life * system.drift.mean()
    # An increment's variance goes with its mean, whatever makes that larger or smaller.
    means = (system.curve.wear_at(ages + drifts) - system.curve.wear_at(ages)).clip(1e-100 * drifts)
    variations = (
        system.spread[varies] / np.sqrt(drifts) / np.sqrt(drifts if system.ageing == 1 else means)
    )
    ends = np.log(variations.clip(max=_MOST_VARIATION)) / _RUNG
    rungs = range(math.floor(ends.min()), math.floor(ends.max()) + 2)
    ladder = [math.exp(rung * _RUNG) for rung in rungs]
    return _table(system.law, ladder, np.empty(0, np.int64), rungs.start)


def _table(law: str | Law, variations: list[float], rows: Integers, first_rung: int) -> LawTable:
    from scipy.special import log_ndtr

    if isinstance(law, str):
        logs = np.array([_row(law, variation) for variation in variations])
        ways_back = [_margin_row(law, variation) for variation in variations]
    else:
        logs = np.array([_users_row(_ByIdentity(law), variation) for variation in variations])
        # A user's law may have an upper end, near which z is no smooth function of the logarithm.
        # So this way back starts at the highest, and every margin is searched for.
        beyond = np.full(_MARGIN_CELLS + 1, HIGHEST + 1)
        ways_back = [(beyond, row[-1], 1.0) for row in logs]
    margins, lowest_logs, cells = map(np.array, zip(*ways_back, strict=True))
    return LawTable(logs, margins, log_ndtr(-margins), lowest_logs, cells, rows, first_rung)


@functools.lru_cache(maxsize=4096)
def _margin_row(law: str, variation: float) -> tuple[Floats, float, float]:
    """z at even nodes of the logarithm, the first of those, and their distance."""
    highest = _row(law, variation)[-1]
    span = _WIDEST * variation / (variation + _HALF_WIDE)
    logs, cell = np.linspace(highest - span, highest, _MARGIN_CELLS + 1, retstep=True)
    if variation < _LEAST_VARIATION:
        return np.expm1(logs) / (variation or 1), logs[0], float(cell) or 1.0
    from scipy.special import ndtri

    multiple = LAWS[law].increment(1.0, variation)
    with np.errstate(all="ignore"):
        below = multiple.cdf(np.exp(logs))
        above = multiple.sf(np.exp(logs))
    margins = np.where(below < above, ndtri(below), -ndtri(above))
    return margins.clip(LOWEST - 1, HIGHEST + 1), logs[0], float(cell)


@functools.lru_cache(maxsize=4096)
def _row(law: str, variation: float) -> Floats:
    if variation < _LEAST_VARIATION:
        return np.log1p(variation * _NODES)
    half_width = min(_LARGEST_LOG, 2 * HIGHEST * variation * (1 + 2 * variation))
    return _log_quantiles(LAWS[law].increment(1.0, variation), half_width)


class _ByIdentity:
    """A key for a cache, from an object that may have no hash."""

    def __init__(self, law: Law) -> None:
        self.law = law

    def __hash__(self) -> int:
        return id(self.law)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and other.law is self.law


@functools.lru_cache(maxsize=4096)
def _users_row(key: _ByIdentity, variation: float) -> Floats:
    """It is held against the law halfway between the nodes."""
    if variation < _LEAST_VARIATION:
        return np.log1p(variation * _NODES)
    from scipy.special import ndtr

    multiple = tried_increment(key.law, 1.0, variation)
    logs = _log_quantiles(multiple, _LARGEST_LOG)
    halfway = (9 * (logs[1:-2] + logs[2:-1]) - logs[:-3] - logs[3:]) / 16
    errors = multiple.cdf(np.exp(halfway)) - ndtr((_NODES[1:-2] + _NODES[2:-1]) / 2)
    if not np.abs(errors[logs[:-3] > 1 - _LARGEST_LOG]).max(initial=0) < _WORST_CHANCE_ERROR:
        raise InputError(
            f"law.increment(1, {variation:.6g}) has jumps or gaps that its table cannot follow. "
            "A law must be continuous, with a density that has no holes"
        )
    return logs


def _log_quantiles(multiple: Any, half_width: float) -> Floats:
    """At the nodes, within ± `half_width`."""
    from scipy.special import ndtr

    # SciPy's inverse Gaussian quantiles give up far short of these tails, so bisect for them.
    split = int((_NODES < 0).sum())
    tails = ndtr(-np.abs(_NODES))
    logs = np.zeros(len(_NODES))
    for halving in range(1, _HALVINGS):
        lower, upper = np.split(np.exp(logs), [split])
        with np.errstate(all="ignore"):
            short = np.r_[multiple.cdf(lower) < tails[:split], multiple.sf(upper) > tails[split:]]
        logs += np.where(short, half_width, -half_width) / 2**halving
    return logs


@compiled
def increment(table: LawTable | None, slot: int, drift: float, spread: float, z: float) -> float:
    if table is None:
        return drift + spread * z
    if spread == 0 or drift == 0:
        return drift
    return drift * math.exp(log_multiple(table, _row_of(table, slot, drift, spread), z))


@compiled
def margin(
    table: LawTable | None, slot: int, drift: float, spread: float, room: float, far: float
) -> float:
    """The z at which the increment fills `room`; infinity if that is beyond `far`."""
    if spread == 0 or drift == 0 and table is not None:  # noqa: RUF021
        return math.inf if drift < room else -math.inf
    if table is None:
        return math.inf if room - drift > far * spread else (room - drift) / spread
    if room <= 0:
        return -math.inf
    z = score_of(table, _row_of(table, slot, drift, spread), math.log(room / drift))
    return z if z < far else math.inf


@helper
def _row_of(table: LawTable, slot: int, drift: float, spread: float) -> float:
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
    return (z - LOWEST) * _NODES_PER_UNIT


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
    if place < 0:
        return _searched_score(table.logs, row, share, wanted)
    return _between(table.margins, row, share, place) if place < _MARGIN_CELLS else math.inf


@helper
def _searched_score(logs: Floats, row: uint64, share: float, wanted: float) -> float:
    """By bisection over the nodes, and then a step of Newton's method."""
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
    return LOWEST + place / _NODES_PER_UNIT


@helper
def _split(rung: float) -> tuple[uint64, float]:
    """A row, and the share that the next one has."""
    row = int(rung)
    return uint64(row), rung - row


@helper
def _at_node(values: Floats, row: uint64, share: float, node: int) -> float:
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
    """The cubic through values at −1, 0, 1 and 2, at t."""
    bend = before - 2 * at + after
    twist = beyond - before + 3 * (at - after)
    return at + t * (after - at + (t - 1) * (0.5 * bend + (t + 1) * (1 / 6) * twist))
