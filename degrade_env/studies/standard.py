"""The suites: our own problems of unlike kinds, and those of SimOpt."""

import dataclasses
import functools
import importlib.util
from dataclasses import dataclass
from typing import Any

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

# SimOpt's problems, the quickest first, each with its scoring replications.
SIMOPT_PROBLEMS = {"CNTNEWS-1": 5_000, "SAN-1": 1_000, "PARAMESTI-1": 3_000, "SSCONT-1": 300}
SIMOPT_PROBLEMS |= {"IRONORECONT-1": 100, "DYNAMNEWS-1": 100, "MM1-1": 50, "AMBULANCE-1": 50}

# Each with the best of a few settings, as chosen by `benchmarks/peer_settings.py`.
_PEERS = (
    "botorch,batch_size=5+crn",
    "optuna-gp+crn",
    "optuna-tpe,replications=3+crn",
    "cma-es,replications=1+crn",
)

_QUICK = ("dear failures", "battery by slot", "Branin 2", "Hartmann 6", "Levy 20")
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
# A replication's deviation, as a share of how far the median point lies above the optimum.
_NOISE = 0.05
_SCALE_POINTS = 10_001
# With common random numbers, these tell two policies apart far more finely than a search can.
_SCORING_REPLICATIONS = 2_000


def load_suite(name: str, quick: bool) -> tuple[dict[str, AnyProblem], list[str], int]:
    """Its problems, its usual optimizers and its usual repeats."""
    repeats = QUICK_REPEATS if quick else REPEATS
    if name == "standard":
        return standard_problems(quick), standard_optimizers(quick), repeats
    names = list(SIMOPT_PROBLEMS)[: 2 if quick else None]
    problems: dict[str, AnyProblem] = {
        n: simopt_problem(n, scoring_replications=SIMOPT_PROBLEMS[n]) for n in names
    }
    return problems, ["zoom", "astro-df", "srsm-rbf+crn"], repeats


def standard_problems(quick: bool) -> dict[str, AnyProblem]:
    tire = load_system("tire")
    battery = load_system("battery")
    bounds = dict.fromkeys(by_slot.parameters, (0.0, battery.failure_level))
    long_lived = _failing_at(tire, 1e3).replace(interval=1 / 16)
    problems: dict[str, AnyProblem] = {
        "tire": Maintenance(tire),
        "dear failures": Maintenance(_failing_at(tire, 1e6), estimator="conditional"),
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
    return {name: problem for name, problem in problems.items() if name in _QUICK or not quick}


def standard_optimizers(quick: bool) -> list[str]:
    """All the built-in ones that are installed. A quick study leaves out the slowest."""
    has_optuna = importlib.util.find_spec("optuna") is not None
    peers = [name for name in _PEERS if has_optuna or not name.startswith("optuna")]
    names = ["zoom", "srsm-kriging", "srsm-rbf", *peers, "random"]
    return [name for name in names if not (quick and name.startswith("optuna-gp"))]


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
    name: str
    dimension: int
    deviation: float = 0.0

    def __call__(self, point: Floats, replications: int, seed: int) -> Floats:
        # Noise that one seed made equal at all points would vanish for any optimizer that shares
        # its random numbers, so the point goes into the seed.
        rng = np.random.default_rng([seed, *np.ascontiguousarray(point).view(np.uint64).tolist()])
        return rng.normal(self.truth(point), self.deviation, replications)

    def truth(self, point: Floats) -> float:
        return float(_values(self.name, self.dimension, point[None])[0])


def _noisy_function(name: str, dimension: int, limits: tuple[float, float] | None) -> Problem:
    function = _botorch_function(name, dimension)
    space = Space(
        *(function.bounds.numpy() if limits is None else np.tile(limits, (dimension, 1)).T)
    )
    values = _values(name, dimension, space.sample(_SCALE_POINTS, np.random.default_rng(0)))
    # Rounded, so that the last digits of another machine make no other problem.
    scale = float(f"{np.median(values) - function.optimal_value:.3g}")
    noisy = _NoisyFunction(name, dimension, _NOISE * scale)
    return Problem(noisy, space, function.optimal_value, noisy.truth, scale)


def _values(name: str, dimension: int, points: Floats) -> Floats:
    import torch

    return np.asarray(
        _botorch_function(name, dimension).evaluate_true(torch.tensor(points)).numpy()
    )


@functools.cache
def _botorch_function(name: str, dimension: int) -> Any:
    from botorch import test_functions

    kind = getattr(test_functions, name)
    return kind() if hasattr(kind, "dim") else kind(dim=dimension)


def _failing_at(system: System, cost: float) -> System:
    return system.replace(costs=dataclasses.replace(system.costs, corrective=cost))
