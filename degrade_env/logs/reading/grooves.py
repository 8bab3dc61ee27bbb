"""Several readings of one part at one visit, as of a tire's grooves. The most worn one counts."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from degrade_env.logs.reading.cells import as_labels
from degrade_env.logs.reading.names import is_spare, role_of, words_of
from degrade_env.logs.reading.sheets import Sheet

_SIDES = frozenset(
    ["inner", "outer", "inside", "outside", "in", "out", "i", "o", "innen", "aussen"]
)
_MIDDLES = frozenset({"centre", "center", "central", "middle", "mid", "ctr", "c", "m", "mitte"})
_GROOVES = frozenset(["groove", "grooves", "rib", "shoulder", "point", "spot"])
_MOST_GROOVES = 8
_TOKEN = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*|\d+")


class Merged(NamedTuple):
    """The readings, what was done to them, the rows left out by reason, and any warnings."""

    table: pd.DataFrame
    said: dict[str, str]
    left_out: dict[str, "pd.Series[int]"]
    warnings: list[str]


def is_groove_name(name: str) -> bool:
    """As "inner", "groove 2" and "tread centre (mm)" are, and "tread in mm" is not."""
    words = [w for w in words_of(re.sub(r"[(\[].*?[)\]]|\bin \w+$", "", name)) if w != "mm"]
    places = [word for word in words if role_of(word) != "value"]
    return bool(places) and {*places} <= _SIDES | _MIDDLES | _GROOVES


def groove_column(sheet: Sheet, free: Iterable[int]) -> int | None:
    """A long log's column that says where on the part each reading was taken."""
    for column in free:
        labels = as_labels(sheet.cells[column]).categories
        named = _GROOVES.intersection(words_of(sheet.header[column])) and not re.search(
            r"\d", sheet.header[column]
        )
        spelt = all(map(is_groove_name, labels)) and _MIDDLES & {*words_of(" ".join(labels))}
        if 1 < len(labels) <= _MOST_GROOVES and (named or spelt):
            return column
    return None


def merge_grooves(table: pd.DataFrame, decreasing: bool, grooves: bool | None) -> Merged:
    """One reading for each part and visit. `grooves` overrules what the slots' names suggest."""
    warnings: list[str] = []
    if "groove" not in table and grooves is not False:
        names = table["slot"].cat.categories.tolist()
        homes, doubtful = _homes(names, bool(grooves))
        if doubtful:
            warnings.append(
                f"{doubtful[0]} and {doubtful[1]} are taken as two parts, like twin wheels. If "
                "they are grooves of one tire, give --grooves; if not, --no-grooves."
            )
        if homes:
            order = list(dict.fromkeys(homes.get(name, name) for name in names))
            slot = table["slot"].astype(object).map(lambda name: homes.get(name, name))
            table = table.assign(groove=table["slot"], slot=pd.Categorical(slot, order))
    if "groove" not in table:
        return Merged(table, {}, {}, warnings)

    part = [column for column in ("vehicle", "component", "slot", "time") if column in table]
    visits = table.groupby(part, observed=True)
    # A visit that misses a groove may miss the most worn one, and would look like a recovery.
    read = visits["groove"].transform("nunique")
    usual = read.groupby(table["slot"], observed=True).transform("median")
    whole = table[read >= usual]
    wear = -whole["value"] if decreasing else whole["value"]
    worst = wear.groupby(visits.ngroup()[whole.index]).transform("max") == wear
    # A groove that was read twice stays twice, to be reported like any other repeated reading.
    chosen = whole["groove"].where(worst).groupby(visits.ngroup()[whole.index]).transform("first")
    kept = whole[whole["groove"] == chosen]
    left_out = {
        "a groove was not read at that visit": table["row"][read < usual],
        "another groove of its part is more worn": whole["row"][~whole["row"].isin(kept["row"])],
    }
    said = {"grooves": f"the most worn of {usual.max():.0f} counts for each part"}
    return Merged(kept.drop(columns="groove"), said, left_out, warnings)


def _homes(names: list[str], surely: bool) -> tuple[dict[str, str], list[str]]:
    """The slot of each name that is a groove's, and names that only might be."""
    families: dict[str, list[str]] = {}
    marks: dict[str, set[str]] = {}
    for name in names:
        tokens = _TOKEN.findall(name)
        folded = [token.casefold() for token in tokens]
        numbered = surely or bool(_GROOVES.intersection(folded))
        known = _SIDES | _MIDDLES | _GROOVES
        places = {t for t in folded if t in known or (numbered and t == folded[-1] and t.isdigit())}
        places = places or set(folded[-1:] if surely and len(folded) > 1 else ())
        stem = " ".join(t for t in tokens if t.casefold() not in places)
        if places and (stem or surely):
            families.setdefault(stem or "part", []).append(name)
            marks.setdefault(stem or "part", set()).update(places)
    families = {stem: members for stem, members in families.items() if len(members) > 1}
    # Grooves are read on every tire, and one set of single letters may just as well name cells.
    alone = {*names} - {name for members in families.values() for name in members}
    is_pattern = all(map(is_spare, alone))
    homes: dict[str, str] = {}
    doubtful: list[str] = []
    for stem, members in families.items():
        spelt = len(families) > 1 or min(map(len, marks[stem])) > 1
        across = is_pattern and spelt and marks[stem] & _MIDDLES and marks[stem] & _SIDES
        if surely or across or (is_pattern and marks[stem] & _GROOVES):
            homes |= dict.fromkeys(members, stem)
        elif spelt and marks[stem] & (_SIDES | _GROOVES):
            doubtful += members
    return homes, doubtful
