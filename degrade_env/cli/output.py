"""Printing for the commands: results to stdout, and notes, errors and progress to stderr.

Nothing is read as Rich's markup, so a user's text shows as it was written.
"""

import contextlib
import datetime
import json
import math
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from degrade_env.reports.blocks import Block, cautions, format_value
from degrade_env.support.progress import Progress, silent

# Control characters but the newline, and the marks that change the direction of text.
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
# In characters: how wide a table may be when it goes to a file or a pipe.
_PIPED_WIDTH = 200


def say(text: str = "") -> None:
    # In a file or a pipe, `soft_wrap` leaves a long line unbroken.
    _console().print(_printable(text), soft_wrap=not sys.stdout.isatty())


def complain(text: str) -> None:
    print(_printable(text, sys.stderr), file=sys.stderr)


def _show_table(title: str, header: Sequence[str] | None, rows: Iterable[Sequence[Any]]) -> None:
    cells = [[_printable(format_value(cell)) for cell in row] for row in rows]
    table = Table(box=box.SIMPLE_HEAD, show_header=bool(header), show_edge=False, pad_edge=False)
    headings = header if header else [""] * len(cells[0])
    for name in headings:
        table.add_column(_printable(name), overflow="fold")
    for row in cells:
        table.add_row(*row)
    say(title + "\n")
    _console().print(table)
    say()


def show_json(content: dict[str, Any]) -> None:
    print(json.dumps(_as_json(content), allow_nan=False))


def show_blocks(blocks: Iterable[Block], warnings: Iterable[str] = ()) -> None:
    """Print a report, whose blocks are texts and tables, and then a line for each warning."""
    for block in (*blocks, *cautions(warnings)):
        if isinstance(block, str):
            say(block)
        else:
            _show_table(block.title, block.header, block.rows)


@contextlib.contextmanager
def _progress_bar(description: str) -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield silent
        return
    # The bar vanishes when it ends. It leaves stdout alone, which `working` redirects.
    from rich import progress

    columns = progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn()
    label = progress.TextColumn("{task.description}", markup=False)
    console = Console(stderr=True)
    with progress.Progress(
        label, *columns, console=console, transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(_printable(description, sys.stderr), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextlib.contextmanager
def working(description: str) -> Iterator[Progress]:
    """Show a progress bar during long work.

    Whatever a user's code prints meanwhile goes to stderr, so that stdout holds only the result.
    """
    with _progress_bar(description) as progress, contextlib.redirect_stdout(sys.stderr):
        yield progress


def _console() -> Console:
    width = None if sys.stdout.isatty() else _PIPED_WIDTH
    return Console(markup=False, emoji=False, highlight=False, width=width)


def _printable(text: str, stream: Any = None) -> str:
    """The text with "?" for each character that could steer the terminal, or cannot be encoded."""
    encoding = (stream or sys.stdout).encoding or "utf-8"
    return _CONTROL.sub("?", text).encode(encoding, "replace").decode(encoding)


def _as_json(value: Any) -> Any:
    """The value as JSON can hold it: a DataFrame as its rows, and NaN or infinity as None."""
    if isinstance(value, dict):
        return {key: _as_json(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(entry) for entry in value]
    if isinstance(value, datetime.date):
        return value.isoformat()
    if hasattr(value, "to_dict"):
        return _as_json(value.to_dict("records"))
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
