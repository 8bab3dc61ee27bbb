"""A slot's increment from its standard normal z, and back, under any law.

For the Wiener law that is a straight line, and the table is None. For a law that only grows,
quantile functions are far too slow to call in a step, so log(increment / its mean) is tabulated
against z. It depends on the slot through the variation σ√δ / μδ alone.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from degrade_env.model.laws import LAWS
from degrade_env.model.system import System
from degrade_env.model.wear.belief import Learner
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import compiled, helper
from degrade_env.support.native.structs import IntVector, Matrix, Struct

# No draw falls under the first, and a chance beyond the second is nothing at any allowed price.
LOWEST, HIGHEST = -8.5, 13.0
# Cubics through nodes this close are right to about 1e-7.
_NODES_PER_UNIT = 16
_NODES = LOWEST + np.arange(round((HIGHEST - LOWEST) * _NODES_PER_UNIT) + 1) / _NODES_PER_UNIT
# Hidden rates interpolate between rows this far apart in log variation, which is right to 1e-4.
_RUNG = 0.02
# Under the first, every law is as good as normal. A hidden rate that is so near 0 as to pass the
# second keeps its mean and loses some variance.
_LEAST_VARIATION, _MOST_VARIATION = 1e-4, 30.0
_PRIOR_DEVIATIONS = 8
# The ages at which the ladder must serve, in lives.
_AGES = np.r_[0, np.geomspace(1e-3, 30, 200)][:, None, None]
# A multiple of the mean under e⁻²⁰⁰ is as good as 0. Halving that range so often leaves 1e-10.
_LARGEST_LOG, _HALVINGS = 200.0, 42


@dataclass(frozen=True, eq=False)
class LawTable(Struct):
    """`rows` gives each slot's row of `logs`. With hidden rates or ageing it is empty, and the
    rows are the rungs of a ladder of variations, from number `first_rung` up."""

    logs: Matrix
    rows: IntVector
    first_rung: int


def make_table(system: System, learner: Learner | None = None) -> LawTable | None:
    varies = system.spread > 0
    if not (LAWS[system.law].only_grows and varies.any()):
        return None
    if learner is None and system.ageing == 1:
        variations = system.spread / np.where(varies, system.drift, 1.0)
        distinct, rows = np.unique(variations, return_inverse=True)
        return LawTable(np.array([_row(system.law, v) for v in distinct.tolist()]), rows, 0)
    drifts = system.drift[None]
    if learner is not None:
        half_width = _PRIOR_DEVIATIONS * np.linalg.norm(learner.prior_root, axis=1)
        drifts = learner.prior_drift + np.array([[-1], [1]]) * half_width
    drifts, ages = np.maximum(drifts, 1e-200)[:, varies], _AGES * system.life * system.drift.mean()
    # An increment's variance goes with its mean, whatever makes that larger or smaller.
    means = (system.curve.wear_at(ages + drifts) - system.curve.wear_at(ages)).clip(1e-100 * drifts)
    variations = (
        system.spread[varies] / np.sqrt(drifts) / np.sqrt(drifts if system.ageing == 1 else means)
    )
    ends = np.log(variations.clip(max=_MOST_VARIATION)) / _RUNG
    rungs = range(math.floor(ends.min()), math.floor(ends.max()) + 2)
    logs = np.array([_row(system.law, math.exp(rung * _RUNG)) for rung in rungs])
    return LawTable(logs, np.empty(0, np.int64), rungs.start)


@functools.lru_cache(maxsize=4096)
def _row(law: str, variation: float) -> Floats:
    if variation < _LEAST_VARIATION:
        return np.log1p(variation * _NODES)
    from scipy.special import ndtr

    multiple = LAWS[law].increment(1.0, variation)
    # SciPy's inverse Gaussian quantiles give up far short of these tails, so bisect for them.
    split, tails = int((_NODES < 0).sum()), ndtr(-np.abs(_NODES))
    half_width = min(_LARGEST_LOG, 2 * HIGHEST * variation * (1 + 2 * variation))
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
    row, share = _find_row(table, slot, drift, spread)
    return drift * math.exp(_between(table, row, share, (z - LOWEST) * _NODES_PER_UNIT))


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
    row, share = _find_row(table, slot, drift, spread)
    wanted = math.log(room / drift)
    low, high = 0, int((far - LOWEST) * _NODES_PER_UNIT)
    if _at_node(table, row, share, high) <= wanted:
        return math.inf
    if _at_node(table, row, share, low) >= wanted:
        return -math.inf
    while high - low > 1:
        middle = (low + high) // 2
        below = _at_node(table, row, share, middle) < wanted
        low, high = middle if below else low, high if below else middle
    slope = _at_node(table, row, share, high) - _at_node(table, row, share, low)
    place = low + (wanted - _at_node(table, row, share, low)) / slope
    place += (wanted - _between(table, row, share, place)) / slope
    return LOWEST + place / _NODES_PER_UNIT


@helper
def _find_row(table: LawTable, slot: int, drift: float, spread: float) -> tuple[int, float]:
    """A row, and the share that the next one has in the slot's law."""
    if len(table.rows):
        return table.rows[slot], 0.0
    rung = math.log(spread / drift) / _RUNG - table.first_rung
    rung = min(max(rung, 0.0), len(table.logs) - 1.0)
    return int(rung), rung - int(rung)


@helper
def _at_node(table: LawTable, row: int, share: float, node: int) -> float:
    value: float = table.logs[row, node]
    return value + share * (table.logs[row + 1, node] - value) if share else value


@helper
def _between(table: LawTable, row: int, share: float, place: float) -> float:
    """The cubic through the four nodes around `place`."""
    node = min(max(int(place), 1), table.logs.shape[1] - 3)
    t = place - node
    before, at = _at_node(table, row, share, node - 1), _at_node(table, row, share, node)
    after, beyond = _at_node(table, row, share, node + 1), _at_node(table, row, share, node + 2)
    bend, twist = before - 2 * at + after, beyond - before + 3 * (at - after)
    return at + t * (after - at + (t - 1) * (0.5 * bend + (t + 1) * (1 / 6) * twist))
