"""Families of policies: named parameters, their bounds, and the policy at each point."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from degrade_env.policies.base import Policy
from degrade_env.policies.compiler.rule import Rule
from degrade_env.support import checks
from degrade_env.support.arrays import Floats

if TYPE_CHECKING:
    from optimizers.space import Space


@dataclass(frozen=True)
class PolicyFamily:
    """Policies to choose among.

    Attributes:
        build: makes the policy from one number for each parameter, in the order of `bounds`. A
            `rule` gets them by name, if they have its parameters' names.
        bounds: the lowest and the highest value of each parameter, by name.
        ordered: pairs of names (a, b) that must have a ≤ b.
        integers: the parameters that are whole numbers. A rule's `int` ones always are.
        logarithmic: those that are searched on a log scale.

    A parameter whose bounds are equal is fixed.
    """

    build: Callable[..., Policy]
    bounds: Mapping[str, tuple[float, float]]
    ordered: Sequence[tuple[str, str]] = ()
    integers: Sequence[str] = ()
    logarithmic: Sequence[str] = ()

    @functools.cached_property
    def space(self) -> "Space":
        # It brings in SciPy's optimizers, which evaluating one policy should not wait for.
        import degrade_env.support.own_optimizers  # noqa: F401
        from optimizers.space import Space

        constraints = []
        for pair in self.ordered:
            lesser, greater = (checks.one_of("parameter", name, self.bounds) for name in pair)
            constraints.append(([(n == lesser) - (n == greater) for n in self.bounds], 0.0))
        limits = self.bounds.values()
        return Space(
            [low for low, _ in limits],
            [high for _, high in limits],
            constraints,
            integers=self._axes(self._whole),
            logarithmic=self._axes(self.logarithmic),
        )

    def policy_at(self, point: Floats) -> Policy:
        parameters = self.parameters_at(point)
        return self.build(**parameters) if self._by_name else self.build(*parameters.values())

    def parameters_at(self, point: Floats) -> dict[str, float]:
        pairs = zip(self.bounds, point.tolist(), strict=True)
        return {name: round(value) if name in self._whole else value for name, value in pairs}

    @functools.cached_property
    def _by_name(self) -> bool:
        return isinstance(self.build, Rule) and self.bounds.keys() <= set(self.build.parameters)

    @functools.cached_property
    def _whole(self) -> list[str]:
        whole = [self.integers] if isinstance(self.integers, str) else list(self.integers)
        if isinstance(self.build, Rule):
            names = self.build.parameters if self._by_name else self.bounds
            annotated = itertools.compress(names, self.build.form.whole)
            whole += [name for name in annotated if name in self.bounds and name not in whole]
        return whole

    def _axes(self, names: Sequence[str]) -> list[int]:
        known = list(self.bounds)
        names = [names] if isinstance(names, str) else names
        return [known.index(checks.one_of("parameter", name, known)) for name in names]
