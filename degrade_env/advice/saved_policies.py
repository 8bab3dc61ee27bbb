"""A policy that the user gives, and whether it is for the system at hand."""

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

# A guard against reading a huge file by mistake.
_MAX_BYTES = 200 * 10**6


class GivenPolicy(NamedTuple):
    """The user's policy, its name in the advice, and the SHA-256 of its file if it has one."""

    name: str
    policy: BuiltInPolicy
    digest: str | None


def load_given(policy: BuiltInPolicy | PathLike, system: System) -> GivenPolicy:
    """Open the policy if it is a file. An optimal policy for another system is refused."""
    if isinstance(policy, str | os.PathLike):
        digest = hashlib.sha256(storage.read_bytes(policy, _MAX_BYTES)).hexdigest()
        name = f"the policy in {os.fspath(policy)}"
        given = GivenPolicy(name, OptimalPolicy.load(policy), digest)
    elif isinstance(policy, BuiltInPolicy):
        given = GivenPolicy("the given policy", policy, digest=None)
    else:
        raise InputError(
            f"policy must be one of this library's or a saved one's path, not {policy!r}"
        )
    if isinstance(given.policy, OptimalPolicy):
        differing = differences(given.policy.system, system)
        if differing:
            raise InputError(
                f"{given.name} is for another system, which differs in {', '.join(differing)}. "
                "Solve this one again, or leave out --policy"
            )
    return given
