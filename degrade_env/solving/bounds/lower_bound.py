"""A lower bound on the cost of every policy: an information relaxation with a penalty.

Tell a planner all the increments of the coming cycle. Charge it c_p when the cycle ends, whichever
way, c_a for each reallocation, and for each step (c_c − c_p) p(y) less the step's penalty. Neither
change alters the mean cost of a policy that cannot see ahead (Brown, Smith and Sun, 2010), but they
take away most of what foresight is worth.

Let g make the mean of the planner's least (cost − g × steps) zero. Every cycle of a real policy is
one of the planner's choices, so that policy costs at least g a step. The network only decides how
tight this is. Hidden rates are revealed too, and g is averaged over them.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from degrade_env.evaluation.estimates import mean_with_interval
from degrade_env.model.system import System
from degrade_env.solving.approximate.paths import Paths, map_pieces
from degrade_env.solving.approximate.value_network import Network
from degrade_env.solving.bounds.planner import BEAM_STEPS, make_search, plan
from degrade_env.solving.bounds.step_bounds import make_step_bounds
from degrade_env.support.arrays import Floats
from degrade_env.support.progress import Progress, silent

# The work is shared out among as many paths as give the bound this standard error, within these
# numbers. More are drawn if they turn out quick.
_PRECISION = 3e-4
_PATHS = 5_000
_PATHS_WITH_RATES = 30_000
# Enough for Student's interval to hold, and as many as can add a digit that anyone reads.
_LEAST_PATHS = 400
_MOST_PATHS = 200_000
# The steps of all paths together, whose results are held at once: 160 MB.
_MOST_STEPS = 2e7
# A trial of one way to search takes this fraction of the paths, and no fewer than the least.
_PILOT_SHARE = 16
_LEAST_TRIED = 32
# Each draw of hidden rates gets its own g from this many paths.
_PATHS_A_DRAW = 16
# The beam's share of a path's work. It gains nothing by being wider than the second number or half
# a life, as it then holds branches that the network knows little about.
_BEAM_SHARE = 0.7
_WIDE = 10
# A g that is a little high prunes safely, and one that is low loosens the bound.
_HEADROOM = 1.01
# Draws for the chance that any of several correlated slots fails. The planner exploits their noise.
_DRAWS = 16
# Drawing a step of a path, with its lower bounds, is as slow as searching this many.
_DRAWING_STEPS = 3
# Seconds of work in a thread's job, so that Ctrl-C is soon heard.
_PIECE = 0.2


@dataclass(frozen=True)
class Bound:
    """A lower bound per unit of time, its standard error, and its 95% interval."""

    cost: float
    stderr: float
    interval: tuple[float, float]


class _Depth(NamedTuple):
    """How a path is searched: the beam's width, the steps after it, and the trial cost of wear."""

    width: int
    steps: int
    rate: float


class _Sample(NamedTuple):
    """Independent values whose mean is the bound for a step, and a path's work in steps."""

    gains: Floats
    steps: float


def lower_bound(
    system: System,
    network: Network,
    work: float,
    seed: np.random.SeedSequence,
    threads: int,
    progress: Progress = silent,
) -> Bound:
    """`work` is in seconds of a typical core. It is counted, not timed, so that a seed repeats."""
    paths = Paths(system)
    (pilot_seed, main_seed) = seed.spawn(2)
    hidden = system.rate_uncertainty is not None
    life = system.life + 1
    all_steps = work / _step_seconds(system)
    count = _PATHS_WITH_RATES if hidden else _PATHS
    depth = _Depth(0, math.ceil(all_steps / count), _HEADROOM * network.rate)

    # Other paths choose how to search, so that the choice cannot bias the bound.
    def try_out(depth: _Depth) -> _Sample:
        tried = max(_LEAST_TRIED, count // _PILOT_SHARE)
        return _sample(paths, network, depth, tried, pilot_seed, threads, silent)

    if not hidden:
        gains = try_out(depth).gains
        needed = (gains.std() / _PRECISION / gains.mean()) ** 2 if gains.mean() > 0 else count
        count = int(min(count, max(_LEAST_PATHS, needed)))
        depth = depth._replace(steps=math.ceil(all_steps / count))
    pilot = try_out(depth)
    if width := int(min(_BEAM_SHARE * depth.steps / (2 * BEAM_STEPS * life), max(_WIDE, life / 2))):
        # A narrow beam or a poor network can do more harm than good.
        beamed = depth._replace(width=width, steps=depth.steps - 2 * BEAM_STEPS * int(life) * width)
        other = try_out(beamed)
        gained, stderr, _ = mean_with_interval(other.gains - pilot.gains)
        if gained > -stderr:
            depth = beamed
            pilot = other
    if not hidden:
        depth = depth._replace(rate=_HEADROOM * float(pilot.gains.mean() / system.drift.mean()))
    count = int(min(_MOST_PATHS, _MOST_STEPS / life, all_steps / pilot.steps))
    least = _LEAST_PATHS * (_PATHS_A_DRAW // 4 if hidden else 1)
    gains = _sample(paths, network, depth, max(least, count), main_seed, threads, progress).gains
    return Bound(*mean_with_interval(gains / system.interval))


def _step_seconds(system: System) -> float:
    return 1e-9 * (50 + 25 * system.size)


def _sample(
    paths: Paths,
    network: Network,
    depth: _Depth,
    count: int,
    seed: np.random.SeedSequence,
    threads: int,
    progress: Progress,
) -> _Sample:
    system = paths.system
    most = depth.steps + 2 * BEAM_STEPS * int(system.life + 1) * depth.width
    batch = min(count, paths.most_at_once, math.ceil(_PIECE / (most * _step_seconds(system))))
    batch = _PATHS_A_DRAW if system.rate_uncertainty else batch
    pieces = math.ceil(count / batch)
    entropy = seed.generate_state(4).tolist()

    def search(piece: int) -> tuple[Floats, float]:
        return _least_costs(paths, network, depth, batch, np.random.default_rng([*entropy, piece]))

    tables, spent = zip(*map_pieces(search, pieces, threads, progress), strict=True)
    if system.rate_uncertainty:
        gains = np.array([_gains([table]).mean() for table in tables])
    else:
        gains = _gains(list(tables))
    return _Sample(gains, sum(spent) / (pieces * batch))


def _least_costs(
    paths: Paths, network: Network, depth: _Depth, count: int, rng: np.random.Generator
) -> tuple[Floats, float]:
    """The planner's cost by path and by the cycle's length, and the work that it took."""
    setting = paths.setting(rng)
    gained = paths.increments(rng, setting, count)
    draws = paths.normals(rng, count, _DRAWS)
    step_bounds = make_step_bounds(setting, paths.table, gained, depth.rate)
    gain = depth.rate * float(setting.drift.mean())
    search = make_search(paths.system, network, gain, depth.width, depth.steps, gained.shape[1])
    least = np.empty(gained.shape[:2])
    steps = plan(network, setting, paths.table, gained, draws, step_bounds, search, least)
    return least + setting.replacement, steps + _DRAWING_STEPS * least.size


def _gains(tables: list[Floats]) -> Floats:
    """A value for each path, whose mean is g and whose spread is its uncertainty.

    This is Dinkelbach's iteration: choose each path's ending for g, and set g to their cost rate.
    """

    def endings(table: Floats, gain: float) -> Floats:
        steps = np.arange(1, table.shape[1] + 1)
        chosen = (table - gain * steps).argmin(axis=1)
        return np.array([table[np.arange(len(table)), chosen], steps[chosen]])

    trial = 0.0
    gain = math.inf
    while True:
        costs, steps = np.hstack([endings(table, trial) for table in tables])
        if not (trial := float(costs.sum() / steps.sum())) < gain:
            return np.asarray(trial + (costs - trial * steps) / steps.mean())
        gain = trial
