"""The paper's tables and figures, in words and as JSON."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import degrade_env as de
from degrade_env.reports.blocks import Table, format_value

HEADING = (
    "# Sun, Ye and Zhu (2020), reproduced\n\n"
    "Columns that start with `printed` are from the paper's supplement. The rest are computed.\n"
)


def fields(report: Path, items: "Mapping[str, de.Reproduction]") -> dict[str, Any]:
    return {"report": str(report), "items": {name: item.table for name, item in items.items()}}


def table(item: "de.Reproduction") -> Table:
    return Table(f"{item.title}\n{item.note}", *_cells(item))


def section(item: "de.Reproduction", picture: str | None) -> str:
    """An item's section of the report, in Markdown. `picture` is the name of its figure's file."""
    lines = [f"## {item.title}", "", item.note, ""]
    if picture is not None:
        lines += [f"![{item.title}]({picture})", ""]
    header, rows = _cells(item)
    lines += [f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows]]
    return "\n".join([*lines, ""])


def _cells(item: "de.Reproduction") -> tuple[list[str], list[list[Any]]]:
    """The header and the rows of an item's table."""
    header = [_heading(str(column)) for column in item.table]
    rounded = item.table.round(4)
    rows = [[format_value(cell, 4) for cell in row] for row in rounded.itertuples(index=False)]
    return header, rows


def _heading(column: str) -> str:
    spaced = column.replace("_pct", " %").replace("_", " ")
    # The paper's symbol for the cost of a reallocation keeps its underscore.
    return spaced.replace("c a", "c_a")
