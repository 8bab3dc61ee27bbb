"""A policy that the user brings, and whether it is for the system at hand."""

import hashlib
import os
from typing import NamedTuple

from degrade_env.model.comparison import differences
from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy
from degrade_env.solving.optimal import OptimalPolicy
from degrade_env.support.checks import InputError
from degrade_env.support.files import storage
from degrade_env.support.files.storage import PathLike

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
        differing := differences(brought.policy.system, system)
    ):
        raise InputError(
            f"{brought.name} is for another system, which differs in {', '.join(differing)}. "
            "Solve this one again, or leave out --policy"
        )
    return brought
