"""The usual names of a log's columns and labels.

A role is what a column holds: the time, vehicle, slot, value (the reading) or component (a part's
id). A name is that of a column, and a label is the text in a cell, such as a slot or an id.

These tests guess what the user has not said about a log. Most look for whole words, in English and
for a few terms in German. `casefolded` lowers a name's case and tidies its spaces.
"""

import re
from collections.abc import Iterable

from degrade_env.support.spelling import casefolded


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# In the order in which roles claim columns: "vehicle id" is a vehicle, "tire position" a slot.
_ROLE_TEXTS = {
    "time": "time date datetime timestamp day days hour hours hrs week weeks month months year "
    "years km kilometers kilometres mileage miles odometer odo distance cycle cycles age step "
    "timepoint timepoints times datum minute minutes seconds kilocycles megacycles",
    "vehicle": "vehicle car truck bus van trailer machine asset system plate vin reg registration "
    "fleet",
    "slot": "slot position pos location axle wheel bay",
    "value": "value wear reading depth tread capacity degradation measurement thickness length soh "
    "values readings measurements",
    "component": "component part serial sn tire tyre cell battery unit specimen",
}
ROLE_WORDS = {role: _words(text) for role, text in _ROLE_TEXTS.items()}
# Columns that describe or sum up the others.
_ASIDE = frozenset(
    {"brand", "make", "model", "size", "pressure", "psi", "cost", "price", "average", "avg", "mean"}
)
# Operating conditions that are logged beside the wear. One of them, such as a cell's resistance,
# can be the measure of wear in a log that has no other.
_CONDITIONS = _words(
    "temperature temp ambient humidity voltage volt volts current amps resistance impedance "
    "soc speed load weight fuel bar kpa efficiency power energy"
)
# These make a column the time even beside a word for the value, as in "reading date".
_STRONG_TIME_WORDS = frozenset({"date", "time", "odometer", "odo", "mileage"})
# These say that a column of times holds distances.
_DISTANCES = _words("odometer odo mileage distance hubodometer kilometerstand")
# The role of a column that describes or sums up the others.
ASIDE = "aside"

# Names of a column that only numbers the rows. The empty name is one too. A nameless first column
# is "Unnamed: 0" in pandas, and "X" or "...1" in R.
_INDEX = re.compile(
    r"(unnamed: ?\d+(\.\d+)?|index|level_0|idx|row|line|#|no\.?|nr\.?|id|x|\.\.\.1)?"
)
# What people write where they do not know an id.
_UNKNOWN_IDS = _words(
    "unknown unk unkn missing illegible unreadable unmarked tbd tba unbekannt inconnu ?? ???"
) | {"not known", "not recorded", "no id", "n.a."}
# A slot with one of these words is where parts are kept while they are off the vehicle.
_STORAGE = _words(
    "storage stored store stock shelf garage basement cellar shed warehouse off removed "
    "unmounted lager eingelagert"
)
# A slot with one of these carries a part that is not in use, such as a car's spare wheel.
_SPARE = frozenset({"spare", "sp", "reserve", "ersatzrad", "reserverad"})
# Words for an item under test.
_SPECIMEN = frozenset({"specimen", "sample", "unit", "series", "coupon", "test", "dut"})
# Words that may head a column of parts' ids, besides those of the role "component".
_ID_COLUMN_WORDS = _SPECIMEN | _words(
    "id device case item subject board module individual object number no nr"
)


def role_of(name: str) -> str | None:
    """The role that a column's name suggests. A unit in brackets is not part of the name."""
    bare = re.sub(r"[(\[].*?[)\]]", " ", name)
    words = set(words_of(bare))
    if casefolded(bare) == "t":
        return "time"
    if words & _ASIDE:
        return ASIDE
    # "Wear per day" or "tread at 10,000 km" is a value, although it mentions a unit of time.
    if words & ROLE_WORDS["value"] and not words & _STRONG_TIME_WORDS:
        return "value"
    return next((role for role, usual in ROLE_WORDS.items() if words & usual), None)


def words_of(name: str) -> list[str]:
    """A name's runs of letters, in lower case. Digits, underscores and punctuation divide them."""
    # TreadDepth is two words, and SoH is one.
    spaced = re.sub(r"(?<=[a-z])(?<!\bSo)(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+", casefolded(spaced).replace("s/n", "sn"))


def conditions_in(name: str) -> frozenset[str]:
    """The words that make a column seem to be logged beside the wear. "Current tread" has none."""
    if role_of(name) == "value":
        return frozenset()
    return _CONDITIONS.intersection(words_of(name))


def is_index_name(name: str) -> bool:
    """Whether a name is one that pandas, R or people give a column that only numbers the rows."""
    return bool(_INDEX.fullmatch(casefolded(name)))


def is_unknown(label: str) -> bool:
    """Whether a cell says that a part's id is not known."""
    return casefolded(label).strip("()[]") in _UNKNOWN_IDS


def is_storage(slot: str) -> bool:
    words = set(words_of(slot))
    # "Off" alone means off the vehicle, but not in "off side" or "off road".
    return bool(words & _STORAGE) and not words & {"side", "road"}


def is_spare(slot: str) -> bool:
    return bool(_SPARE.intersection(words_of(slot)))


def is_specimen(slot: str) -> bool:
    """Whether a slot is named like an item under test, and so may be no position in a system."""
    return bool(_SPECIMEN.intersection(words_of(slot)))


def is_part_name(name: str) -> bool:
    """Whether a column's name suggests that it holds the parts' ids."""
    return role_of(name) == "component" or bool(_ID_COLUMN_WORDS.intersection(words_of(name)))


def counts_from_new(time: str) -> bool:
    """Whether a column of times is named as the age of its parts."""
    words = set(words_of(time))
    return "age" in words or ("since" in words and bool(words & {"new", "fitted", "installed"}))


def is_distance_name(time: str) -> bool:
    return bool(_DISTANCES.intersection(words_of(time)))


def is_time_name(name: str, given: str | None) -> bool:
    """Whether a name is the `given` one of the time column, or without that a usual one."""
    return role_of(name) == "time" if given is None else casefolded(name) == casefolded(given)


def naturally_sorted(names: Iterable[str]) -> list[str]:
    """The names in an order that does not depend on the rows', with 20 before 100."""

    def key(name: str) -> list[str]:
        # Numbers are padded with zeros to one ample width, so that they sort as text by their size.
        return [
            piece.zfill(20) if piece.isdigit() else piece
            for piece in re.split(r"(\d+)", casefolded(name))
        ]

    return sorted(names, key=key)
