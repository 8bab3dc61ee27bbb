"""What all the figures share: panels, colours, safe labels, and saving."""

import io
import itertools
import math
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from degrade_env.support import checks
from degrade_env.support.files import storage
from degrade_env.support.files.storage import PathLike

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
# In characters.
_LONGEST_LABEL = 40
# In inches. It is Matplotlib's default width.
_NARROWEST_FIGURE = 6.4


class _NotebookFigure(Figure):
    """A figure that a notebook shows even if nothing has loaded pyplot."""

    def _repr_png_(self) -> bytes:
        return drawn(self, "png")


def panels(count: int, width: float = 4.6, height: float = 3.6) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels of this size in inches, in rows of up to three, or 2 × 2."""
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    size = max(_NARROWEST_FIGURE, width * columns), height * rows
    figure = _NotebookFigure(size, dpi=100, layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def colours_for(names: Iterable[str]) -> dict[str, str]:
    return dict(zip(names, itertools.cycle(COLOURS), strict=False))


def literal_label(text: str) -> str:
    """A user's text as a label that is short, and that Matplotlib shows as it is.

    Matplotlib would set text between dollar signs as mathematics, and would leave a label with a
    leading underscore out of a legend.
    """
    shown = "".join(c if c.isprintable() else " " for c in text)
    if len(shown) > _LONGEST_LABEL:
        # Long names often differ only in a number or a side at their end.
        half = _LONGEST_LABEL // 2
        shown = f"{shown[: half - 1]}…{shown[-half:]}"
    if shown.startswith("_"):
        shown = f" {shown}"
    return shown.replace("$", r"\$")


def boxes(panel: Axes, values: Mapping[str, Any], colours: Mapping[str, str]) -> None:
    """Draw a box plot of each named sample."""
    artists = panel.boxplot(
        list(values.values()), patch_artist=True, medianprops={"color": "black"}
    )
    for box, name in zip(artists["boxes"], values, strict=True):
        box.set(facecolor=colours[name], alpha=0.6)
    labels = [literal_label(name) for name in values]
    panel.set_xticks(range(1, len(values) + 1), labels, rotation=25, ha="right")


def picture_file(path: PathLike) -> Path:
    """Check before long work that a figure can be saved at this path."""
    # Saving as PGF needs LaTeX to be installed.
    known = FigureCanvasAgg.get_supported_filetypes().keys() - {"pgf"}
    checks.one_of("picture format", Path(path).suffix.lower().lstrip("."), sorted(known))
    return storage.writable_file(path)


def save(figure: Figure, path: PathLike) -> None:
    kind = picture_file(path).suffix.lstrip(".")
    storage.write_atomically(path, drawn(figure, kind))


def drawn(figure: Figure, kind: str) -> bytes:
    """The figure as the content of a file of this kind, such as "png"."""
    picture = io.BytesIO()
    with warnings.catch_warnings():
        # Letters that the font lacks are drawn as empty rectangles. That needs no warning, since
        # the printed results show the name in full.
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(picture, format=kind)
    return picture.getvalue()
