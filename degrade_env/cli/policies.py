"""Policies from the words of a command line."""

import pkgutil
from pathlib import Path
from typing import Any

import degrade_env as de
from degrade_env.support import checks
from degrade_env.support.checks import InputError

STORED_HELP = "a policy saved by solve (.npz), a Stable-Baselines3 model (.zip), or module:object"


def named_policy(
    name: str,
    system: "de.System",
    parameters: dict[str, float | None],
    imbalance: str,
    seed: int,
    normalizer: Path | None,
) -> Any:
    """A family's member, with just the parameters that it takes; or any other kind of policy."""
    from degrade_env.tuning.families import FAMILIES, load_family

    family = load_family(name, system, imbalance) if name in FAMILIES else None
    wanted = list(family.bounds) if family else []
    for key, value in parameters.items():
        if (value is None) == (key in wanted):
            raise InputError(
                f"the policy {name!r} {'needs' if value is None else 'takes no'} --{key}"
            )
    if family:
        return family.build(*(parameters[key] for key in wanted))
    if name == "adaptive":
        return de.AdaptivePolicy(system, imbalance=imbalance, seed=seed)
    if name == "optimal":
        return de.solve(system).policy
    return stored_policy(name, normalizer, (*FAMILIES, "adaptive", "optimal"))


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
    try:
        return pkgutil.resolve_name(name)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"the policy {name!r} does not load. {cause}") from error


def in_words(
    system: "de.System", family: str, parameters: dict[str, float]
) -> list[tuple[str, str]]:
    """What a tuned policy tells an engineer to do, in the terms of the system's gauge."""
    lines = []
    if "L" in parameters and parameters["L"] < parameters.get("M", system.failure_level):
        lines.append(
            ("reallocate", f"when the gap in wear between slots is over {parameters['L']:.4g}")
        )
    if "M" in parameters:
        gauge = system.gauge
        level = f"wear reaches {parameters['M']:.4g}"
        if gauge:
            moves = "falls" if gauge.decreasing else "rises"
            level = f"reading {moves} to {gauge.reading(parameters['M']):.4g}"
        what = "a part, when its" if family == "component-replacement" else "all, when any"
        lines.append(("replace", f"{what} {level}"))
    return lines
