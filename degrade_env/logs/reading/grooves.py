"""Several readings of one part at one visit, as of a tire's grooves. The most worn one counts.

The table has a reading in each row: its `row` in the file, `time`, `slot` and `value`, and perhaps
a `vehicle`, a `component` (the part's id) and a `groove`. A place here is a word for a spot on a
part, such as "inner".
"""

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
_PLACES = _SIDES | _MIDDLES | _GROOVES
# A column with more labels than this names something else. By judgement.
_MOST_GROOVES = 8
# A run of capitals, a word or a number: "FLInner2" is FL, Inner and 2.
_TOKEN = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*|\d+")


class Merged(NamedTuple):
    """The result of merging grooves.

    Attributes:
        table: the readings, with those of the most worn groove only.
        understood: what was done, in words for the user, by topic.
        left_out: the file's rows that were left out, by reason.
        warnings: about slots that may or may not be grooves.
    """

    table: pd.DataFrame
    understood: dict[str, str]
    left_out: dict[str, "pd.Series[int]"]
    warnings: list[str]


def is_groove_name(name: str) -> bool:
    """Whether a name is a groove's: "inner" and "tread centre (mm)", but not "tread in mm"."""
    without_unit = re.sub(r"[(\[].*?[)\]]|\bin \w+$", "", name)
    places = {word for word in words_of(without_unit) if word != "mm" and role_of(word) != "value"}
    return bool(places) and places <= _PLACES


def groove_column(sheet: Sheet, free: Iterable[int]) -> int | None:
    """A long log's column that says where on the part each reading was taken."""
    for column in free:
        name = sheet.header[column]
        labels = as_labels(sheet.cells[column]).categories
        # "Groove 2" heads readings, and "groove" their labels.
        by_name = _GROOVES.intersection(words_of(name)) and not re.search(r"\d", name)
        # "Inner" and "outer" alone may be twin wheels, so a middle must be among the labels.
        by_labels = all(map(is_groove_name, labels)) and _MIDDLES & {*words_of(" ".join(labels))}
        if 1 < len(labels) <= _MOST_GROOVES and (by_name or by_labels):
            return column
    return None


def merge_grooves(table: pd.DataFrame, decreasing: bool, grooves: bool | None) -> Merged:
    """One reading for each part and visit.

    `grooves` says whether slots such as "FL inner" are grooves of one part. With None, their names
    decide. With `decreasing`, the most worn groove has the lowest reading.
    """
    warnings: list[str] = []
    if "groove" not in table and grooves is not False:
        table, warnings = _with_grooves_from_slots(table, is_asked_for=bool(grooves))
    if "groove" not in table:
        return Merged(table, {}, {}, warnings)

    part_and_time = [key for key in ("vehicle", "component", "slot", "time") if key in table]
    visits = table.groupby(part_and_time, observed=True)
    # A visit that misses a groove may miss the most worn one, and would look like a recovery.
    grooves_read = visits["groove"].transform("nunique")
    usually_read = grooves_read.groupby(table["slot"], observed=True).transform("median")
    complete = table[grooves_read >= usually_read]
    visit = visits.ngroup()[complete.index]
    wear = -complete["value"] if decreasing else complete["value"]
    is_most_worn = wear.groupby(visit).transform("max") == wear
    # A groove that was read twice stays twice, to be reported like any other repeated reading.
    chosen = complete["groove"].where(is_most_worn).groupby(visit).transform("first")
    kept = complete[complete["groove"] == chosen]
    # A row of the file can hold several grooves, and is left out only if none of them is kept.
    is_outworn = ~complete["row"].isin(kept["row"])
    left_out = {
        "a groove was not read at that visit": table["row"][grooves_read < usually_read],
        "another groove of its part is more worn": complete["row"][is_outworn],
    }
    understood = {"grooves": f"the most worn of {usually_read.max():.0f} counts for each part"}
    return Merged(kept.drop(columns="groove"), understood, left_out, warnings)


def _with_grooves_from_slots(
    table: pd.DataFrame, is_asked_for: bool
) -> tuple[pd.DataFrame, list[str]]:
    """The table with slots such as "FL inner" split into a slot and a groove, and any warning."""
    names = table["slot"].cat.categories.tolist()
    slot_of, unclear = _slots_of_grooves(names, is_asked_for)
    warnings = []
    if unclear:
        warnings.append(
            f"{unclear[0]} and {unclear[1]} are taken as two parts, like twin wheels. If "
            "they are grooves of one tire, give --grooves; if not, --no-grooves."
        )
    if slot_of:
        order = list(dict.fromkeys(slot_of.get(name, name) for name in names))
        slot = table["slot"].astype(object).map(lambda name: slot_of.get(name, name))
        table = table.assign(groove=table["slot"], slot=pd.Categorical(slot, order))
    return table, warnings


def _slots_of_grooves(names: list[str], is_asked_for: bool) -> tuple[dict[str, str], list[str]]:
    """The slot of each name that is a groove's, and the names that only might be."""
    # A family is the names that share a stem.
    families: dict[str, list[str]] = {}
    places_of: dict[str, set[str]] = {}
    for name in names:
        stem, places = _stem_and_places(name, is_asked_for)
        if places and (stem or is_asked_for):
            stem = stem or "part"
            families.setdefault(stem, []).append(name)
            places_of.setdefault(stem, set()).update(places)
    families = {stem: members for stem, members in families.items() if len(members) > 1}
    # Grooves are read on every tire, except perhaps a spare.
    alone = set(names) - {name for members in families.values() for name in members}
    covers_all_tires = all(map(is_spare, alone))
    slot_of: dict[str, str] = {}
    unclear: list[str] = []
    for stem, members in families.items():
        places = places_of[stem]
        # A lone family with single letters, as "cell I" and "cell O", may just as well be parts.
        is_telling = len(families) > 1 or min(map(len, places)) > 1
        spans_the_tread = is_telling and places & _MIDDLES and places & _SIDES
        if is_asked_for or (covers_all_tires and (spans_the_tread or places & _GROOVES)):
            slot_of |= dict.fromkeys(members, stem)
        elif is_telling and places & (_SIDES | _GROOVES):
            unclear += members
    return slot_of, unclear


def _stem_and_places(name: str, is_asked_for: bool) -> tuple[str, set[str]]:
    """A name without its words for places on a part, and those words: "FL" and {"inner"}."""
    tokens = _TOKEN.findall(name)
    folded = [token.casefold() for token in tokens]
    places = {token for token in folded if token in _PLACES}
    may_be_numbered = is_asked_for or bool(_GROOVES.intersection(folded))
    if may_be_numbered and folded and folded[-1].isdigit():
        places.add(folded[-1])
    # If the user says that there are grooves, a name's last word is taken for one, whatever it is.
    if is_asked_for and not places and len(folded) > 1:
        places.add(folded[-1])
    stem = " ".join(token for token in tokens if token.casefold() not in places)
    return stem, places
