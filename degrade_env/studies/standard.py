"""The ready-made suites on which to compare optimizers.

"standard" has maintenance problems of unlike kinds, and BoTorch's test functions with noise added.
"simopt" has problems from the SimOpt library, under its own names for them. A *quick* study has
fewer problems and repeats.

Of the optimizers, "zoom" is this project's own. The two "srsm" are the paper's stochastic response
surface method, with kriging or a radial basis function. "astro-df" is SimOpt's trust-region method.
"""

import dataclasses
import functools
import importlib.util
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from degrade_env.model.dynamics import NOTHING, REALLOCATE, REPLACE
from degrade_env.model.files import load_system
from degrade_env.model.system import System
from degrade_env.policies.compiler.frames import Slots
from degrade_env.policies.compiler.rule import rule
from degrade_env.policies.rules.gaps import largest_gap
from degrade_env.studies.boxes.simopt import simopt_problem
from degrade_env.studies.problems import AnyProblem, Maintenance, Problem
from degrade_env.support.arrays import Floats
from degrade_env.tuning.families import PolicyFamily
from optimizers.space import Space

SUITES = ("standard", "simopt")
REPEATS = 10
QUICK_REPEATS = 2

# SimOpt's problems, the quickest first. Each has the replications that score a point, which is to
# estimate its true cost after a search.
SIMOPT_PROBLEMS = {
    "CNTNEWS-1": 5_000,
    "SAN-1": 1_000,
    "PARAMESTI-1": 3_000,
    "SSCONT-1": 300,
    "IRONORECONT-1": 100,
    "DYNAMNEWS-1": 100,
    "MM1-1": 50,
    "AMBULANCE-1": 50,
}
_QUICK_SIMOPT_COUNT = 2

# Other libraries' optimizers, each with the best of the settings in `benchmarks/peer_settings.py`.
# A name is followed by its settings, and "+crn" gives the optimizer common random numbers.
_PEERS = (
    "botorch,batch_size=5+crn",
    "optuna-gp+crn",
    "optuna-tpe,replications=3+crn",
    "cma-es,replications=1+crn",
)

_QUICK_PROBLEMS = ("dear failures", "battery by slot", "Branin 2", "Hartmann 6", "Levy 20")
# Each of BoTorch's functions with its dimension, and other bounds if its optimum would lie at or
# near the centre, where some optimizers start.
_FUNCTIONS = {
    "Branin": (2, None),
    "StyblinskiTang": (4, None),
    "Hartmann": (6, None),
    "Rosenbrock": (8, None),
    "Ackley": (12, (-5.0, 15.0)),
    "Levy": (20, (-10.0, 5.0)),
}
# A replication's standard deviation, as a share of how far the median point lies above the
# optimum. It is a round number, and part of the suite's definition.
_NOISE_SHARE = 0.05
# The points from which that median is taken.
_SCALE_POINTS = 10_001
# The replications that score a policy of "battery by slot". With common random numbers, they tell
# two policies apart far more finely than a search can.
_SCORING_REPLICATIONS = 2_000


class Roster(NamedTuple):
    """What a study runs, unless the user gives other optimizers or repeats.

    Attributes:
        problems: by name.
        optimizers: their names.
        repeats: the runs of each optimizer on each problem.
    """

    problems: dict[str, AnyProblem]
    optimizers: list[str]
    repeats: int


def load_suite(name: str, quick: bool) -> Roster:
    repeats = QUICK_REPEATS if quick else REPEATS
    if name == "standard":
        return Roster(standard_problems(quick), standard_optimizers(quick), repeats)
    return Roster(_simopt_problems(quick), ["zoom", "astro-df", "srsm-rbf+crn"], repeats)


def _simopt_problems(quick: bool) -> dict[str, AnyProblem]:
    names = list(SIMOPT_PROBLEMS)
    if quick:
        names = names[:_QUICK_SIMOPT_COUNT]
    return {
        name: simopt_problem(name, scoring_replications=SIMOPT_PROBLEMS[name]) for name in names
    }


def standard_problems(quick: bool) -> dict[str, AnyProblem]:
    tire = load_system("tire")
    battery = load_system("battery")
    # The battery has five slots. The six thresholds of `by_slot` each range from 0 to D.
    bounds = dict.fromkeys(by_slot.parameters, (0.0, battery.failure_level))
    # The prices and the interval below are round numbers, and part of the suite's definition. An
    # interval of 1/16 gives the tire 16 times as many inspections in its life.
    long_lived = _with_failure_cost(tire, 1e3).replace(interval=1 / 16)
    # By default a `Maintenance` tunes the thresholds (L, M), and shows the optimizer the costs that
    # occur within a fixed horizon, as the paper does.
    problems: dict[str, AnyProblem] = {
        "tire": Maintenance(tire),
        "dear failures": Maintenance(_with_failure_cost(tire, 1e6), estimator="conditional"),
        "long lives": Maintenance(long_lived, estimator="conditional"),
        "battery by slot": Maintenance(
            battery,
            PolicyFamily(by_slot, bounds),
            estimator="conditional",
            scoring_replications=_SCORING_REPLICATIONS,
        ),
    }
    for name, (dimension, limits) in _FUNCTIONS.items():
        problems[f"{name} {dimension}"] = _noisy_function(name, dimension, limits)
    if quick:
        return {name: problem for name, problem in problems.items() if name in _QUICK_PROBLEMS}
    return problems


def standard_optimizers(quick: bool) -> list[str]:
    """Our optimizers and the installed peers. A quick study leaves out the slowest."""
    names = ["zoom", "srsm-kriging", "srsm-rbf", *_PEERS, "random"]
    if importlib.util.find_spec("optuna") is None:
        names = [name for name in names if not name.startswith("optuna")]
    if quick:
        names = [name for name in names if not name.startswith("optuna-gp")]
    return names


# `rule` compiles the function as a policy. With `wear_only`, it is shown just each slot's wear.
@rule(wear_only=True)
def by_slot(
    wear: Floats, L: float, M1: float, M2: float, M3: float, M4: float, M5: float, *, slots: Slots
) -> int:
    """The threshold policy, with a replacement threshold for each of five slots."""
    if wear[0] >= M1 or wear[1] >= M2 or wear[2] >= M3 or wear[3] >= M4 or wear[4] >= M5:
        return REPLACE
    return REALLOCATE if largest_gap(wear, slots) > L else NOTHING


@dataclass(frozen=True)
class _NoisyFunction:
    """One of BoTorch's test functions, plus normal noise with the standard `deviation`."""

    name: str
    dimension: int
    deviation: float = 0.0

    def __call__(self, point: Floats, replications: int, seed: int) -> Floats:
        # Noise that one seed made equal at all points would vanish for any optimizer that shares
        # its random numbers, so the point goes into the seed.
        point_bits = np.ascontiguousarray(point).view(np.uint64).tolist()
        rng = np.random.default_rng([seed, *point_bits])
        return rng.normal(self.truth(point), self.deviation, replications)

    def truth(self, point: Floats) -> float:
        return float(_values(self.name, self.dimension, point[None])[0])


def _noisy_function(name: str, dimension: int, limits: tuple[float, float] | None) -> Problem:
    function = _botorch_function(name, dimension)
    if limits is None:
        lower, upper = function.bounds.numpy()
    else:
        lower, upper = np.tile(limits, (dimension, 1)).T
    space = Space(lower, upper)
    values = _values(name, dimension, space.sample(_SCALE_POINTS, np.random.default_rng(0)))
    # It is rounded, so that machines whose last digits differ still get the same problem.
    scale = float(f"{np.median(values) - function.optimal_value:.3g}")
    noisy = _NoisyFunction(name, dimension, _NOISE_SHARE * scale)
    # `truth` is the mean without noise, and `scale` the excess that counts as a regret of 100%.
    return Problem(noisy, space, optimum=function.optimal_value, truth=noisy.truth, scale=scale)


def _values(name: str, dimension: int, points: Floats) -> Floats:
    import torch

    function = _botorch_function(name, dimension)
    return np.asarray(function.evaluate_true(torch.tensor(points)).numpy())


@functools.cache
def _botorch_function(name: str, dimension: int) -> Any:
    from botorch import test_functions

    kind = getattr(test_functions, name)
    has_fixed_dimension = hasattr(kind, "dim")
    return kind() if has_fixed_dimension else kind(dim=dimension)


def _with_failure_cost(system: System, cost: float) -> System:
    return system.replace(costs=dataclasses.replace(system.costs, corrective=cost))
