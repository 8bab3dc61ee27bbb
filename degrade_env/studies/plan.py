"""What a study runs."""

import functools
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from degrade_env.model.files import SystemLike, as_fields, load_system
from degrade_env.model.system import System
from degrade_env.support.checks import InputError
from degrade_env.tuning.families import load_family
from degrade_env.tuning.tuner import BlackBox
from optimizers.protocol import SettingError
from optimizers.registry import Factory, load_optimizer

_CHECKPOINTS = 10


class RunKey(NamedTuple):
    system: str
    optimizer: str
    repeat: int


@dataclass(frozen=True, eq=False)
class Plan:
    systems: Mapping[str, System]
    optimizers: Mapping[str, str | Factory]
    budget: int
    repeats: int
    family: str
    imbalance: str
    seed: int

    @property
    def keys(self) -> list[RunKey]:
        return [
            RunKey(system, optimizer, repeat)
            for system in self.systems
            for repeat in range(self.repeats)
            for optimizer in self.optimizers
        ]

    @property
    def checkpoints(self) -> list[int]:
        """The budgets at which each run's recommendation is scored."""
        shares = np.arange(1, _CHECKPOINTS + 1) / _CHECKPOINTS
        return [int(budget) for budget in np.unique(np.ceil((shares * self.budget).round(6)))]

    @property
    def settings(self) -> dict[str, Any]:
        """All that decides the results, as plain data."""
        return {
            "systems": {name: as_fields(system) for name, system in self.systems.items()},
            "optimizers": {name: _describe(o) for name, o in self.optimizers.items()},
            **{key: getattr(self, key) for key in ("budget", "repeats", "family", "imbalance")},
            "seed": self.seed,
        }

    def seed_for(self, repeat: int | None) -> int:
        """One seed for all the optimizers in a repeat, and with None the one for scoring."""
        stream = 0 if repeat is None else repeat + 1
        return int(np.random.default_rng([stream, self.seed]).integers(2**53))

    def black_box(self, name: str) -> BlackBox:
        system = self.systems[name]
        return BlackBox(
            system, load_family(self.family, system, self.imbalance), threads=1, estimator="paper"
        )

    def check(self) -> None:
        """Find a wrong name or budget before the long work starts."""
        spaces = [self.black_box(name).family.space for name in self.systems]
        for name, optimizer in self.optimizers.items():
            factory = load_optimizer(optimizer)
            try:
                factory(spaces[0], self.budget, np.random.default_rng(0))
            except SettingError as error:
                raise SettingError(f"{name}: {error}") from None
            except (Exception, SystemExit):
                continue  # A crash is the runs' to record.


def named_systems(
    systems: SystemLike | Iterable[SystemLike] | Mapping[str, SystemLike],
) -> dict[str, System]:
    if isinstance(systems, Mapping) and "rates" not in systems:
        pairs = list(systems.items())
    else:
        single = isinstance(systems, str | Mapping) or not isinstance(systems, Iterable)
        listed: list[Any] = [systems] if single else list(systems)  # type: ignore[arg-type]
        pairs = [(_system_name(system, i), system) for i, system in enumerate(listed)]
    return {name: load_system(system) for name, system in _distinct("system", pairs).items()}


def named_optimizers(
    optimizers: Iterable[str | Factory] | Mapping[str, str | Factory],
) -> dict[str, str | Factory]:
    if isinstance(optimizers, Mapping):
        return _distinct("optimizer", list(optimizers.items()))
    listed = [optimizers] if isinstance(optimizers, str) or callable(optimizers) else optimizers
    return _distinct("optimizer", [(getattr(o, "__name__", _describe(o)), o) for o in listed])


def _system_name(system: object, index: int) -> str:
    if isinstance(system, str | os.PathLike):
        return os.path.basename(system).removesuffix(".toml")  # noqa: PTH119
    return f"system {index + 1}"


def _distinct(kind: str, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    names = [str(name) for name, _ in pairs]
    if not names:
        raise InputError(f"a study needs at least one {kind}")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"the {kind} {name!r} is given twice; each needs its own name")
    return {str(name): value for name, value in pairs}


def _describe(optimizer: Any) -> str:
    if isinstance(optimizer, functools.partial):
        settings = ", ".join(f"{key}={value!r}" for key, value in optimizer.keywords.items())
        return f"{_describe(optimizer.func)}({settings})"
    if hasattr(optimizer, "__qualname__"):
        return f"{optimizer.__module__}:{optimizer.__qualname__}"
    return str(optimizer)
