"""Several readings of one part at one visit, as of a tire's grooves. The most worn one counts.

The table has a reading in each row: its `row` in the file, `time`, `slot` and `value`, and perhaps
a `vehicle`, a `component` (the part's id) and a `groove`. A visit here is all the readings of one
part at one time.

A log names its grooves either in a column of their own, or within the slots' names. A name such as
"FL inner" then splits into a *stem*, "FL", and *places*: words for a spot on a part, here "inner".
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from degrade_env.logs.reading.cells import as_labels
from degrade_env.logs.reading.names import is_spare, role_of, words_of
from degrade_env.logs.reading.sheets import Sheet

# The words for places, in English and German, with their abbreviations.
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
    # A word with the role "value", such as "tread", says what was measured and not where.
    words = {word for word in words_of(without_unit) if word != "mm" and role_of(word) != "value"}
    return bool(words) and words <= _PLACES


def groove_column(sheet: Sheet, free: Iterable[int]) -> int | None:
    """In a log with a row for each reading, the column that says where on the part it was taken.

    `free` has the numbers of the columns that have no other role yet.
    """
    for column in free:
        name = sheet.header[column]
        labels = as_labels(sheet.cells[column]).categories
        # A column called "groove" holds labels, but one called "Groove 2" holds readings.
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
    # Of equally worn grooves the first is chosen. If it was read twice, both readings stay, to be
    # treated later like any other repeats.
    chosen = complete["groove"].where(is_most_worn).groupby(visit).transform("first")
    kept = complete[complete["groove"] == chosen]
    # A row of the file can hold several grooves, and is left out only if none of them is kept.
    is_row_dropped = ~complete["row"].isin(kept["row"])
    left_out = {
        "a groove was not read at that visit": table["row"][grooves_read < usually_read],
        "another groove of its part is more worn": complete["row"][is_row_dropped],
    }
    understood = {"grooves": f"the most worn of {usually_read.max():.0f} counts for each part"}
    return Merged(kept.drop(columns="groove"), understood, left_out, warnings)


def _with_grooves_from_slots(
    table: pd.DataFrame, is_asked_for: bool
) -> tuple[pd.DataFrame, list[str]]:
    """The table with slots such as "FL inner" split into a slot and a groove, and any warning.

    `is_asked_for` means that the user has said that the slots are grooves.
    """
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
    names_by_stem: dict[str, list[str]] = {}
    places_of: dict[str, set[str]] = {}
    for name in names:
        stem, places = _stem_and_places(name, is_asked_for)
        if places and (stem or is_asked_for):
            # Names that are only places, as "inner" and "outer", share one slot, called "part".
            stem = stem or "part"
            names_by_stem.setdefault(stem, []).append(name)
            places_of.setdefault(stem, set()).update(places)
    siblings = {stem: members for stem, members in names_by_stem.items() if len(members) > 1}
    # Grooves are read on every tire, except perhaps a spare.
    ungrouped = set(names) - {name for members in siblings.values() for name in members}
    covers_all_tires = all(map(is_spare, ungrouped))
    slot_of: dict[str, str] = {}
    unclear: list[str] = []
    for stem, members in siblings.items():
        places = places_of[stem]
        # Single letters under a lone stem, as "cell I" and "cell O", may just as well name parts.
        words_mean_places = len(siblings) > 1 or min(map(len, places)) > 1
        # Sides alone may be twin wheels, but a side and a middle are grooves.
        spans_the_tread = words_mean_places and places & _MIDDLES and places & _SIDES
        if is_asked_for or (covers_all_tires and (spans_the_tread or places & _GROOVES)):
            slot_of |= dict.fromkeys(members, stem)
        elif words_mean_places and places & (_SIDES | _GROOVES):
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
