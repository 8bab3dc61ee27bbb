"""Arguments that say how to read a log, and which moves can be made."""

from typing import Annotated, Any

from typer import Option


def _column(what: str) -> Any:
    return Option(metavar="COL", help=f"The column of {what}.")


Time = Annotated[str | None, _column("times: numbers or dates")]
Slot = Annotated[str | None, _column("slots")]
Value = Annotated[str | None, _column("readings")]
Component = Annotated[str | None, _column("component ids")]
Vehicle = Annotated[str | None, _column("vehicles")]
Slots = Annotated[str | None, Option(help="A wide log's slot columns: FL,FR,RL,RR")]
Layout = Annotated[str | None, Option(help="long, wide or transposed.")]
DayFirst = Annotated[bool | None, Option("--day-first/--month-first", help="In dates.")]
Decimal = Annotated[str | None, Option(help="The decimal mark: . or ,")]
Encoding = Annotated[str | None, Option(help="A code page, such as cp1250.")]
Sheet = Annotated[str | None, Option(help="The workbook's sheet.")]
Position = Annotated[
    str | None, Option(help="A row's slot is from before that visit's rotation, or after.")
]
Grooves = Annotated[
    bool | None,
    Option("--grooves/--no-grooves", help='Slots such as "FL inner" and "FL outer" are one part.'),
]
Groups = Annotated[
    list[str] | None,
    Option(metavar="SLOTS", help="Slots within which parts may move: FL,RL. Once for each group."),
]
Spare = Annotated[
    str | None, Option(metavar="NAME", help="A slot without wear that takes part, added if new.")
]


def names_in(text: str | None) -> list[str]:
    return [name.strip() for name in text.split(",")] if text else []
