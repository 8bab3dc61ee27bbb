"""What a user can say about how to read a log: as arguments in Python, and as flags.

The modules that read a log act on the hints, and `cli/log_options.py` makes the flags.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypedDict

from degrade_env.support import checks

# The name of the one slot that `pool` makes.
POOLED = "all"
# What a column of a log can hold. A value is a reading, and a component is a part's id. Each role
# has a hint of the same name, which names its column.
ROLES = ("time", "slot", "value", "component", "vehicle")
# Hints that are refused where a log is read for a given `System`, as for advice. The system has its
# own slots, and its gauge says which way the readings go and what a new part reads.
FROM_SYSTEM = ("decreasing", "pool", "since_new")


class ReadingHints(TypedDict, total=False):
    """The `Hints` other than FROM_SYSTEM, as keywords that editors and type checkers know."""

    time: str | None
    slot: str | None
    value: str | None
    component: str | None
    vehicle: str | None
    slots: Sequence[str]
    time_unit: str | None
    wear_unit: str | None
    as_typed: bool
    correct: bool
    layout: str | None
    day_first: bool | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    position: str | None
    grooves: bool | None


class LogHints(ReadingHints, total=False):
    """All the `Hints` as keywords."""

    decreasing: bool
    pool: bool
    since_new: bool | None


def _hint(explanation: str, default: Any = None, flags: str | None = None) -> Any:
    """A field with its help, and its `flags` if it is a switch. Any other flag takes text."""
    return dataclasses.field(default=default, metadata={"help": explanation, "flags": flags})


@dataclass(frozen=True, kw_only=True)
class Hints:
    """How to read a log. What is None is worked out from the log itself.

    A long log has one reading a row. A wide log has a row for each visit and a column for each
    slot, and a transposed one the reverse. Each field's text is its help on the command line.
    """

    time: str | None = _hint("The column of times: numbers or dates.")
    slot: str | None = _hint("The column of slots.")
    value: str | None = _hint("The column of readings.")
    component: str | None = _hint("The column of component ids.")
    vehicle: str | None = _hint("The column of vehicles.")
    slots: Sequence[str] = _hint("A wide log's slot columns: FL,FR,RL,RR", ())
    decreasing: bool = _hint("Readings fall with wear.", False, "--decreasing")
    pool: bool = _hint("Treat everything as one slot.", False, "--pool")
    time_unit: str | None = _hint("That of the times, such as km, miles or hours.")
    wear_unit: str | None = _hint("That of the readings, such as mm, in or 32nds.")
    as_typed: bool = _hint("Look for no slips of typing or of units.", False, "--as-typed")
    # Without this, a log is refused if a likely slip is unproven, or if its correction would make a
    # part's latest reading look safer.
    correct: bool = _hint("Correct those that the log does not prove, too.", False, "--correct")
    layout: str | None = _hint("long, wide or transposed.")
    day_first: bool | None = _hint("In dates.", flags="--day-first/--month-first")
    decimal: str | None = _hint("The decimal mark: . or ,")
    encoding: str | None = _hint("A code page, such as cp1250.")
    sheet: str | None = _hint("The workbook's sheet.")
    # "before": a row names the slot that the part was found in. "after": the one it was put in.
    position: str | None = _hint("A row's slot is from before that visit's rotation, or after.")
    # A tire's tread can be read in several grooves. The most worn one then stands for the part.
    grooves: bool | None = _hint(
        'Slots such as "FL inner" and "FL outer" are one part.', flags="--grooves/--no-grooves"
    )
    since_new: bool | None = _hint(
        "Times count from when each part was new.", flags="--since-new/--not-since-new"
    )

    @classmethod
    def of(cls, options: Mapping[str, Any], without: Sequence[str] = ()) -> Self:
        """The hints from keywords. An unknown keyword, or one of `without`, is refused."""
        known = [field.name for field in dataclasses.fields(cls) if field.name not in without]
        for option in options:
            checks.one_of("option", option, known)
        return cls(**options)

    @property
    def columns(self) -> Mapping[str, str]:
        """By role, the name of each column that the user named."""
        names = {role: getattr(self, role) for role in ROLES}
        return {role: str(name) for role, name in names.items() if name is not None}
