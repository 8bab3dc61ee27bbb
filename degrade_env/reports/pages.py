"""Self-contained HTML pages. Jinja escapes all text, and a page's policy forbids any request."""

import base64
from importlib import metadata
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from degrade_env.plots.style import drawn
from degrade_env.reports.blocks import format_value
from degrade_env.support.files import storage
from degrade_env.support.files.storage import PathLike


class Picture(NamedTuple):
    """An image held in the page: `source` is a data URL, and `description` its alt text."""

    source: str
    description: str


def picture(drawing: Figure, description: str) -> Picture:
    data = base64.b64encode(drawn(drawing, "svg")).decode()
    return Picture(f"data:image/svg+xml;base64,{data}", description)


def write_page(path: PathLike, template: str, **content: Any) -> None:
    engine = jinja2.Environment(
        loader=jinja2.PackageLoader("degrade_env.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    engine.filters["figure"] = format_value
    page = engine.get_template(template).render(version=metadata.version("degrade-env"), **content)
    storage.write_atomically(path, page.encode(errors="replace"))
