"""A policy with its cost, and the same kept on disk so that it is found only once."""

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
from degrade_env.policies.base import BuiltInPolicy
from degrade_env.support.checks import InputError
from degrade_env.support.files import cache
from degrade_env.tuning.catalogue import as_settings, from_settings

_Found = TypeVar("_Found")


@dataclass(frozen=True)
class Choice:
    """A policy, and its cost per unit of time, which is within `half_width` of the truth.

    A tuned one has a `family` and `parameters`. One that never `moves` a part plays the system
    without its groups. `contenders` has the parameters of each family that came near it.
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


def key_of(system: System, *more: object) -> str:
    """All that a choice depends on. The gauge and the units only word the advice."""
    return json.dumps([as_fields(system.replace(gauge=None, units=None)), *more])


class Memory:
    """What one run has worked out, so that like vehicles share it. Choices go to disk too."""

    def __init__(self, uses_disk: bool) -> None:
        self._uses_disk = uses_disk
        self._known: dict[Hashable, Any] = {}

    def once(self, key: Hashable, find: Callable[[], _Found]) -> _Found:
        if key not in self._known:
            self._known[key] = find()
        return cast(_Found, self._known[key])

    def choice(
        self, key: str | None, find: Callable[[], Choice], given: BuiltInPolicy | None = None
    ) -> Choice:
        """The one kept under this key, if any. Of a `given` policy just the figures are kept."""
        if key is None or not self._uses_disk:
            return find()
        if (stored := cache.recall(key)) is not None:
            with contextlib.suppress(InputError, OSError):
                return _unpacked(stored, given)
        choice = find()
        with contextlib.suppress(InputError, OSError):
            cache.keep(key, _packed(choice, given is not None))
        return choice


def _packed(choice: Choice, given: bool) -> bytes:
    fields = {f.name: getattr(choice, f.name) for f in dataclasses.fields(choice)}
    policy = fields.pop("policy")
    table = b""
    if choice.family is not None:
        fields["settings"] = as_settings(policy)
    elif not given:
        with tempfile.TemporaryDirectory() as folder:
            policy.save(file := Path(folder) / "policy.npz")
            table = file.read_bytes()
    return json.dumps(fields).encode() + b"\n" + table


def _unpacked(stored: bytes, given: BuiltInPolicy | None) -> Choice:
    text, _, table = stored.partition(b"\n")
    fields = json.loads(text)
    policy = given
    if table:
        from degrade_env.solving.optimal import OptimalPolicy

        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder) / "policy.npz").write_bytes(table)
            policy = OptimalPolicy.load(file)
    elif policy is None:
        policy = from_settings(*fields.pop("settings"))
    return Choice(**fields | {"policy": policy, "warnings": tuple(fields["warnings"])})
