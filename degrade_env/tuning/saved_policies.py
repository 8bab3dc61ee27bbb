"""A policy that the user brings, and whether it is for the system at hand."""

import hashlib
import os
from typing import NamedTuple

import numpy as np

from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy
from degrade_env.policies.optimal import OptimalPolicy
from degrade_env.support import storage
from degrade_env.support.checks import InputError
from degrade_env.support.storage import PathLike

# A system's numbers may have been through a text file, which can round them this much.
_SAME = 1e-6
_MAX_BYTES = 200 * 10**6


class Brought(NamedTuple):
    """`digest` is that of the file, if there is one."""

    name: str
    policy: BuiltInPolicy
    digest: str | None


def bring(policy: BuiltInPolicy | PathLike, system: System) -> Brought:
    if isinstance(policy, str | os.PathLike):
        digest = hashlib.sha256(storage.read_bytes(policy, _MAX_BYTES)).hexdigest()
        brought = Brought(f"the policy in {os.fspath(policy)}", OptimalPolicy.load(policy), digest)
    elif isinstance(policy, BuiltInPolicy):
        brought = Brought("the given policy", policy, None)
    else:
        raise InputError(
            f"policy must be one of this library's or a saved one's path, not {policy!r}"
        )
    if isinstance(brought.policy, OptimalPolicy) and (
        differing := _differences(brought.policy.system, system)
    ):
        raise InputError(
            f"{brought.name} is for another system, which differs in {', '.join(differing)}. "
            "Solve this one again, or leave out --policy"
        )
    return brought


def _differences(one: System, other: System) -> list[str]:
    """In what decides a policy. The gauge and the doubt about the rates do not."""
    if one.size != other.size:
        return ["its number of slots"]
    ours, theirs = _numbers(one), _numbers(other)
    differing = [k for k in ours if not np.allclose(ours[k], theirs[k], rtol=_SAME, atol=0)]
    return differing + ["law"] * (one.law != other.law)


def _numbers(system: System) -> dict[str, np.ndarray]:
    costs, labels = system.costs, system.group_labels
    fields = {
        **{k: getattr(system, k) for k in ("rates", "volatilities", "failure_level", "interval")},
        "costs": (costs.reallocate, costs.preventive, costs.corrective),
        "correlation": 2 + system.correlation_matrix,
        "reading_error": system.reading_errors,
        "groups": labels[:, None] == labels,
    }
    return {name: np.asarray(value, np.float64) for name, value in fields.items()}
