"""Families of policies: named parameters, their bounds, and the policy at each point.

A `Rule` is a function that was decorated with `@rule`. Its `parameters` name the numbers that it
takes, and calling it with those numbers gives a policy.
"""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from degrade_env.policies.base import Policy
from degrade_env.policies.compiler.rule import Rule
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError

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

    def __post_init__(self) -> None:
        for pair in self.ordered:
            if len(pair) != 2:
                raise InputError(f'ordered must list pairs, as in [("L", "M")], and has {pair!r}')

    @functools.cached_property
    def space(self) -> "Space":
        """The parameters as an optimizer's search space, with an axis for each in `bounds`."""
        # `optimizers` is imported late, so that evaluating a policy need not wait for SciPy. The
        # first import only raises a clear error if a file of the user's hides that package.
        import degrade_env.support.own_optimizers  # noqa: F401
        from optimizers.space import Space

        if not self.bounds:
            raise InputError('a family needs bounds for some parameter, as in {"M": (0, 15)}')
        constraints = [self._constraint(pair) for pair in self.ordered]
        return Space(
            [low for low, _ in self.bounds.values()],
            [high for _, high in self.bounds.values()],
            constraints,
            integers=self._axes(self._integer_names),
            logarithmic=self._axes(self.logarithmic),
        )

    def policy_at(self, point: Floats) -> Policy:
        """The member at a point of the `space`."""
        parameters = self.parameters_at(point)
        if self._builds_by_name:
            return self.build(**parameters)
        return self.build(*parameters.values())

    def parameters_at(self, point: Floats) -> dict[str, float]:
        """A point of the `space` as parameters by name. Whole numbers come as `int`."""
        return {
            name: round(value) if name in self._integer_names else value
            for name, value in zip(self.bounds, point.tolist(), strict=True)
        }

    @functools.cached_property
    def _builds_by_name(self) -> bool:
        return isinstance(self.build, Rule) and self.bounds.keys() <= set(self.build.parameters)

    @functools.cached_property
    def _integer_names(self) -> list[str]:
        """The names in `integers`, and the parameters that a rule annotates as `int`."""
        integers = _as_names(self.integers)
        if isinstance(self.build, Rule):
            # Numbers that are passed by position go by their names in `bounds`.
            in_rule_order = self.build.parameters if self._builds_by_name else self.bounds
            # `form.whole` has a flag for each of the rule's parameters, true if it is an `int`.
            annotated = itertools.compress(in_rule_order, self.build.form.whole)
            integers += [name for name in annotated if name in self.bounds and name not in integers]
        return integers

    def _constraint(self, pair: tuple[str, str]) -> tuple[list[int], float]:
        """An ordered pair (a, b) as the coefficients and the limit of a − b ≤ 0."""
        lesser, greater = self._axes(list(pair))
        coefficients = [0] * len(self.bounds)
        coefficients[lesser] += 1
        coefficients[greater] -= 1
        return coefficients, 0.0

    def _axes(self, names: Sequence[str]) -> list[int]:
        """The axis of each of these parameters."""
        known = list(self.bounds)
        return [known.index(checks.one_of("parameter", name, known)) for name in _as_names(names)]


def _as_names(names: Sequence[str]) -> list[str]:
    """A list of names, for which a user may also give a single name."""
    return [names] if isinstance(names, str) else list(names)
