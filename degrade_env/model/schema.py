"""Checking the keys of a system file. They are the fields of `System`, which checks the values.

A system file is TOML, and `fields` is what a TOML parser makes of it. A *table* is a section such
as [costs], which arrives as a nested mapping. Its keys are the fields of a dataclass of its own.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

from degrade_env.model.system import Costs, Evidence, Gauge, System
from degrade_env.model.units import Units
from degrade_env.support import checks
from degrade_env.support.checks import InputError

# The dataclass of each table, by its name. The file's top level counts as a table named "".
_TABLES: dict[str, Any] = {
    "": System,
    "costs": Costs,
    "gauge": Gauge,
    "units": Units,
    "evidence": Evidence,
}


def parse_system(fields: Mapping[str, Any]) -> System:
    """The system with these keys and values. An error names any key that is unknown or missing."""
    tables = {"": fields}
    for name in fields.keys() & (_TABLES.keys() - {""}):
        if isinstance(fields[name], Mapping):
            tables[name] = fields[name]
        # TOML has no None, but a mapping from Python may give it for any table except the costs.
        elif fields[name] is not None or name == "costs":
            raise InputError(f"{name} must be a table, such as [{name}]")
    # A misspelt key is also a missing one, and the misspelling is the better clue.
    for name, table in tables.items():
        _require_known_keys(name, table)
    for name, table in tables.items():
        _require_needed_keys(name, table)
    inner = {name: _TABLES[name](**table) for name, table in tables.items() if name}
    return System(**{**fields, **inner})


def _keys_of(table_name: str) -> list[str]:
    return [field.name for field in dataclasses.fields(_TABLES[table_name])]


def _require_known_keys(name: str, table: Mapping[str, Any]) -> None:
    for key in table:
        if key in _keys_of(name):
            continue
        for home in _TABLES:
            if key in _keys_of(home):
                place = f"under [{home}]" if home else "above the first [table]"
                raise InputError(f"the key {key!r} belongs {place}")
        # This error lists the known keys, and suggests the nearest.
        raise checks.unknown(f"{name} key".strip(), key, _keys_of(name))


def _require_needed_keys(name: str, table: Mapping[str, Any]) -> None:
    for field in dataclasses.fields(_TABLES[name]):
        if field.default is dataclasses.MISSING and field.name not in table:
            raise InputError(f"{name}.{field.name} is missing".lstrip("."))
