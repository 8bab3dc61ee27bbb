"""Policies from the words of a command line."""

import re
from pathlib import Path
from typing import Any

import degrade_env as de
from degrade_env.support import checks
from degrade_env.support.checks import InputError
from degrade_env.support.users_code import load_object

STORED_HELP = "a policy saved by solve (.npz), a Stable-Baselines3 model (.zip), or module:object"
_BEFORE_A_NUMBER = re.compile(r",(?=\s*\w+\s*=)")


def named_policy(
    name: str,
    system: "de.System",
    parameters: dict[str, float],
    imbalance: str,
    seed: int,
    normalizer: Path | None,
) -> Any:
    """A family's member, with just the parameters that it takes; or any other kind of policy."""
    from degrade_env.tuning.catalogue import CATALOGUE, load_family

    policy: Any
    if name in CATALOGUE:
        policy = load_family(name, system, imbalance)
    elif name == "adaptive":
        policy = de.AdaptivePolicy(system, imbalance=imbalance, seed=seed)
    elif name == "optimal":
        policy = de.solve(system).policy
    else:
        policy = stored_policy(name, normalizer, (*CATALOGUE, "adaptive", "optimal"))
    return with_numbers(policy, name, parameters)


def split_numbers(words: str) -> tuple[str, dict[str, float]]:
    """A policy's name and its numbers, from words such as slot-aware,L=7,k=2.5."""
    name, *numbers = _BEFORE_A_NUMBER.split(words)
    return name, named_numbers("a policy's number", numbers)


def named_family(name: str, bounds: list[str] | None) -> tuple[Any, dict[str, Any] | None]:
    """The `family` and `bounds` of a tuning. Any function of a user's makes one with bounds."""
    from degrade_env.policies.compiler.rule import Rule

    limits = named_numbers("--bounds", bounds, count=2)
    if not (limits and ":" in name):
        return name, limits or None
    build = load_object("rule", name)
    if isinstance(build, de.PolicyFamily | Rule):
        return build, limits
    if not callable(build):
        raise InputError(f"--bounds goes with a rule or a family, and {name} is {build!r}")
    return de.PolicyFamily(build, limits), None


def stored_policy(name: str, normalizer: Path | None, other_names: tuple[str, ...] = ()) -> Any:
    if name.endswith(".zip"):
        from degrade_env.rl import load_agent

        return load_agent(name, normalizer)
    if normalizer is not None:
        raise InputError("--normalizer goes with a Stable-Baselines3 model, a .zip file")
    if name.endswith(".npz") or Path(name[:250]).is_file():
        return de.OptimalPolicy.load(name)
    if ":" not in name:
        raise checks.unknown("policy", name, (*other_names, STORED_HELP))
    return load_object("policy", name)


def with_numbers(policy: Any, name: str, numbers: dict[str, float]) -> Any:
    """A user's rule or family at these numbers. Anything else takes none."""
    from degrade_env.policies.compiler.rule import Rule

    build = getattr(policy, "build", policy) if hasattr(policy, "bounds") else policy
    if isinstance(build, Rule):
        try:
            return build(**numbers)
        except InputError as error:
            raise InputError(f"{error}. Give each as --set NAME=VALUE") from None
    wanted = list(policy.bounds) if build is not policy else []
    for key in sorted(numbers.keys() ^ wanted):
        flag = f"--{key}" if key in set("LMkOHSF") else f"--set {key}=VALUE"
        raise InputError(f"the policy {name!r} {'needs' if key in wanted else 'takes no'} {flag}")
    return policy if build is policy else build(*(numbers[key] for key in wanted))


def named_numbers(flag: str, entries: list[str] | None, count: int = 1) -> dict[str, Any]:
    """From NAME=VALUE, or with a count of 2 from NAME=LOW:HIGH."""
    found: dict[str, Any] = {}
    for entry in (part for text in entries or () for part in text.split(",")):
        name, _, text = entry.partition("=")
        try:
            values = tuple(map(float, text.split(":")))
        except ValueError:
            values = ()
        if len(values) != count or name.strip() in found:
            form = "NAME=VALUE" if count == 1 else "NAME=LOW:HIGH"
            raise InputError(f"{flag} takes {form}, once for each name; not {entry!r}")
        found[name.strip()] = values[0] if count == 1 else values
    return found
