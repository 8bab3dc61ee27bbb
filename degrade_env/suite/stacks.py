"""Which wrappers go with which policy, when several policies are scored in one call.

A *wrapper* is a function from a Gymnasium environment to a wrapped one, such as a *normaliser*,
which rescales observations or rewards. A *stack* is the list of wrappers that one policy plays
under, from the innermost.

None means that no wrappers were given. A trained agent is then refused if it seems to have been
trained on other observations. An empty stack is the user's word that it may play all the same.
"""

from collections.abc import Sequence
from typing import Any

from degrade_env.envs.single import DegradationEnv
from degrade_env.evaluation.wrapped import Wrapper
from degrade_env.model.system import System
from degrade_env.support import checks
from degrade_env.support.checks import InputError


def stacks_for(wrappers: Any, policies: int, system: System) -> list[Sequence[Wrapper] | None]:
    """A stack for each of so many `policies`, from the user's `wrappers`.

    A list that holds lists has an entry for each policy. One wrapper, or as a rule a flat list, is
    one stack that they all share. `system` serves only to try the wrappers on an environment.
    """
    if wrappers is None:
        return [None] * policies
    if callable(wrappers):
        return [[wrappers]] * policies
    given = checks.listed("wrappers", wrappers)
    if any(isinstance(entry, list | tuple) for entry in given):
        if len(given) != policies:
            raise InputError(f"wrappers has {len(given)} lists, for {policies} policies")
        return [[entry] if callable(entry) else entry for entry in given]

    # A flat list of wrappers that are all alike may be meant as one for each policy.
    layers = _shared_layers(given, system) if len(given) > 1 and policies > 1 else ()
    if not layers:
        return [given] * policies
    # One normaliser on top of another is never meant, so they go one to each policy or are refused.
    # Other wrappers are refused if there are as many as policies, since either could be meant.
    # The stem matches the names of classes with both Normalize and Normalise.
    are_normalisers = any("Normali" in name for name in layers)
    if are_normalisers and len(given) == policies:
        return [[wrapper] for wrapper in given]
    if are_normalisers or len(given) == policies:
        raise InputError(
            f"these {len(given)} wrappers all add {layers[0]}. Give each of the {policies} "
            "policies a list of its own, as in wrappers=[[first], [second]], or "
            "[[first, second]] * 2 to stack"
        )
    return [given] * policies


def _shared_layers(wrappers: Sequence[Wrapper], system: System) -> tuple[str, ...]:
    """The classes that each of these puts on a bare environment, if they are the same for all."""
    kinds = {_layers(wrapper, system) for wrapper in wrappers}
    return kinds.pop() if len(kinds) == 1 else ()


def _layers(wrapper: Wrapper, system: System) -> tuple[str, ...]:
    """The names of the classes that a wrapper puts on a bare environment, from the outermost."""
    try:
        env: Any = wrapper(DegradationEnv(system))
    except Exception:
        # It may need another wrapper beneath it, so this is no fault. Its classes stay unknown.
        return ()
    names = []
    # A Gymnasium wrapper holds what it wraps as `env`.
    while hasattr(env, "env"):
        names.append(type(env).__name__)
        env = env.env
    return tuple(names)
