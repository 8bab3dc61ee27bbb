"""Flags that say how to read a log, and which moves can be made."""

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
    """A flag for a number as a gauge shows it, such as 7/32 or 5.6mm."""
    return Option(*flags, parser=as_measure, metavar="NUMBER", help=help)


LogFile = Annotated[Path, Argument(metavar="LOG", help="A CSV, TSV or xlsx file of readings.")]
New = Annotated[float | None, reading(help="The reading of a new part, such as 8, 8mm or 10/32.")]
ReadingError = Annotated[
    float | None, reading(help="A reading's standard deviation. Default: estimate it.")
]


def with_hints(*without: str) -> Callable[[Command], Command]:
    """Replace a command's parameter `hints` by a flag for each. It gets those that were given."""
    fields = [field for field in dataclasses.fields(Hints) if field.name not in without]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            given = {field.name: arguments.pop(field.name) for field in fields}
            given["slots"] = names_in(given["slots"]) or None
            command(hints={k: hint for k, hint in given.items() if hint is not None}, **arguments)

        parameters = [
            flag.replace(kind=flag.KEYWORD_ONLY)
            for own in inspect.signature(command).parameters.values()
            for flag in (map(_as_flag, fields) if own.name == "hints" else [own])
        ]
        vars(run)["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def names_in(text: str | None) -> list[str]:
    return [name.strip() for name in text.split(",")] if text else []


def lists_in(texts: list[str] | None) -> list[list[str]] | None:
    return [names_in(text) for text in texts] if texts else None


def _as_flag(field: dataclasses.Field[Any]) -> inspect.Parameter:
    switch = field.metadata["flags"]
    metavar = "COL" if field.name in ROLES else None
    option = Option(*[switch] * bool(switch), metavar=metavar, help=field.metadata["help"])
    kind: Any = Annotated[bool | None, option] if switch else Annotated[str | None, option]
    return inspect.Parameter(
        field.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind
    )
