"""The public interface as plain data: names, members, arguments, flags and JSON keys.

fixtures/interface.json holds all of it that any release has had. To add what is new, at a release:

    python tests/helpers/interface.py tests/fixtures/interface.json
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import sys
import tempfile
import typing
from pathlib import Path

import gymnasium
import typer

PACKAGES = "degrade_env", "degrade_env.plots", "degrade_env.rl", "optimizers"
LOG = Path(__file__).parents[2] / "docs" / "simulated-tire-log.csv"
_PRICES = "--reallocate-cost 40 --preventive-cost 600 --corrective-cost 3000"
# In order, since some read what an earlier one wrote. LOG stands for the log's path.
COMMANDS = [
    "evaluate tire --L 5 --M 11 --replications 20",
    "evaluate tire --L 5 --M 11 --method exact",
    "optimize tire --budget 200",
    "solve tire --out best.npz",
    "compare tire --optimizer random --optimizer srsm-rbf --budget 100 --repeats 2 --jobs 1",
    "optimizers",
    "optimizers --check random",
    "benchmark tire --policy best.npz --episodes 5",
    "benchmark tire --policy best.npz --policy best.npz --episodes 5",
    "reproduce probability --out paper --jobs 1",
    f"fit LOG --decreasing --out vans.toml --new 8 --worn-out 1.6 --interval 5000 {_PRICES}",
    "forecast LOG --worn-out 1.6 --at 200000",
    "advise tire --wear 9,2",
    "advise vans.toml --readings 2.6,6.2 --setup-cost 50",
    "optimize vans.toml --budget 200",
]


def arguments_of(function):
    """A function's arguments: the positional in order, all that have a name, and the required."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    single = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    names = [p.name for p in single if p.kind != p.POSITIONAL_ONLY]
    for parameter in parameters:
        if typing.get_origin(parameter.annotation) is typing.Unpack:
            names += typing.get_args(parameter.annotation)[0].__annotations__
    return {
        "positional": [p.name for p in single if p.kind != p.KEYWORD_ONLY],
        "named": names,
        "required": [p.name for p in single if p.default is p.empty],
    }


def names():
    """By its path, each exported name and public member, with its arguments if it is called."""
    arguments_by_path = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            path = f"{package.__name__}.{name}"
            exported = getattr(package, name)
            arguments_by_path[path] = None
            with contextlib.suppress(ValueError, TypeError):  # It has no signature.
                arguments_by_path[path] = arguments_of(exported)
            if inspect.isclass(exported):
                for member, arguments in _members(exported).items():
                    arguments_by_path[f"{path}.{member}"] = arguments
    return arguments_by_path


def _members(kind):
    """The public members that our classes define, without what a library's base class brings."""
    members = {}
    for base in kind.__mro__:
        if base.__module__.partition(".")[0] in PACKAGES:
            members |= dict.fromkeys(vars(base))
    if dataclasses.is_dataclass(kind):
        members |= dict.fromkeys(field.name for field in dataclasses.fields(kind))
    for name in members:
        member = getattr(kind, name, None)
        if inspect.isroutine(member) and callable(member):
            with contextlib.suppress(ValueError):
                members[name] = arguments_of(member)
    return {name: arguments for name, arguments in members.items() if not name.startswith("_")}


def flags():
    from degrade_env.cli.app import app

    commands = typer.main.get_command(app).commands
    return [
        f"{name} {flag}"
        for name, command in commands.items()
        for parameter in command.params
        for flag in (*parameter.opts, *parameter.secondary_opts)
        if flag.startswith("--")
    ]


def environments():
    importlib.import_module("degrade_env")
    return [name for name in gymnasium.registry if name.startswith("degrade_env/")]


def json_keys():
    """For each of `COMMANDS` that runs, the path of every key that it prints."""
    from degrade_env.cli.app import main

    keys_by_command = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for command in COMMANDS:
            words = [str(LOG) if word == "LOG" else word for word in command.split()]
            sys.argv = ["degrade", *words, "--json"]
            with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
                main()
            if out.getvalue():
                keys_by_command[command] = sorted(set(_paths(json.loads(out.getvalue()))))
    return keys_by_command


def _paths(content):
    if isinstance(content, list):
        for entry in content:
            yield from _paths(entry)
    elif isinstance(content, dict):
        for key, entry in content.items():
            yield key
            # These are keyed by the user's own words, or by what the numbers happened to show.
            if key not in ("understood", "forms"):
                yield from (f"{key}.{inner}" for inner in _paths(entry))


def _joined(earlier, later):
    """The arguments that calls written for either release use. Positions are the earlier's."""
    if earlier is None:
        return later
    if later is None:
        return earlier
    extends = later["positional"][: len(earlier["positional"])] == earlier["positional"]
    return {
        "positional": later["positional"] if extends else earlier["positional"],
        "named": list(dict.fromkeys(earlier["named"] + later["named"])),
        "required": [name for name in earlier["required"] if name in later["required"]],
    }


def record(file):
    """Add today's interface to what the file holds."""
    stored = {"names": {}, "flags": [], "environments": [], "json": {}}
    if file.exists():
        stored = json.loads(file.read_text())
    for path, arguments in names().items():
        stored["names"][path] = _joined(stored["names"].get(path), arguments)
    stored["flags"] = sorted({*stored["flags"], *flags()})
    stored["environments"] = sorted({*stored["environments"], *environments()})
    for command, keys in json_keys().items():
        stored["json"][command] = sorted({*stored["json"].get(command, ()), *keys})
    file.write_text(json.dumps(stored, indent=1, sort_keys=True) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
