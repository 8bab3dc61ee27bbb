"""A policy with its cost, and the cache that saves finding it a second time.

Advice on a vehicle compares a policy that moves parts with the best one that does not. Each is a
`Choice`, and its policy is tuned within a family, solved for, or given by the user. Advice may
choose again at another price of a failure. That search starts from the first choice's `contenders`.
"""

import contextlib
import dataclasses
import json
import tempfile
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, cast

from degrade_env.model.files import as_fields
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate
from degrade_env.policies.base import BuiltInPolicy, Controller, renewing_all
from degrade_env.support.checks import InputError
from degrade_env.support.files import cache
from degrade_env.tuning.catalogue import as_settings, from_settings

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Choice:
    """A policy, and its cost per unit of time, which is within `half_width` of the truth.

    Attributes:
        name: what the advice calls the policy.
        half_width: that of the cost's 95% interval, or for an exact cost its numerical error.
        warnings: those from evaluating the policy.
        family: the name of a tuned policy's family, or None for any other policy.
        parameters: a tuned policy's, by name.
        moves: False if the policy was made for the system with no moves allowed.
        contenders: by name, the tuned parameters of each family whose cost came near this one's.
    """

    name: str
    policy: BuiltInPolicy
    cost: float
    half_width: float
    warnings: tuple[str, ...] = ()
    family: str | None = None
    parameters: dict[str, float] = field(default_factory=dict)
    moves: bool = True
    contenders: dict[str, dict[str, float]] = field(default_factory=dict)

    def played_on(self, system: System) -> System:
        """The system, with no groups and so no moves if the policy was made for that."""
        return system if self.moves else system.replace(groups=())


def controller_factory(choice: Choice, system: System) -> Callable[..., Controller]:
    """A function that starts the policy from an estimate of the parts now in the slots.

    It returns a controller, which maps observations to actions. `system` is the one that the policy
    was made for. With `is_current`, the estimate is of the very inspection that the controller is
    first asked about. Otherwise it is of one interval earlier.
    """
    played = choice.played_on(system)

    def controller_from(parts: Estimate, is_current: bool = False) -> Controller:
        controller = choice.policy.controller_from(played, parts, is_current)
        if system.renews_parts and not choice.policy.renews_parts:
            # The system takes an action for each part, so "replace" has to become "renew each".
            return renewing_all(controller, played)
        return controller

    return controller_from


def cache_key(system: System, *more: object) -> str:
    """All that a choice depends on: the system, and `more`, such as the seed of the search.

    The units and `gauge`, which maps readings to wear, are left out, as they only word the advice.
    """
    return json.dumps([as_fields(system.replace(gauge=None, units=None)), *more])


class AdviceCache:
    """A cache of what one call for advice works out, so that vehicles that are alike share it.

    `once` keeps any value in memory. `choice` keeps a choice on disk, for later calls too.
    """

    def __init__(self, uses_disk: bool) -> None:
        self._uses_disk = uses_disk
        self._values: dict[Hashable, Any] = {}

    def once(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        """The value of `compute`, which is called only the first time that this key comes up."""
        if key not in self._values:
            self._values[key] = compute()
        return cast(_Value, self._values[key])

    def choice(
        self, key: str | None, compute: Callable[[], Choice], given: BuiltInPolicy | None = None
    ) -> Choice:
        """The choice that is on disk under this key, or else a new one, which is then stored.

        Without a key nothing is stored. If the user has `given` the policy, only the other fields
        are stored. An entry that cannot be read or written is passed over, as it only saves time.
        """
        if key is None or not self._uses_disk:
            return compute()
        stored = cache.recall(key)
        if stored is not None:
            with contextlib.suppress(InputError, OSError):
                return _from_bytes(stored, given)
        choice = compute()
        with contextlib.suppress(InputError, OSError):
            cache.keep(key, _to_bytes(choice, is_given=given is not None))
        return choice


def _to_bytes(choice: Choice, is_given: bool) -> bytes:
    """The choice as a line of JSON, and after it the policy's file if it was solved for.

    A tuned policy needs no file: its "settings" are its family's name and its arguments.
    """
    fields = {entry.name: getattr(choice, entry.name) for entry in dataclasses.fields(choice)}
    policy = fields.pop("policy")
    policy_file = b""
    if choice.family is not None:
        fields["settings"] = as_settings(policy)
    elif not is_given:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "policy.npz"
            policy.save(path)
            policy_file = path.read_bytes()
    return json.dumps(fields).encode() + b"\n" + policy_file


def _from_bytes(stored: bytes, given: BuiltInPolicy | None) -> Choice:
    line, _, policy_file = stored.partition(b"\n")
    fields = json.loads(line)
    if policy_file:
        from degrade_env.solving.optimal import OptimalPolicy

        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "policy.npz"
            path.write_bytes(policy_file)
            fields["policy"] = OptimalPolicy.load(path)
    elif given is not None:
        fields["policy"] = given
    else:
        fields["policy"] = from_settings(*fields.pop("settings"))
    fields["warnings"] = tuple(fields["warnings"])
    return Choice(**fields)
