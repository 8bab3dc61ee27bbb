"""Policies from the words of a command line.

A policy's *numbers* are its parameters, such as L and M. `module:object` names something in the
user's own Python code. Slow imports are made inside functions, so that a command starts quickly.
"""

import re
from pathlib import Path
from typing import Any

import degrade_env as de
from degrade_env.support import checks
from degrade_env.support.checks import InputError
from degrade_env.support.users_code import load_object

STORED_HELP = "a policy saved by solve (.npz), a Stable-Baselines3 model (.zip), or module:object"
# Only a comma that is followed by NAME= starts a number. Any other belongs to the name of a file.
_COMMA_BEFORE_A_NUMBER = re.compile(r",(?=\s*\w+\s*=)")
# The parameters of the built-in families that have a flag of their own, such as --L. Here they only
# decide which flag an error names.
_WITH_OWN_FLAG = {"L", "M", "k", "O", "H", "S", "F"}
# A name is cut to this length before it is tried as a path. File systems refuse one over 255.
_LONGEST_FILE_NAME = 250


def named_policy(
    name: str,
    system: "de.System",
    parameters: dict[str, float],
    imbalance: str,
    seed: int,
    normalizer: Path | None,
) -> Any:
    """The policy of this name, which must be given exactly the `parameters` that it takes.

    The name is that of a built-in family, or "adaptive" for thresholds that are tuned again as
    hidden rates are learnt, or "optimal" for the exact optimum, or else a stored policy's.
    `imbalance` is the measure that L limits, "max-gap" or "mean-gap". `seed` is for the adaptive
    policy's tunings, and `normalizer` is as for `stored_policy`.
    """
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
    name, *numbers = _COMMA_BEFORE_A_NUMBER.split(words)
    return name, named_numbers("a policy's number", numbers)


def named_family(name: str, bounds: list[str] | None) -> tuple[Any, dict[str, Any] | None]:
    """The arguments `family` and `bounds` for tuning, from a name and entries of NAME=LOW:HIGH.

    A user's function from numbers to a policy becomes a family that holds the bounds itself.
    """
    from degrade_env.policies.compiler.rule import Rule

    limits = named_numbers("--bounds", bounds, count=2)
    if not limits:
        return name, None
    if ":" not in name:
        return name, limits
    build = load_object("rule", name)
    if isinstance(build, de.PolicyFamily | Rule):
        return build, limits
    if not callable(build):
        raise InputError(f"--bounds goes with a rule or a family, and {name} is {build!r}")
    return de.PolicyFamily(build, limits), None


def stored_policy(name: str, normalizer: Path | None, other_names: tuple[str, ...] = ()) -> Any:
    """The policy in a file or at `module:object`. An error offers the `other_names` too.

    `normalizer` is the VecNormalize file that scaled a Stable-Baselines3 model's observations.
    """
    if name.endswith(".zip"):
        from degrade_env.rl import load_agent

        return load_agent(name, normalizer)
    if normalizer is not None:
        raise InputError("--normalizer goes with a Stable-Baselines3 model, a .zip file")
    if name.endswith(".npz") or Path(name[:_LONGEST_FILE_NAME]).is_file():
        return de.OptimalPolicy.load(name)
    if ":" not in name:
        raise checks.unknown("policy", name, (*other_names, STORED_HELP))
    return load_object("policy", name)


def with_numbers(policy: Any, name: str, numbers: dict[str, float]) -> Any:
    """The policy that a rule or a family gives at these numbers. Anything else takes none."""
    from degrade_env.policies.compiler.rule import Rule

    # A family's `bounds` name its numbers, in the order in which its `build` takes them.
    is_family = hasattr(policy, "bounds") and hasattr(policy, "build")
    build = policy.build if is_family else policy
    # A rule checks its own numbers, some of which may have defaults.
    if isinstance(build, Rule):
        try:
            return build(**numbers)
        except InputError as error:
            raise InputError(f"{error}. Give each as --set NAME=VALUE") from None
    wanted = list(policy.bounds) if is_family else []
    _require_exactly(wanted, numbers, name)
    if is_family:
        return build(*(numbers[key] for key in wanted))
    return policy


def _require_exactly(wanted: list[str], numbers: dict[str, float], policy_name: str) -> None:
    missing_or_extra = numbers.keys() ^ wanted
    if missing_or_extra:
        key = min(missing_or_extra)
        verb = "needs" if key in wanted else "takes no"
        flag = f"--{key}" if key in _WITH_OWN_FLAG else f"--set {key}=VALUE"
        raise InputError(f"the policy {policy_name!r} {verb} {flag}")


def named_numbers(flag: str, entries: list[str] | None, count: int = 1) -> dict[str, Any]:
    """The numbers in entries of NAME=VALUE, or with a count of 2 the pairs in NAME=LOW:HIGH."""
    if not entries:
        return {}
    numbers: dict[str, Any] = {}
    for entry in ",".join(entries).split(","):
        name, _, text = entry.partition("=")
        name = name.strip()
        try:
            values = tuple(map(float, text.split(":")))
        except ValueError:
            values = ()
        if len(values) != count or name in numbers:
            form = "NAME=VALUE" if count == 1 else "NAME=LOW:HIGH"
            raise InputError(f"{flag} takes {form}, once for each name; not {entry!r}")
        numbers[name] = values[0] if count == 1 else values
    return numbers
