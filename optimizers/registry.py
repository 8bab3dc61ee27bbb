"""Optimizers by name: built in, installed as plugins, or given as `module:Class`.

Settings may follow a name, as in `cma-es,replications=1`.
"""

import ast
import difflib
import functools
import inspect
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any

import numpy as np

from optimizers.protocol import Optimizer, SettingError
from optimizers.sharing import SHARING, Sharing
from optimizers.space import Space

Factory = Callable[[Space, int, np.random.Generator], Optimizer]

ENTRY_POINT_GROUP = "degrade_env.optimizers"

_BUILT_IN: dict[str, tuple[str, dict[str, Any]]] = {
    "zoom": ("optimizers.methods.zoom.optimizer:Zoom", {}),
    "srsm-kriging": ("optimizers.methods.srsm.optimizer:SRSM", {"surface": "kriging"}),
    "srsm-rbf": ("optimizers.methods.srsm.optimizer:SRSM", {"surface": "rbf"}),
    "botorch": ("optimizers.methods.botorch.optimizer:BoTorch", {}),
    "random": ("optimizers.methods.random_search:RandomSearch", {}),
    "optuna-tpe": ("optimizers.methods.optuna_peer:Optuna", {"sampler": "tpe"}),
    "optuna-gp": ("optimizers.methods.optuna_peer:Optuna", {"sampler": "gp"}),
    "cma-es": ("optimizers.methods.cma_peer:CMAES", {}),
    "astro-df": ("optimizers.methods.astro_peer:AstroDF", {}),
}


@dataclass(frozen=True)
class Listing:
    """An optimizer's name, where it lives, and why it does not load, if it does not."""

    name: str
    target: str
    problem: str | None


def load_optimizer(optimizer: str | Factory) -> Factory:
    if callable(optimizer):
        return optimizer
    if not isinstance(optimizer, str):
        raise SettingError(f"an optimizer is given by its name or its class, not {optimizer!r}")
    if SHARING in optimizer:
        return functools.partial(Sharing, optimizer=load_optimizer(optimizer.replace(SHARING, "")))
    name, *settings = optimizer.split(",")
    factory = _named(name)
    return functools.partial(factory, **dict(_setting(name, factory, text) for text in settings))


def _named(optimizer: str) -> Factory:
    known = _known()
    if optimizer not in known and ":" not in optimizer:
        nearest = difflib.get_close_matches(optimizer, known, n=1)
        hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
        raise SettingError(
            f"unknown optimizer {optimizer!r}. {hint}Known: {', '.join(known)}, or module:Class"
        )
    target, settings = known.get(optimizer, (optimizer, {}))
    try:
        return functools.partial(pkgutil.resolve_name(target), **settings)
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
        raise SettingError(f"the optimizer {optimizer!r} does not load. {cause}") from error


def _setting(name: str, factory: Factory, text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise SettingError(
            f"{text!r} after {name} is no setting. Write one as in cma-es,replications=1, and "
            "name each optimizer by itself"
        )
    # The first three are the space, the budget and the generator.
    parameters = list(inspect.signature(factory).parameters.values())[3:]
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters)
    if not takes_any and key not in (keys := [each.name for each in parameters]):
        raise SettingError(f"{name} has no setting {key!r}. It has {', '.join(keys) or 'none'}")
    try:
        setting = ast.literal_eval(value.capitalize() if value.isalpha() else value)
    except (ValueError, SyntaxError, TypeError):
        setting = value
    is_switch = any(each.name == key and isinstance(each.default, bool) for each in parameters)
    if is_switch and not isinstance(setting, bool):
        raise SettingError(f"{name}'s {key} must be true or false, not {value!r}")
    return key, setting


def list_optimizers() -> list[Listing]:
    """Every named optimizer. Each is loaded, to see whether it can be."""
    return [Listing(name, target, _problem(name)) for name, (target, _) in _known().items()]


def _known() -> dict[str, tuple[str, dict[str, Any]]]:
    known = dict(_BUILT_IN)
    for plugin in sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda p: p.name):
        known.setdefault(plugin.name, (plugin.value, {}))
    return known


def _problem(name: str) -> str | None:
    try:
        load_optimizer(name)
    except SettingError as error:
        return str(error.__cause__)
    return None
