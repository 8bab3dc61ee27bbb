"""Optimizers by name: built in, installed as plugins, or given as `module:Class`.

Settings may follow a name, as in `cma-es,replications=1`. They are keyword arguments of its class.

The suffix `+crn`, which is `SHARING`, wraps the optimizer in `Sharing`. That gives common random
numbers to an optimizer that does not ask for them.
"""

import ast
import difflib
import functools
import inspect
import pkgutil
import re
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any, NamedTuple

import numpy as np

from optimizers.protocol import Optimizer, SettingError
from optimizers.sharing import SHARING, Sharing
from optimizers.space import Space

# It builds an optimizer from the space, the budget and a generator, as an optimizer's class does.
Factory = Callable[[Space, int, np.random.Generator], Optimizer]

# An installed package offers an optimizer as a plugin by an entry point in this group.
ENTRY_POINT_GROUP = "degrade_env.optimizers"
# A comma separates settings, unless it stands inside the brackets of a list. It is taken to
# do so if a closing bracket follows it before any opening one or any equals sign.
_SEPARATOR = re.compile(r",(?![^\[\](){}=]*[\])}])")


class _Target(NamedTuple):
    """What a name stands for: a `module:Class`, and keyword arguments for it."""

    path: str
    settings: dict[str, Any]


# These are imported only when they are named, since some need optional packages. SRSM is the
# paper's stochastic response surface method, and Zoom is this project's own optimizer.
_BUILT_IN = {
    "zoom": _Target("optimizers.methods.zoom.optimizer:Zoom", {}),
    "srsm-kriging": _Target("optimizers.methods.srsm.optimizer:SRSM", {"surface": "kriging"}),
    "srsm-rbf": _Target("optimizers.methods.srsm.optimizer:SRSM", {"surface": "rbf"}),
    "botorch": _Target("optimizers.methods.botorch.optimizer:BoTorch", {}),
    "random": _Target("optimizers.methods.random_search:RandomSearch", {}),
    "optuna-tpe": _Target("optimizers.methods.optuna_peer:Optuna", {"sampler": "tpe"}),
    "optuna-gp": _Target("optimizers.methods.optuna_peer:Optuna", {"sampler": "gp"}),
    "cma-es": _Target("optimizers.methods.cma_peer:CMAES", {}),
    "astro-df": _Target("optimizers.methods.astro_peer:AstroDF", {}),
}


@dataclass(frozen=True)
class Listing:
    """An optimizer's name, where it lives, and why it does not load, if it does not."""

    name: str
    target: str
    problem: str | None


def load_optimizer(optimizer: str | Factory) -> Factory:
    """What builds the optimizer, from a class or from a name with any settings and `+crn`."""
    if callable(optimizer):
        return optimizer
    if not isinstance(optimizer, str):
        raise SettingError(f"an optimizer is given by its name or its class, not {optimizer!r}")
    if SHARING in optimizer:
        inner = load_optimizer(optimizer.replace(SHARING, ""))
        return functools.partial(Sharing, optimizer=inner)
    name, *setting_texts = _SEPARATOR.split(optimizer)
    factory = _load_by_name(name)
    settings = dict(_parse_setting(name, factory, text) for text in setting_texts)
    return functools.partial(factory, **settings)


def _load_by_name(optimizer: str) -> Factory:
    known = _known_targets()
    if optimizer not in known and ":" not in optimizer:
        nearest = difflib.get_close_matches(optimizer, known, n=1)
        hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
        raise SettingError(
            f"unknown optimizer {optimizer!r}. {hint}Known: {', '.join(known)}, or module:Class"
        )
    target = known.get(optimizer, _Target(optimizer, {}))
    # Importing runs a plugin's or a user's code, which may raise anything, or even call `sys.exit`.
    try:
        return functools.partial(pkgutil.resolve_name(target.path), **target.settings)
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
        raise SettingError(f"the optimizer {optimizer!r} does not load. {cause}") from error


def _parse_setting(name: str, factory: Factory, text: str) -> tuple[str, Any]:
    """The keyword and the value of a text such as `replications=1`."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise SettingError(
            f"{text!r} after {name} is no setting. Write one as in cma-es,replications=1, and "
            "name each optimizer by itself"
        )
    # The first three are the space, the budget and the generator.
    parameters = list(inspect.signature(factory).parameters.values())[3:]
    defaults = {parameter.name: parameter.default for parameter in parameters}
    takes_any_key = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    if not takes_any_key and key not in defaults:
        keys = ", ".join(defaults) if defaults else "none"
        raise SettingError(f"{name} has no setting {key!r}. It has {keys}")
    setting = _parse_value(value)
    is_switch = isinstance(defaults.get(key), bool)
    if is_switch and not isinstance(setting, bool):
        raise SettingError(f"{name}'s {key} must be true or false, not {value!r}")
    is_list = isinstance(defaults.get(key), list | tuple)
    if is_list and not isinstance(setting, list | tuple):
        raise SettingError(f"{name}'s {key} must be a list, such as [0.2,0.9], not {value!r}")
    return key, setting


def _parse_value(text: str) -> Any:
    """A Python literal, with true, false and none in any case, or else the text itself."""
    literal = text.capitalize() if text.isalpha() else text
    try:
        return ast.literal_eval(literal)
    except (ValueError, SyntaxError, TypeError):
        return text


def list_optimizers() -> list[Listing]:
    """Every named optimizer. Each is loaded, to see whether it can be."""
    targets = _known_targets()
    return [Listing(name, target.path, _loading_error(name)) for name, target in targets.items()]


def _known_targets() -> dict[str, _Target]:
    """The built-in optimizers, and then the installed plugins that have other names."""
    known = dict(_BUILT_IN)
    plugins = entry_points(group=ENTRY_POINT_GROUP)
    for plugin in sorted(plugins, key=lambda plugin: plugin.name):
        known.setdefault(plugin.name, _Target(plugin.value, {}))
    return known


def _loading_error(name: str) -> str | None:
    try:
        load_optimizer(name)
    except SettingError as error:
        # The cause is the import's own error, such as a missing package.
        return str(error.__cause__)
    return None
