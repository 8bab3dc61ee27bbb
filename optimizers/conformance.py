"""A check that authors of optimizers can run on theirs.

A `Factory`, usually the optimizer's class, builds one from a space, a budget and a generator. A
search's `Result` has all the `points` that were tried, the `point` that is recommended, and that
point's mean `value` over fresh replications.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from optimizers.driver import Objective, Result, minimize
from optimizers.protocol import Batch, Floats, OptimizationError, Optimizer, Request, SettingError
from optimizers.registry import Factory, load_optimizer
from optimizers.space import Space

# The replications of each search. The number is not round, so that it cuts the last request short.
_BUDGET = 437
# A space takes lower bounds, upper bounds and constraints (a, b) for a·x ≤ b. Here x₀ ≤ x₁.
_TRIANGLE = Space([0, 0], [1, 1], [([1, -1], 0)])


def check_optimizer(optimizer: str | Factory) -> None:
    """Run an optimizer on small problems, and raise a `SettingError` that lists what it broke.

    Args:
        optimizer: a name, `module:Class`, or a class.
    """
    factory = load_optimizer(optimizer)
    problems = []
    for requirement, holds in _CHECKS.items():
        try:
            if not holds(factory):
                problems.append(requirement)
        except (OptimizationError, SettingError) as error:
            problems.append(f"{requirement} ({error})")
    if problems:
        raise SettingError("the optimizer does not " + "; nor ".join(problems))


def _bowl(space: Space) -> Objective:
    """A quadratic with a little noise, whose minimum is off the centre of the box."""
    # `to_unit` scales the box to the unit cube. The coordinates rise, so this is in the triangle.
    minimum = np.linspace(0.2, 0.7, space.dimension)

    def objective(point: Floats, replications: int, seed: int) -> Floats:
        noise = np.random.default_rng(seed).normal(0, 0.01, replications)
        return np.asarray(((space.to_unit(point) - minimum) ** 2).sum() + noise)

    return objective


def _search(factory: Factory, space: Space, objective: Objective | None = None) -> Result:
    if objective is None:
        objective = _bowl(space)
    return minimize(objective, space, factory, _BUDGET, seed=0)


def _descends(space: Space) -> Callable[[Factory], bool]:
    """A check that the answer beats three quarters of the space, which no maximiser passes."""

    def holds(factory: Factory) -> bool:
        bowl = _bowl(space)
        # The quartile is from 200 random points, each with 100 replications on the seed 0.
        points = space.sample(200, np.random.default_rng(0))
        values = [np.mean(np.asarray(bowl(point, 100, 0))) for point in points]
        return bool(_search(factory, space).value < np.quantile(values, 0.25))

    return holds


def _survives_a_constant(factory: Factory) -> bool:
    """Whether a search ends with an answer when its values have no spread to scale by."""

    def constant(point: Floats, replications: int, seed: int) -> Floats:
        return np.ones(replications)

    return _search(factory, _TRIANGLE, constant).value == 1


def _search_alike(factory: Factory, other: Factory) -> bool:
    """Whether two optimizers observe the same points and give the same answer, for one seed."""
    first = _search(factory, _TRIANGLE)
    second = _search(other, _TRIANGLE)
    return np.array_equal(first.points, second.points) and np.array_equal(first.point, second.point)


def _is_reproducible(factory: Factory) -> bool:
    return _search_alike(factory, factory)


def _recommends_without_side_effects(factory: Factory) -> bool:
    return _search_alike(factory, lambda *arguments: _RecommendingTwice(factory(*arguments)))


@dataclasses.dataclass
class _RecommendingTwice:
    """An optimizer whose `recommend` is called twice as often as a search calls it."""

    inner: Optimizer

    def ask(self) -> Request | None:
        return self.inner.ask()

    def tell(self, batch: Batch) -> None:
        self.inner.tell(batch)

    def recommend(self) -> Floats:
        self.inner.recommend()
        return self.inner.recommend()


# Each key completes the sentence "the optimizer does not ...".
_CHECKS: dict[str, Callable[[Factory], bool]] = {
    "minimise within a constraint": _descends(_TRIANGLE),
    "minimise in one dimension": _descends(Space([-5], [5])),
    "minimise on axes of unlike scale": _descends(Space([0, 1e4, -1], [1e-3, 9e4, 0])),
    "survive a constant objective": _survives_a_constant,
    "take all its randomness from the generator that it is given": _is_reproducible,
    "leave its search alone in recommend()": _recommends_without_side_effects,
}
