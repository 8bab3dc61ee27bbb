"""From a policy to its regions on any grid, and to how fine a grid must be to follow it.

An exact cost follows the distribution of two slots' wear on a grid, which is refined until the
answers agree. A policy's *regions* are the weights with which it waits, reallocates or replaces at
each node. The *detail* is the least standard deviation that the wear has where it meets a boundary
between regions. After n steps, that is √n times the spread of one.

The `model` has wear in units of D, and the faster slot first. Its `root` is a matrix R for which
RRᵀ is the increments' covariance, and its `life` is in steps. `model.detail(level)` is the standard
deviation of a slot's wear on reaching the level. Tails are cut at `TAIL` standard deviations.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy, Policy
from degrade_env.policies.rules.threshold import ThresholdPolicy
from degrade_env.solving.exact.grid import Grid, GridTooCoarse
from degrade_env.solving.exact.regions import Regions, threshold_regions
from degrade_env.solving.exact.rule_regions import rule_regions
from degrade_env.solving.exact.stencil import TAIL
from degrade_env.solving.exact.unit_model import UnitModel
from degrade_env.support.checks import InputError

# In units of D: wear that differs by less than this differs only by rounding.
_ROUNDING = 1e-12
# Noise is flat if its least spread in any direction is under this share of its greatest.
_FLAT = 1e-9
# Only for thresholds is it known where the action changes. Other rules are taken to change it at
# this share of D.
_TYPICAL_LEVEL = 0.5

# These are chosen by judgement. Larger ones are safer, and cost time.
# A gap with no noise is resolved to its drift over this.
_DETAILS_A_DRIFT = 8
# A cycle is taken to last at most this many lives, and one step.
_MOST_LIVES = 2
# The normal scores at which skewed increments are compared: every half, as far as tails are kept.
_SCORE_COUNT = 33


class PolicyOnGrids(NamedTuple):
    """A policy's regions as a function of the grid, and the detail that a grid must resolve."""

    regions_on: Callable[[Grid], Regions]
    detail: float


def policy_on_grids(system: System, model: UnitModel, policy: Policy) -> PolicyOnGrids:
    if isinstance(policy, ThresholdPolicy):
        return _thresholds_on_grids(system, model, policy)
    if getattr(policy, "has_memory", False) or getattr(policy, "renews_parts", False):
        raise InputError(
            "an exact cost needs a policy that has no memory and replaces all parts together. "
            "Use simulation"
        )
    if not isinstance(policy, BuiltInPolicy):
        raise InputError(
            "an exact cost needs one of this library's policies, or a function marked with "
            "@degrade_env.rule, which is sure to have no memory. Otherwise use simulation"
        )
    return _rule_on_grids(system, model, policy)


def unit_thresholds(
    system: System, model: UnitModel, policy: ThresholdPolicy
) -> tuple[float, float]:
    """L and M in units of D. L is infinite if the slots cannot exchange their parts."""
    gap_limit = policy.gap_limit if model.can_move else math.inf
    return gap_limit / system.failure_level, policy.replace_at / system.failure_level


def _thresholds_on_grids(
    system: System, model: UnitModel, policy: ThresholdPolicy
) -> PolicyOnGrids:
    gap_limit, replace_at = unit_thresholds(system, model, policy)
    gap_limit, gap_detail = _resolvable_gap(model, gap_limit)
    detail = min(gap_detail, model.detail(min(replace_at, 1.0)))
    return PolicyOnGrids(lambda grid: threshold_regions(grid, gap_limit, replace_at), detail)


def _rule_on_grids(system: System, model: UnitModel, policy: BuiltInPolicy) -> PolicyOnGrids:
    # An exact cost takes the rates as known and the readings as exact.
    nominal = system.replace(rate_uncertainty=None, reading_error=0.0)
    control = policy.controller(nominal)
    # A rule's boundary may run in any direction, so the noise's thinnest direction counts. If the
    # wear lay on a ridge that no grid resolves, all the grids would agree on a wrong answer.
    thinnest_spread = float(np.linalg.svd(model.root, compute_uv=False)[-1])
    if thinnest_spread <= _FLAT * model.spread.max():
        raise GridTooCoarse(
            "only thresholds (L, M) can be followed where a volatility is 0 or the correlation ±1"
        )
    # These are the steps that the faster slot takes to reach the typical level.
    steps = max(1.0, _TYPICAL_LEVEL / model.drift[0])
    detail = min(model.detail(_TYPICAL_LEVEL), thinnest_spread * math.sqrt(steps))
    return PolicyOnGrids(lambda grid: rule_regions(grid, nominal, control), detail)


def _resolvable_gap(model: UnitModel, limit: float) -> tuple[float, float]:
    """An equivalent gap limit that a grid can resolve, and the detail that it must resolve.

    The gap is a random walk from 0, whose `drift` is never negative. An infinite limit is never
    passed, and an infinite detail asks nothing of the grid.
    """
    if math.isinf(limit):
        return limit, math.inf
    drift = float(model.drift[0] - model.drift[1])
    spread, greatest_departure = _noise_of_gap(model, drift)
    if drift == 0:
        never_passes_limit = greatest_departure <= limit + _ROUNDING
        if never_passes_limit:
            return math.inf, math.inf
        return limit, spread
    # A gap with next to no noise only takes multiples of its drift, so any limit between two of
    # them acts alike, and the one halfway is the easiest to resolve.
    steps, remainder = divmod(limit, drift)
    to_nearest_multiple = min(remainder, drift - remainder)
    if greatest_departure + _ROUNDING < to_nearest_multiple:
        return (steps + 0.5) * drift, drift / _DETAILS_A_DRIFT
    if greatest_departure < _ROUNDING:
        raise GridTooCoarse("the gap has no noise and lands right on L, so rounding decides")
    # The gap reaches L after about `steps` steps, unless the cycle ends first.
    return limit, spread * math.sqrt(max(1.0, min(steps, model.life)))


def _noise_of_gap(model: UnitModel, drift: float) -> tuple[float, float]:
    """The gap's spread in one step, and the farthest that it strays from its mean in a cycle."""
    most_steps = _MOST_LIVES * model.life + 1
    spread = float(np.linalg.norm(model.root[0] - model.root[1]))
    departure = TAIL * spread * math.sqrt(most_steps)
    if model.is_normal:
        return spread, departure
    # The gap of two skewed increments has noise even at a correlation of 1.
    scores = np.linspace(-TAIL, TAIL, _SCORE_COUNT)
    faster, slower = (increment.at_score(scores) for increment in model.increments)
    # `skew` is the gap's increment less what normal increments would give at the same score.
    skew = faster - slower - drift - scores * (model.spread[0] - model.spread[1])
    departure += most_steps * float(np.abs(skew).max())
    if model.correlation[0, 1] < 1:
        # One slot alone may also jump farther than a normal increment would.
        # `wear_at` gives each slot's increment at a normal score.
        beyond_normal = model.wear_at(TAIL) - model.drift - TAIL * model.spread
        departure += float(beyond_normal.max())
    # The size of `skew` at the scores within ±1 serves as a spread.
    usual_skew = float(np.abs(skew[np.abs(scores) <= 1]).max())
    return max(spread, usual_skew), departure
