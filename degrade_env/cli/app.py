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

# Each command's module in `commands`, in the order of the help. The command is the function of its
# own name there.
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
    # The callback holds the help and the flags of `degrade` itself.
    app.callback()(_degrade)
    for name in commands:
        module = importlib.import_module(f"degrade_env.cli.commands.{_MODULES[name]}")
        # Before it runs, a command checks that its outputs can be written, and are not its inputs.
        app.command()(with_files_checked(getattr(module, name)))
    return app


def __getattr__(name: str) -> typer.Typer:
    """Make `app`, with every command, only if it is imported. `main` loads just what it needs."""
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
    # fifth of a short command's time. Freezing hides all objects from the search on exit.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    # An argument can name the user's own code as `module:object`. That module should be found in
    # the working directory, as it is under `python -m`.
    sys.path.append(str(Path.cwd()))
    try:
        # Python can swallow a Ctrl-C that comes while Numba compiles.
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
    """Repeat the command line with the flags that would correct it, if the error knows them.

    A `NeedsFlags` has them as `flags`. If a log can be read in two ways, `otherwise` has the flags
    for the second.
    """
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
    """The errors that are worded for the user, and so are shown without a traceback.

    `Unavailable` and `MissingExtra` say that a package cannot be imported. Unless `optimizers` has
    loaded, it cannot have raised anything, so it is not imported just for its errors.
    """
    if "optimizers.protocol" not in sys.modules:
        return InputError, Unavailable
    from optimizers.extras import MissingExtra
    from optimizers.protocol import OptimizationError, SettingError

    return InputError, Unavailable, SettingError, OptimizationError, MissingExtra
