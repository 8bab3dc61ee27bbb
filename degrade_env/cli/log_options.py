"""Flags that commands share: how to read a log, and how parts may be moved and renewed.

A *hint* is something that the user says about a log, such as which column holds the times. The
dataclass `Hints` has a field for each, whose metadata holds its help text.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from degrade_env.logs.hints import ROLES, Hints
from degrade_env.model.units import as_measure

Groups = Annotated[
    list[str] | None,
    Option(metavar="SLOTS", help="Slots within which parts may move: FL,RL. Once for each group."),
]
Spare = Annotated[
    str | None, Option(metavar="NAME", help="A slot without wear that takes part, added if new.")
]
Sets = Annotated[
    list[str] | None,
    Option("--set", metavar="SLOTS", help="Slots that are renewed together: FL,FR. Once for each."),
]
Command = Callable[..., None]


def reading(*flags: str, help: str) -> Any:
    """A flag for a number as a gauge shows it, such as 7/32 or 5.6mm.

    The value is a float that remembers any unit, so that it can be converted to the log's later.
    """
    return Option(*flags, parser=as_measure, metavar="NUMBER", help=help)


LogFile = Annotated[Path, Argument(metavar="LOG", help="A CSV, TSV or xlsx file of readings.")]
New = Annotated[float | None, reading(help="The reading of a new part, such as 8, 8mm or 10/32.")]
ReadingError = Annotated[
    float | None, reading(help="A reading's standard deviation. Default: estimate it.")
]


def with_hints(*without: str) -> Callable[[Command], Command]:
    """Replace a command's parameter `hints` by a flag for each field of `Hints`.

    The fields named in `without` get no flag. The command is called with a dictionary as `hints`,
    which has only the hints that the user gave.
    """
    fields = [field for field in dataclasses.fields(Hints) if field.name not in without]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            flags = {field.name: arguments.pop(field.name) for field in fields}
            # This hint alone is a list: the names of the columns, if each slot has its own.
            flags["slots"] = names_in(flags["slots"]) if flags["slots"] else None
            hints = {name: value for name, value in flags.items() if value is not None}
            command(hints=hints, **arguments)

        # Typer makes a command's flags from its signature and annotations.
        parameters: list[inspect.Parameter] = []
        for parameter in inspect.signature(command).parameters.values():
            if parameter.name == "hints":
                parameters += [_as_flag(field) for field in fields]
            else:
                parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))
        # Set through `vars`, since a type checker knows of no such attribute.
        vars(run)["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def names_in(text: str | None) -> list[str]:
    """The names in a text such as "FL, RL"."""
    return [name.strip() for name in text.split(",")] if text else []


def lists_in(texts: list[str] | None) -> list[list[str]] | None:
    """The names in each use of a repeated flag, or None if it was not given."""
    return [names_in(text) for text in texts] if texts else None


def _as_flag(field: dataclasses.Field[Any]) -> inspect.Parameter:
    """A hint as a parameter for Typer: an on/off switch or a text, and None if not given."""
    # A switch's spelling, such as "--decreasing". A text has none, and is named after its field.
    switch = field.metadata["flags"]
    help_text = field.metadata["help"]
    names_a_column = field.name in ROLES
    metavar = "COL" if names_a_column else None
    kind: Any
    if switch:
        kind = Annotated[bool | None, Option(switch, metavar=metavar, help=help_text)]
    else:
        kind = Annotated[str | None, Option(metavar=metavar, help=help_text)]
    return inspect.Parameter(
        field.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind
    )
