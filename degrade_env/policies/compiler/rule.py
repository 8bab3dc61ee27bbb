"""`rule`: a function of the observation and some numbers, compiled into a family of policies.

A rule's *numbers* are its parameters, such as a threshold. It is asked about one copy at one
inspection, and returns the action: 0 to do nothing, 1 to reallocate, or 2 to replace all the parts.
This module checks the function and its numbers, and `code_of` compiles it with Numba.
"""

import functools
import inspect
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, overload

import cloudpickle
import numpy as np

from degrade_env.model.system import System
from degrade_env.policies.compiler.code import CallingForm, Code, code_of, is_ours
from degrade_env.policies.compiler.frames import Frame
from degrade_env.policies.compiler.functions import place_of
from degrade_env.policies.compiler.policy import CompiledPolicy
from degrade_env.policies.tracking import Recall
from degrade_env.support import checks
from degrade_env.support.checks import InputError
from degrade_env.support.native.compiling import Stage

# A round limit on the numbers that a rule may keep for each slot.
_MAX_MEMORY = 1_000


class Rule:
    """A compiled function. Called with its parameters' values, it gives a policy.

    `wear_only` and `memory` are as in `rule`. The others are for the built-in rules: `recall` says
    which readings go into their Kalman estimates, and a `screen` is a quick stage that picks out
    the copies in which the rule need be asked at all. It works on a `Frame`, the struct with a
    block's observations and actions. `form` gathers all that the compiler needs to call the rule.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        wear_only: bool,
        memory: int,
        recall: Recall = Recall.NO_ESTIMATES,
        screen: Stage[Frame] | None = None,
    ) -> None:
        # A function that Numba has already wrapped keeps the original as `py_func`.
        function = getattr(function, "py_func", function)
        if not inspect.isfunction(function):
            raise InputError(f"a rule is made from a function, not from {function!r}")
        functools.update_wrapper(self, function)
        self.function = function
        self.wear_only = bool(wear_only)
        self.memory = checks.count("memory", memory, minimum=0, maximum=_MAX_MEMORY)
        numbers, takes_slots = _read_signature(function)
        self.__signature__ = inspect.Signature(numbers)
        # An annotation is a string under `from __future__ import annotations`.
        whole = tuple(number.annotation in (int, "int") for number in numbers)
        self.form = CallingForm(whole, takes_slots, self.wear_only, self.memory, recall, screen)

    @property
    def parameters(self) -> list[str]:
        return list(self.__signature__.parameters)

    def __call__(self, *values: float, **named: float) -> "RulePolicy":
        try:
            given = self.__signature__.bind(*values, **named)
        except TypeError as error:
            raise InputError(f"the rule {self!r} does not get its numbers: {error}") from None
        given.apply_defaults()
        pairs = zip(given.arguments.items(), self.form.whole, strict=True)
        numbers = tuple(_number(name, value, is_whole) for (name, value), is_whole in pairs)
        return RulePolicy(self, numbers)

    @property
    def code(self) -> Code:
        """The compiled rule. `code_of` keeps it, unless a value that it refers to has changed."""
        return code_of(self.function, self.form)

    def defining_values(self) -> list[Any]:
        """What the rule's fingerprint covers."""
        return [self.function, self.wear_only, self.memory]

    def __reduce__(self) -> tuple[Any, ...]:
        # The machine code of a built-in rule is kept under a hash of its source file. A copy of
        # the function would have no file, so such a rule is pickled as the name to import it by.
        name = f"{self.function.__module__}:{self.function.__name__}"
        if is_ours(self.function) and pkgutil.resolve_name(name) is self:
            return pkgutil.resolve_name, (name,)
        # Pickle finds a function by its name, which the decorator has bound to the rule instead.
        # Cloudpickle stores the function's code itself.
        function = cloudpickle.dumps(self.function)
        settings = self.wear_only, self.memory, self.form.recall, self.form.screen
        return _unpickled, (function, *settings)

    def __repr__(self) -> str:
        return f"{self.function.__name__}({', '.join(self.parameters)})"


@dataclass(frozen=True, repr=False)
class RulePolicy(CompiledPolicy):
    """A rule with values for its parameters."""

    rule: Rule
    numbers: tuple[float, ...]

    def as_rule(self) -> tuple[Rule, tuple[float, ...]]:
        return self.rule, self.numbers

    def as_code(self, system: System) -> tuple[Code, tuple[float, ...]]:
        return self.rule.code, self.numbers

    @property
    def has_memory(self) -> bool:
        return self.rule.memory > 0 or self.rule.form.recall is Recall.EVERY_READING

    @property
    def renews_parts(self) -> bool:
        # A rule *marks* single slots if its code mentions `slots.renew` or `slots.read`.
        return self.rule.code.marks

    def __repr__(self) -> str:
        pairs = zip(self.rule.parameters, self.numbers, strict=True)
        settings = ", ".join(f"{name}={value!r}" for name, value in pairs)
        return f"{self.rule.function.__name__}({settings})"


@overload
def rule(function: Callable[..., Any], /) -> Rule: ...
@overload
def rule(*, wear_only: bool = False, memory: int = 0) -> Callable[[Callable[..., Any]], Rule]: ...
def rule(function: Any = None, /, *, wear_only: bool = False, memory: int = 0) -> Any:
    """Compile `function(observation, *numbers) -> action`, once whatever the numbers' values.

    The numbers are floats, unless annotated `int`. A last, keyword-only parameter `slots` gets
    the system's drifts, spreads, order of slots and failure level. Under `renewal="parts"` the
    rule may set entries of `slots.renew`, and return 1 to reallocate after that.

    Args:
        function: the rule, when this is used as a bare decorator.
        wear_only: show it just each slot's wear, even where hidden rates lengthen the observation.
        memory: how many numbers for each slot it keeps between steps, in `slots.memory`.

    Examples:
        >>> @de.rule
        ... def worn(wear, limit):
        ...     return 2 if wear.max() >= limit else 0
        >>> worn(11.6).bind("tire")([12.0, 3.0])
        2
    """
    make = functools.partial(Rule, wear_only=wear_only, memory=memory)
    return make if function is None else make(function)


def _read_signature(function: Any) -> tuple[list[inspect.Parameter], bool]:
    """The parameters that are a rule's numbers, and whether it takes `slots` after them."""
    listed = list(inspect.signature(function, follow_wrapped=False).parameters.values())
    takes_slots = False
    if listed and listed[-1].name == "slots" and listed[-1].kind is inspect.Parameter.KEYWORD_ONLY:
        takes_slots = True
        listed.pop()
    positional = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
    if not listed or any(parameter.kind not in positional for parameter in listed):
        # `place_of` shows the function's file and line, as a traceback would.
        raise InputError(
            "a rule takes the observation, then its numbers, and then at most `*, slots`\n"
            + place_of(function)
        )
    _observation, *numbers = listed
    return numbers, takes_slots


def _number(name: str, value: Any, whole: bool) -> float:
    """A value for one of a rule's numbers. It may be infinite, as a limit that is never met."""
    is_infinite = isinstance(value, float) and np.isinf(value)
    number = value if is_infinite else checks.number(name, value, minimum=-checks.LARGEST)
    if whole and not number.is_integer():
        raise InputError(f"{name} is annotated int, so it must be a whole number, not {value}")
    return int(number) if whole else float(number)


def _unpickled(function: bytes, *settings: Any) -> Rule:
    return Rule(cloudpickle.loads(function), *settings)
