"""Working out one row of a law's table, from the law's distribution function in SciPy.

Under a law that only grows, quantiles are too slow to call in a step. So `increments.py` reads them
from a table by cubic interpolation, in which a *row* is for one variation of the increment.

Let F be the law of the *multiple*, the increment over its mean. It is `increment(1, variation)`,
whose arguments are a mean and a standard deviation. A row of logarithms holds log F⁻¹(Φ(z)) at
evenly spaced nodes of the normal score z. A row of *margins* is its inverse: z at evenly spaced
nodes of that logarithm. It gives the z at which an increment would take a part to failure.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from degrade_env.model.laws import LAWS, Law
from degrade_env.model.laws.checking import tried_increment
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError

# The lowest z of a row. The chance of a draw under it is 1e-17.
LOWEST = -8.5
# The highest z. The chance beyond it is 6e-39, which is nothing at any allowed price.
HIGHEST = 13.0
# Cubics through nodes this close are right to about 1e-7.
NODES_PER_UNIT = 16
_NODES = LOWEST + np.arange(round((HIGHEST - LOWEST) * NODES_PER_UNIT) + 1) / NODES_PER_UNIT
# Under this variation, every law is as good as normal.
_LEAST_VARIATION = 1e-4
# A multiple of the mean under e⁻²⁰⁰ is as good as 0.
_LARGEST_LOG = 200.0
# The range ±`_LARGEST_LOG`, halved so often, is 1e-10 wide.
_HALVINGS = 42
# A row of margins has this many cells, which gives z to about 1e-7.
MARGIN_CELLS = 384
# A row of margins spans only the highest logarithms. For a lower one, `increments.py` searches the
# row of logarithms instead.
# The span tends to `_WIDEST_SPAN`, and is half of that at the variation `_HALF_SPAN_VARIATION`.
# It grows slowly, since rows of neighbouring variations are interpolated and must span nearly the
# same.
# tests/simulation/test_accuracy.py checks the accuracy that results.
_WIDEST_SPAN = 16.0
_HALF_SPAN_VARIATION = 0.75
# How far a table of a user's law may be from it, in the chance of any increment.
_WORST_CHANCE_ERROR = 1e-4


class MarginRow(NamedTuple):
    """z at nodes of the logarithm that start at `lowest_log` and are `cell` apart."""

    margins: Floats
    lowest_log: float
    cell: float


def rows_for(law: str | Law, variation: float) -> tuple[Floats, MarginRow]:
    """The row of logarithms and the row of margins, for a named law or a user's."""
    if isinstance(law, str):
        return _log_row(law, variation), _margin_row(law, variation)
    logs = _users_log_row(_ByIdentity(law), variation)
    # A user's law may have an upper end, near which z is no smooth function of the logarithm. So
    # its row of margins starts at the highest logarithm, and every margin is searched for.
    placeholders = np.full(MARGIN_CELLS + 1, HIGHEST + 1)
    return logs, MarginRow(placeholders, lowest_log=logs[-1], cell=1.0)


@functools.lru_cache(maxsize=4096)
def _log_row(law: str, variation: float) -> Floats:
    if variation < _LEAST_VARIATION:
        # The multiple is then 1 + variation × z.
        return np.log1p(variation * _NODES)
    # A wide bracket for the bisection. For a small variation the logarithm is near variation × z,
    # and this is twice the most of that. The last term allows for the skew of a larger one.
    half_width = min(_LARGEST_LOG, 2 * HIGHEST * variation * (1 + 2 * variation))
    return _log_quantiles(LAWS[law].increment(1.0, variation), half_width)


@functools.lru_cache(maxsize=4096)
def _margin_row(law: str, variation: float) -> MarginRow:
    highest = _log_row(law, variation)[-1]
    span = _WIDEST_SPAN * variation / (variation + _HALF_SPAN_VARIATION)
    logs, cell = np.linspace(highest - span, highest, MARGIN_CELLS + 1, retstep=True)
    if variation == 0:
        # The row of a slot without noise is only a placeholder, with a cell that can be divided by.
        return MarginRow(np.expm1(logs), logs[0], cell=1.0)
    if variation < _LEAST_VARIATION:
        return MarginRow(np.expm1(logs) / variation, logs[0], float(cell) if cell else 1.0)
    from scipy.special import ndtri

    multiple = LAWS[law].increment(1.0, variation)
    with np.errstate(all="ignore"):
        below = multiple.cdf(np.exp(logs))
        above = multiple.sf(np.exp(logs))
    # The smaller of the two tails has the more correct digits.
    margins = np.where(below < above, ndtri(below), -ndtri(above))
    # A tail that rounds to 0 gives an infinite z. A value just outside the range stands for it.
    return MarginRow(margins.clip(LOWEST - 1, HIGHEST + 1), logs[0], float(cell))


class _ByIdentity:
    """A key for a cache, from an object that may have no hash."""

    def __init__(self, law: Law) -> None:
        self.law = law

    def __hash__(self) -> int:
        return id(self.law)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and other.law is self.law


@functools.lru_cache(maxsize=4096)
def _users_log_row(key: _ByIdentity, variation: float) -> Floats:
    """The row of a user's law, if its cubics agree with the law halfway between the nodes."""
    if variation < _LEAST_VARIATION:
        return np.log1p(variation * _NODES)
    from scipy.special import ndtr

    # This is `law.increment`, with a check of its moments and that it is positive.
    multiple = tried_increment(key.law, 1.0, variation)
    logs = _log_quantiles(multiple, _LARGEST_LOG)
    # The cubic through four even nodes, at its middle.
    halfway_logs = (9 * (logs[1:-2] + logs[2:-1]) - logs[:-3] - logs[3:]) / 16
    halfway_scores = (_NODES[1:-2] + _NODES[2:-1]) / 2
    errors = multiple.cdf(np.exp(halfway_logs)) - ndtr(halfway_scores)
    # A quantile that is as good as 0 has stopped at the end of the bisection's range.
    is_resolved = logs[:-3] > 1 - _LARGEST_LOG
    if not np.abs(errors[is_resolved]).max(initial=0) < _WORST_CHANCE_ERROR:
        raise InputError(
            f"law.increment(1, {variation:.6g}) has jumps or gaps that its table cannot follow. "
            "A law must be continuous, with a density that has no holes"
        )
    return logs


def _log_quantiles(multiple: Any, half_width: float) -> Floats:
    """The logarithms of a distribution's quantiles at the nodes, within ± `half_width`."""
    from scipy.special import ndtr

    # SciPy's inverse Gaussian quantiles give up far short of these tails, so bisect for them.
    median_node = int((_NODES < 0).sum())
    lower_tails, upper_tails = np.split(ndtr(-np.abs(_NODES)), [median_node])
    logs = np.zeros(len(_NODES))
    for halving in range(1, _HALVINGS):
        lower, upper = np.split(np.exp(logs), [median_node])
        with np.errstate(all="ignore"):
            too_low = np.r_[multiple.cdf(lower) < lower_tails, multiple.sf(upper) > upper_tails]
        logs += np.where(too_low, half_width, -half_width) / 2**halving
    return logs
