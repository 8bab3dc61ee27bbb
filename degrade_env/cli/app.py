"""The `degrade` command. Each subcommand loads what it needs when it runs."""

import atexit
import gc
import importlib
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from degrade_env.cli.files import with_files_checked
from degrade_env.cli.interrupts import no_lost_interrupts
from degrade_env.cli.output import complain
from degrade_env.support.checks import InputError
from degrade_env.support.installation import Unavailable
from degrade_env.support.shell import command_line

# A round number, far above Python's default of 700. It trades some memory for a quicker start.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
# The exit status after bad input, as for a wrong flag.
_REFUSED = 2

# Each command's module in `commands`, in the order of the help.
_MODULES = {
    "evaluate": "evaluating",
    "optimize": "evaluating",
    "sweep": "sweeping",
    "solve": "solving",
    "compare": "comparing",
    "optimizers": "comparing",
    "benchmark": "benchmarking",
    "reproduce": "reproducing",
    "fit": "fitting",
    "forecast": "forecasting",
    "advise": "advising",
}


def _app_with(commands: Iterable[str]) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_degrade)
    for name in commands:
        module = importlib.import_module(f"degrade_env.cli.commands.{_MODULES[name]}")
        app.command()(with_files_checked(getattr(module, name)))
    return app


def __getattr__(name: str) -> typer.Typer:
    """`app` has every command. It is made on demand, as one command need not load the others."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _app_with(_MODULES)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("degrade-env"))
        raise typer.Exit


def _degrade(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Reallocate, replace or wait: maintenance of components that wear at different rates."""


def main() -> None:
    # Searching freshly imported modules for garbage, as they load and again on exit, would take a
    # fifth of a short command's time.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    # `module:object` should find the user's files here, as it does under `python -m`.
    sys.path.append(str(Path.cwd()))
    try:
        with no_lost_interrupts():
            _app_with(_commands_to_load())(prog_name="degrade")
    except _refusals() as error:
        complain(f"error: {error}")
        _suggest_command(error)
        sys.exit(_REFUSED)


def _commands_to_load() -> list[str]:
    """The command that was named, or else all of them, for the help."""
    if len(sys.argv) > 1 and sys.argv[1] in _MODULES:
        return [sys.argv[1]]
    return list(_MODULES)


def _suggest_command(error: Exception) -> None:
    """Repeat the command line with the flags that would correct it, if the error knows them."""
    flags = getattr(error, "flags", None)
    if not flags:
        return
    command = command_line("degrade", *sys.argv[1:], *flags)
    other_flags = getattr(error, "otherwise", None)
    if other_flags:
        other = command_line("degrade", *sys.argv[1:], *other_flags)
        complain(f"Either of these fits the log:\n  {command}\n  {other}")
    else:
        complain(f"This is probably what you want:\n  {command}")


def _refusals() -> tuple[type[Exception], ...]:
    """The errors that are worded for the user. Those of `optimizers` count once it has loaded."""
    if "optimizers.protocol" not in sys.modules:
        return InputError, Unavailable
    from optimizers.extras import MissingExtra
    from optimizers.protocol import OptimizationError, SettingError

    return InputError, Unavailable, SettingError, OptimizationError, MissingExtra
