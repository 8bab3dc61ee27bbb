"""The reproduce command, and its report in Markdown.

An *item* is one of the paper's tables, figures or results. `de.reproduce` computes it, as a
`Reproduction` whose `table` has our numbers beside any that the paper prints. Imports that are slow
to load stand inside the functions, so that other commands start quickly.
"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import degrade_env as de
from degrade_env.cli import options
from degrade_env.cli.output import say, show_blocks, show_json, working
from degrade_env.reports import reproductions
from degrade_env.support.files.storage import write_atomically

_ITEM_HELP = (
    "table-s1 to table-s4, figure-s1 to figure-s4, probability, ratios; or the groups tire and "
    "battery. Default: all."
)


def reproduce(
    out: Annotated[Path, Option(metavar="DIR", help="Where the tables, figures and report go.")],
    items: Annotated[list[str] | None, Argument(metavar="[ITEM]...", help=_ITEM_HELP)] = None,
    quick: Annotated[
        bool, Option("--quick", help="Rough figures, just to prove the path.")
    ] = False,
    jobs: options.Jobs = None,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
) -> None:
    """Compute the paper's tables and figures, beside the printed values."""
    from degrade_env.paper.catalogue import item_names

    names = item_names(items or [])
    sections = [reproductions.HEADING]
    finished = {}
    for name in names:
        # `working` shows a progress bar with this label.
        with working(name) as progress:
            item = de.reproduce(name, quick=quick, seed=seed, jobs=jobs, progress=progress)
        finished[name] = item
        # The report grows item by item, so an interrupted run keeps what it finished.
        sections.append(_save(name, item, out))
        write_atomically(out / "report.md", "\n".join(sections))
        if not as_json:
            show_blocks([reproductions.table(item)])
    if as_json:
        return show_json(reproductions.fields(out / "report.md", finished))
    say(f"The report is {out / 'report.md'}.")


def _save(name: str, item: "de.Reproduction", folder: Path) -> str:
    """Write the item's files, and return its section of the report."""
    from degrade_env.plots.paper import FIGURES
    from degrade_env.plots.style import save
    from degrade_env.support.files.spreadsheets import write_csv

    write_csv(item.table, folder / f"{name}.csv")
    # Only a box plot has samples, which are the draws behind it.
    if not item.samples.empty:
        write_csv(item.samples, folder / f"{name}-samples.csv")
    # `FIGURES` has a drawing function for each item that has a picture.
    if name not in FIGURES:
        return reproductions.section(item, None)
    save(FIGURES[name](item), folder / f"{name}.png")
    return reproductions.section(item, f"{name}.png")
