"""Writing tables that a spreadsheet opens as data, never as formulas."""

import pandas as pd

from degrade_env.support.files.storage import PathLike, write_atomically


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    escaped = table.map(_as_text).rename(columns=_as_text)
    write_atomically(path, escaped.to_csv(index=False))


def _as_text(cell: object) -> object:
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell
