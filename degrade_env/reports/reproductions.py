"""The paper's tables and figures, in words and as JSON."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import degrade_env as de
from degrade_env.reports.blocks import Table, figure

HEADING = (
    "# Sun, Ye and Zhu (2020), reproduced\n\n"
    "Columns that start with `printed` are from the paper's supplement. The rest are computed.\n"
)


def fields(report: Path, items: "Mapping[str, de.Reproduction]") -> dict[str, Any]:
    return {"report": str(report), "items": {name: item.table for name, item in items.items()}}


def table(item: "de.Reproduction") -> Table:
    return Table(f"{item.title}\n{item.note}", *_cells(item))


def section(item: "de.Reproduction", picture: str | None) -> str:
    """Its part of the report, in Markdown."""
    lines = [f"## {item.title}", "", item.note, ""]
    if picture is not None:
        lines += [f"![{item.title}]({picture})", ""]
    header, rows = _cells(item)
    lines += [f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows]]
    return "\n".join([*lines, ""])


def _cells(item: "de.Reproduction") -> tuple[list[str], list[list[Any]]]:
    header = [
        str(name).replace("_pct", " %").replace("_", " ").replace("c a", "c_a")
        for name in item.table
    ]
    return header, [
        [figure(cell, 4) for cell in row] for row in item.table.round(4).itertuples(index=False)
    ]
