"""The usual names of a log's columns, and the spelling of names and labels."""

import re
import unicodedata
from collections.abc import Iterable

# In the order in which roles claim columns: "vehicle id" is a vehicle, "tire position" a slot.
_WORDS = {
    "time": "time date datetime timestamp day days hour hours hrs week weeks month months year "
    "years km kilometers kilometres mileage miles odometer odo distance cycle cycles age step "
    "datum",
    "vehicle": "vehicle car truck bus van trailer machine asset system plate vin reg registration "
    "fleet",
    "slot": "slot position pos location axle wheel bay",
    "value": "value wear reading depth tread capacity degradation measurement thickness length soh",
    "component": "component part serial sn tire tyre cell battery unit specimen",
}
ROLES = {role: frozenset(words.split()) for role, words in _WORDS.items()}
# Columns that describe or sum up the others.
_ASIDE = frozenset(
    {"brand", "make", "model", "size", "pressure", "psi", "cost", "price", "average", "avg", "mean"}
)
_CLOCKS = frozenset({"date", "time", "odometer", "odo", "mileage"})
ASIDE = "aside"


def fold(text: str) -> str:
    """What stays of a name when letter case and stray spaces do not count."""
    visible = re.sub("[\u200b-\u200f\u2060\ufeff]", "", unicodedata.normalize("NFKC", text))
    return " ".join(visible.casefold().split())


def role_of(name: str) -> str | None:
    """The role that a column's name suggests. A unit in brackets is not part of the name."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[].*?[)\]]", " ", name))
    words = set(re.findall(r"[^\W\d_]+", fold(spaced).replace("s/n", "sn")))
    if fold(spaced) == "t":
        return "time"
    if words & _ASIDE:
        return ASIDE
    # "Wear per day" or "tread at 10,000 km" is a value, whatever else it mentions.
    if words & ROLES["value"] and not words & _CLOCKS:
        return "value"
    return next((role for role, usual in ROLES.items() if words & usual), None)


def is_time_name(name: str, given: str | None) -> bool:
    return role_of(name) == "time" if given is None else fold(name) == fold(given)


def naturally_sorted(names: Iterable[str]) -> list[str]:
    """In an order that does not depend on the rows', with 20 before 100."""

    def key(name: str) -> list[str]:
        return [
            part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", fold(name))
        ]

    return sorted(names, key=key)
