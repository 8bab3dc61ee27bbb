"""A lower bound on the cost of every policy: an information relaxation with a penalty.

Tell a planner all the increments of the coming cycle, which are a *path*. Charge it c_p when the
cycle ends, whichever way, and c_a for each reallocation. For each step charge it

    (c_c − c_p) p(y) − M,

where p(y) is the chance of failing from the wear y, and M is the step's martingale penalty. Neither
term alters the mean cost of a policy that cannot see ahead (Brown, Smith and Sun, 2010), but they
take away most of what foresight is worth.

Let g make the mean of the planner's least (cost − g × steps) zero. Every cycle of a real policy is
one of the planner's choices, so that policy costs at least g a step. M comes from a value network,
which only decides how tight this is. Hidden rates are revealed too, and g is averaged over them.

As is usual for average costs, g is called the *gain*. A field named `rate` is no rate of wear: it
is g over the mean drift, or the cost of a unit of mean wear. `network.rate` is a first estimate.

A *branch* is one sequence of waiting and reallocating along a path. `planner.py` searches them: by
a *beam search*, which keeps at each step the few that the network likes best, and then by branch
and bound. Branches that it has no time for are charged the least that they could cost, so a short
search loosens the bound but leaves it valid. *Work* is counted in *plain steps*, each of which is
one step of one branch in branch and bound.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from degrade_env.evaluation.estimates import mean_with_interval
from degrade_env.model.system import System
from degrade_env.solving.approximate.paths import PathSampler
from degrade_env.solving.approximate.pieces import map_pieces
from degrade_env.solving.approximate.value_network import Network
from degrade_env.solving.bounds.branches import make_search
from degrade_env.solving.bounds.planner import BEAM_STEP_WORK, plan
from degrade_env.solving.bounds.step_bounds import make_step_bounds
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.progress import Progress, silent

# These are chosen by judgement. They share a given work between more paths, for a smaller standard
# error, and a deeper search of each, for a tighter bound. benchmarks/bracket.py measures both.
# The work is shared among as many paths as give the bound this relative standard error.
_PRECISION = 3e-4
# It is planned for at most this many paths, though more are drawn if they turn out quick.
_PLANNED_PATHS = 5_000
_PLANNED_PATHS_WITH_HIDDEN_RATES = 30_000
# Enough paths for Student's interval to hold.
_LEAST_PATHS = 400
# Each draw of hidden rates gets its own g from this many paths.
_PATHS_A_RATE_DRAW = 16
# Enough of those draws for Student's interval to hold.
_LEAST_RATE_DRAWS = 100
# More paths than this would add no digit that anyone reads.
_MOST_PATHS = 200_000
# The steps of all paths together, whose results are held at once: 160 MB.
_MOST_STEPS = 2e7
# A pilot run tries one way to search, on one path for every so many that are planned.
_PATHS_A_PILOT_PATH = 16
# It has at least this many.
_LEAST_PILOT_PATHS = 32
# The beam's share of a path's work.
_BEAM_SHARE = 0.7
# The beam gains nothing by being wider than both this and half a life, as it then holds branches
# that the network knows little about.
_WIDE_BEAM = 10
# The search needs a trial g to prune by, and takes the estimate of g times this. A trial g that is
# a little high does little harm, while one that is low loosens the bound.
_HEADROOM = 1.01
# The draws that estimate p for correlated slots. With fewer, the planner gains more from their
# noise, which loosens the bound.
_RISK_DRAWS = 16
# Drawing a step of a path, and bounding its cost, is about as slow as this many plain steps.
_DRAWING_WORK = 3
# Seconds of work in a *piece*, which is one job for a thread. It is short so that Ctrl-C is heard.
_PIECE_SECONDS = 0.2
# A plain step takes roughly this many nanoseconds, and so many more for each slot.
_STEP_NANOSECONDS = 50
_NANOSECONDS_A_SLOT = 25

# Each branch that a beam keeps has two successors to rank: it waits or it reallocates. Each costs
# `BEAM_STEP_WORK` plain steps.
_WORK_A_KEPT_BRANCH = 2 * BEAM_STEP_WORK


@dataclass(frozen=True)
class Bound:
    """A lower bound per unit of time, its standard error, and its 95% interval."""

    cost: float
    stderr: float
    interval: tuple[float, float]


class _SearchPlan(NamedTuple):
    """How each path is searched.

    Attributes:
        beam_width: the branches that the beam keeps at each step, or 0 for no beam.
        work_limit: the most plain steps of branch and bound, which comes after the beam.
        rate: the trial value of the long-run cost for each unit of mean wear.
    """

    beam_width: int
    work_limit: int
    rate: float


class _SearchedPaths(NamedTuple):
    """Independent values whose mean is the bound g for a step, and the mean work of a path."""

    gains: Floats
    work_a_path: float


def lower_bound(
    system: System,
    network: Network,
    seconds: float,
    seed: np.random.SeedSequence,
    threads: int,
    progress: Progress = silent,
) -> Bound:
    """The bound after about so many `seconds` of a typical core.

    The work is counted and not timed, so that a seed repeats.
    """
    sampler = PathSampler(system)
    # Other paths choose how to search, so that the choice cannot bias the bound.
    pilot_seed, main_seed = seed.spawn(2)
    work = seconds / _seconds_a_step(system)
    search_plan, work_a_path = _choose_plan(sampler, network, work, pilot_seed, threads)

    least_paths = _LEAST_PATHS
    if system.rate_uncertainty is not None:
        least_paths = _LEAST_RATE_DRAWS * _PATHS_A_RATE_DRAW
    affordable_paths = int(min(_MOST_PATHS, _MOST_STEPS / (system.life + 1), work / work_a_path))
    paths = max(least_paths, affordable_paths)
    searched = _search_paths(sampler, network, search_plan, paths, main_seed, threads, progress)
    return Bound(*mean_with_interval(searched.gains / system.interval))


def _seconds_a_step(system: System) -> float:
    """Roughly the time of one of the planner's plain steps."""
    return 1e-9 * (_STEP_NANOSECONDS + _NANOSECONDS_A_SLOT * system.size)


def _beam_work(system: System, beam_width: int) -> int:
    """The work of a beam on one path. A path has about life + 1 steps."""
    return _WORK_A_KEPT_BRANCH * int(system.life + 1) * beam_width


def _choose_plan(
    sampler: PathSampler, network: Network, work: float, seed: np.random.SeedSequence, threads: int
) -> tuple[_SearchPlan, float]:
    """How to spend `work`, going by pilot runs; and the mean work of a path when so searched."""
    system = sampler.system
    rates_are_known = system.rate_uncertainty is None

    def pilot_run(search_plan: _SearchPlan, planned_paths: int) -> _SearchedPaths:
        paths = max(_LEAST_PILOT_PATHS, planned_paths // _PATHS_A_PILOT_PATH)
        return _search_paths(sampler, network, search_plan, paths, seed, threads, silent)

    def without_beam(planned_paths: int) -> _SearchPlan:
        work_limit = math.ceil(work / planned_paths)
        return _SearchPlan(beam_width=0, work_limit=work_limit, rate=_HEADROOM * network.rate)

    # First settle how many paths share the work, and then whether a beam is worth its share.
    if rates_are_known:
        paths = _paths_needed(pilot_run(without_beam(_PLANNED_PATHS), _PLANNED_PATHS).gains)
    else:
        paths = _PLANNED_PATHS_WITH_HIDDEN_RATES
    chosen = without_beam(paths)
    pilot = pilot_run(chosen, paths)

    with_beam = _with_beam(system, chosen)
    if with_beam.beam_width > 0:
        # A narrow beam or a poor network can do more harm than good. The beam is kept unless, on
        # the same paths, it lowers the bound by a standard error or more.
        beam_pilot = pilot_run(with_beam, paths)
        improvement, stderr, _ = mean_with_interval(beam_pilot.gains - pilot.gains)
        if improvement > -stderr:
            chosen = with_beam
            pilot = beam_pilot

    if rates_are_known:
        chosen = chosen._replace(rate=_HEADROOM * float(pilot.gains.mean() / system.drift.mean()))
    return chosen, pilot.work_a_path


def _paths_needed(pilot_gains: Floats) -> int:
    """The paths that give the bound its precision, within the limits."""
    if not pilot_gains.mean() > 0:
        return _PLANNED_PATHS
    needed = (pilot_gains.std() / _PRECISION / pilot_gains.mean()) ** 2
    return int(min(_PLANNED_PATHS, max(_LEAST_PATHS, needed)))


def _with_beam(system: System, without_beam: _SearchPlan) -> _SearchPlan:
    """The same work, with a share of it given to a beam. That may have the width 0."""
    life = system.life + 1
    affordable_width = _BEAM_SHARE * without_beam.work_limit / (_WORK_A_KEPT_BRANCH * life)
    useful_width = max(_WIDE_BEAM, life / 2)
    width = int(min(affordable_width, useful_width))
    work_left = without_beam.work_limit - _beam_work(system, width)
    return without_beam._replace(beam_width=width, work_limit=work_left)


def _search_paths(
    sampler: PathSampler,
    network: Network,
    search_plan: _SearchPlan,
    paths: int,
    seed: np.random.SeedSequence,
    threads: int,
    progress: Progress,
) -> _SearchedPaths:
    """Draw at least so many paths and search them, in pieces that each have one draw of rates."""
    system = sampler.system
    if system.rate_uncertainty:
        paths_a_piece = _PATHS_A_RATE_DRAW
    else:
        most_work = search_plan.work_limit + _beam_work(system, search_plan.beam_width)
        in_time = math.ceil(_PIECE_SECONDS / (most_work * _seconds_a_step(system)))
        paths_a_piece = min(paths, sampler.most_at_once, in_time)
    pieces = math.ceil(paths / paths_a_piece)
    # Four words of the seed and a piece's number make its stream, whichever thread runs it.
    entropy = seed.generate_state(4).tolist()

    def search_piece(piece: int) -> tuple[Floats, float]:
        rng = np.random.default_rng([*entropy, piece])
        return _least_cycle_costs(sampler, network, search_plan, paths_a_piece, rng)

    results = map_pieces(search_piece, pieces, threads, progress)
    cost_tables = [costs for costs, _ in results]
    total_work = sum(work for _, work in results)
    if system.rate_uncertainty:
        # Each draw of the rates has its own g, and is one independent value.
        gains = np.array([_gains([costs]).mean() for costs in cost_tables])
    else:
        gains = _gains(cost_tables)
    return _SearchedPaths(gains, total_work / (pieces * paths_a_piece))


def _least_cycle_costs(
    sampler: PathSampler,
    network: Network,
    search_plan: _SearchPlan,
    paths: int,
    rng: np.random.Generator,
) -> tuple[Floats, float]:
    """The planner's least costs, and the work that they took.

    The costs are [path, steps in the cycle − 1], and infinite for a length that cannot occur.
    """
    # The setting is the system's numbers for compiled code, with one draw of any hidden rates.
    setting = sampler.setting(rng)
    increments = sampler.increments(rng, setting, paths)
    steps = increments.shape[1]
    draws = sampler.normals(rng, paths, _RISK_DRAWS)
    # The least that each step can cost, whatever is done. `sampler.table` tabulates the law.
    step_bounds = make_step_bounds(setting, sampler.table, increments, search_plan.rate)
    gain = search_plan.rate * float(setting.drift.mean())
    search = make_search(
        sampler.system, network, gain, search_plan.beam_width, search_plan.work_limit, steps
    )
    costs = np.empty((paths, steps))
    # `plan` fills in `costs`. `search` holds its limits and its scratch arrays.
    work = plan(network, setting, sampler.table, increments, draws, step_bounds, search, costs)
    # The planner leaves out c_p, which every cycle pays once.
    return costs + setting.replacement_price, work + _DRAWING_WORK * costs.size


def _gains(cost_tables: list[Floats]) -> Floats:
    """A value for each path, whose mean is g and whose standard error is that of g.

    This is Dinkelbach's iteration: end each path's cycle where that is best for g, set g to the
    cost of a step over all those cycles, and repeat until it falls no more.
    """
    gain = 0.0
    previous_gain = math.inf
    while True:
        endings = [_best_endings(table, gain) for table in cost_tables]
        costs = np.concatenate([costs for costs, _ in endings])
        steps = np.concatenate([steps for _, steps in endings])
        gain = float(costs.sum() / steps.sum())
        if not gain < previous_gain:
            # The delta method, for a ratio of means.
            return np.asarray(gain + (costs - gain * steps) / steps.mean())
        previous_gain = gain


def _best_endings(cost_table: Floats, gain: float) -> tuple[Floats, Integers]:
    """For each path, the cost and the steps of the cycle with the least cost − g × steps."""
    lengths = np.arange(1, cost_table.shape[1] + 1)
    best = (cost_table - gain * lengths).argmin(axis=1)
    return cost_table[np.arange(len(cost_table)), best], lengths[best]
