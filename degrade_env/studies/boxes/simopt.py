"""The problems of the SimOpt library (Eckman, Henderson and Shashaani, 2023), for a study.

*Factors* are here SimOpt's word for the settings of a problem or of its model. A problem's `minmax`
has +1 for an objective that is maximised, and -1 for one that is minimised. A *box* is here the
bounds of the variables, and is *open* if any is infinite.
"""

import functools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from degrade_env.studies.boxes import simopt_astro
from degrade_env.studies.boxes.black_box import Problem
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.installation import require_extra
from optimizers.registry import Factory
from optimizers.result import Result
from optimizers.space import Space

# Our (lower, upper) ends for the boxes that SimOpt leaves open; None keeps SimOpt's end. They are
# round numbers, chosen so that each box holds the problem's starting point.
_BOXES: dict[str, tuple[Any, Any]] = {
    "CNTNEWS-1": (None, 1),
    "DUALSOURCING-1": (None, 150),
    "DYNAMNEWS-1": (None, 15),
    "EXAMPLE-1": (-3, 5),
    "FIXEDSAN-1": (None, 10),
    "IRONORE-1": (None, [200, 10_000, 200, 200]),
    "IRONORECONT-1": (None, 200),
    "MM1-1": (0.5, 10),
    "SAN-1": (None, 10),
    "SSCONT-1": (None, 2_000),
}
# SimOpt says that a problem is mixed, but not which of its variables are whole.
_INTEGER_AXES = {"IRONORE-1": [1]}
# The state of SimOpt's generator, MRG32k3a, is this many integers.
_STATE_SIZE = 6
# Each integer of the state is drawn below this, and so below the generator's moduli.
_STATE_LIMIT = 2**31


def simopt_problem(
    name: str,
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    factors: Mapping[str, Any] | None = None,
    model_factors: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Problem:
    """One of SimOpt's problems with no constraints but bounds. It needs the `simopt` extra.

    It starts from SimOpt's initial solution, if that is in the box.

    Args:
        name: as SimOpt abbreviates it, such as "SAN-1".
        lower: one bound for all the variables, or one for each, in place of SimOpt's.
        upper: likewise. Where SimOpt's is infinite, the default is the one in docs/optimizers.md.
        factors: the problem's own, in place of its defaults.
        model_factors: those of its model.
        **settings: as for `Problem`, such as `scoring_replications`.
    """
    require_extra("simopt", "simopt")
    simulator = _Simulator(name, json.dumps([factors or {}, model_factors or {}], default=list))
    problem = _instance(simulator)
    if problem.constraint_type.name not in ("BOX", "UNCONSTRAINED"):
        raise InputError(
            f"{name} has {problem.constraint_type.name.lower()} constraints, not a box"
        )
    low, high = _box(name, problem, lower, upper)
    space = Space(low, high, integers=_integer_axes(name, problem))
    start = np.array(problem.factors["initial_solution"], float)
    defaults = {
        "maximize": problem.minmax[0] > 0,
        "start": start if space.contains(start[None])[0] else None,
        # A study's folder goes by this, so stored results of another version are not reused.
        "identity": f"SimOpt {metadata.version('simoptlib')} {name} {simulator.factors}",
    }
    return _SimOptProblem(simulator, space, **(defaults | settings))


def _box(
    name: str, problem: Any, lower: ArrayLike | None, upper: ArrayLike | None
) -> tuple[Floats, Floats]:
    """The user's bounds, or else ours, or else SimOpt's; and never wider than SimOpt's."""
    our_lower, our_upper = _BOXES.get(name, (None, None))
    try:
        low = np.full(problem.dim, _first_given(lower, our_lower, problem.lower_bounds), float)
        high = np.full(problem.dim, _first_given(upper, our_upper, problem.upper_bounds), float)
    except ValueError:
        raise InputError(
            f"give one bound, or one for each of {name}'s {problem.dim} variables"
        ) from None
    low = np.maximum(low, problem.lower_bounds)
    high = np.minimum(high, problem.upper_bounds)
    if not np.isfinite([low, high]).all():
        raise InputError(f"{name} is unbounded, and a search needs a box: give lower and upper")
    return low, high


def _first_given(*bounds: Any) -> Any:
    return next(bound for bound in bounds if bound is not None)


def _integer_axes(name: str, problem: Any) -> Sequence[int]:
    if problem.variable_type.name == "DISCRETE":
        return range(problem.dim)
    return _INTEGER_AXES.get(name, ())


class _SimOptProblem(Problem):
    """A problem that ASTRO-DF meets as it does in SimOpt, and other optimizers as a black box.

    ASTRO-DF is SimOpt's own trust-region solver. It takes its first radius from the problem, and
    follows any gradients, and a black box would hide both from it.
    """

    def search(self, optimizer: Factory, budget: int, seed: int) -> Result:
        from optimizers.methods.astro_peer import AstroDF

        # `func` looks inside a `functools.partial`. A space has a `relaxation` if any axis is
        # whole, fixed or logarithmic, which the bounds that ASTRO-DF is given cannot express.
        is_astro = getattr(optimizer, "func", optimizer) is AstroDF
        if not (is_astro and isinstance(self.objective, _Simulator)) or self.space.relaxation:
            return super().search(optimizer, budget, seed)
        astro: Any = optimizer(self.space, budget, np.random.default_rng(seed))
        problem = _instance(self.objective)
        # The ends that we gave an open box are opened again. Those that a user gave stay.
        our_lower, our_upper = _BOXES.get(self.objective.name, (None, None))
        lower = np.where(self.space.lower == our_lower, problem.lower_bounds, self.space.lower)
        upper = np.where(self.space.upper == our_upper, problem.upper_bounds, self.space.upper)
        # Before any search, ASTRO-DF recommends about the centre of the space.
        start = astro.recommend() if self.start is None else np.array(self.start)
        return simopt_astro.solve(astro.solver, problem, (lower, upper), start, budget, seed)


@dataclass(frozen=True)
class _Simulator:
    """One of SimOpt's problems as an objective, which gives a value for each replication.

    Do not rename the class: its name is stored in pickles and in studies' folders.

    Attributes:
        factors: the problem's factors and its model's, as JSON text so that they can be hashed.
    """

    name: str
    factors: str

    def __call__(self, point: Floats, replications: int, seed: int) -> Floats:
        from mrg32k3a.rust import MRG32k3a
        from simopt.problem import Solution

        problem = _instance(self)
        integers = _integer_axes(self.name, problem)
        variables = (round(x) if axis in integers else x for axis, x in enumerate(point.tolist()))
        solution = Solution(tuple(variables), problem)
        state = tuple(np.random.default_rng(seed).integers(1, _STATE_LIMIT, _STATE_SIZE).tolist())
        # The list is [stream, substream, subsubstream]: each source of noise gets a substream.
        streams = [MRG32k3a(state, [0, index, 0]) for index in range(problem.model.n_rngs)]
        solution.attach_rngs(streams, copy=False)
        problem.simulate(solution, replications)
        return np.asarray(solution.objectives[:, 0], np.float64)


@functools.lru_cache(maxsize=32)
def _instance(simulator: _Simulator) -> Any:
    """SimOpt's own object for the problem."""
    from simopt.directory import problem_directory

    kind = problem_directory[checks.one_of("SimOpt problem", simulator.name, problem_directory)]
    problem_factors, model_factors = json.loads(simulator.factors)
    for factor in problem_factors:
        checks.one_of("factor", factor, kind.specifications)
    for factor in model_factors:
        checks.one_of("factor", factor, kind.model_class.specifications)
    try:
        return kind(fixed_factors=problem_factors, model_fixed_factors=model_factors)
    except (ValueError, OSError) as error:
        raise InputError(f"SimOpt cannot make {simulator.name}: {error}") from error
