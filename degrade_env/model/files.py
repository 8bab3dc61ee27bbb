"""Systems by name, from TOML files, and back to files.

A *preset* is a built-in system, such as "tire". A file's keys are the fields of `System`, which
`parse_system` checks, and `format`.
"""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from degrade_env.model.costs import UNKNOWN
from degrade_env.model.laws import DEFAULT_LAW
from degrade_env.model.presets import PRESETS
from degrade_env.model.schema import parse_system
from degrade_env.model.system import System
from degrade_env.support import checks
from degrade_env.support.checks import InputError
from degrade_env.support.files import storage
from degrade_env.support.files.storage import PathLike
from degrade_env.support.files.toml import NotToml, read_toml

SystemLike = System | PathLike | Mapping[str, Any]

# The version of the files' format. A file that states none is taken to have this one.
FORMAT = 1
# A larger file is refused.
MAX_BYTES = 50 * 10**6
# A field with one of these values, or None, is not written. So an earlier release, which would
# refuse the key, can still read any system that does not use it.
_UNWRITTEN_DEFAULTS = {
    "law": DEFAULT_LAW,
    "reading_error": 0.0,
    "ageing": 1.0,  # The power of the ageing curve: parts do not age.
    "part_variation": 0.0,
    "renewal": "all",  # The parts are only renewed all together.
}


def load_system(source: SystemLike) -> System:
    """The system that `source` stands for: a preset's name, a file's path, or its fields.

    Args:
        source: a `System`, a preset's name, a file's path, or a mapping with a file's keys.
    """
    if isinstance(source, System):
        return source
    if isinstance(source, Mapping):
        return _from_fields(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"system must be a System, a preset's name or a path, not {source!r}")
    if isinstance(source, str) and source in PRESETS:
        return PRESETS[source]
    if not os.path.exists(source):  # noqa: PTH110 (pathlib raises on a name that is too long)
        no_such_preset = checks.unknown("system", os.fspath(source), PRESETS)
        raise InputError(f"{no_such_preset}, or the path of a system file (there is no such file)")
    return _from_file(Path(source))


def save_system(system: System, path: PathLike) -> None:
    """Write a system file that `load_system` reads back to an equal system.

    Args:
        system: a `System`.
        path: the TOML file, which is replaced whole or not at all.
    """
    storage.write_atomically(path, tomli_w.dumps({"format": FORMAT, **as_fields(system)}))


def as_fields(system: System) -> dict[str, Any]:
    """The system as the keys and values of its file."""
    if not isinstance(system.law, str):
        raise InputError(
            "a file cannot hold a law of your own, which is code. Make this system in Python, "
            'or store it with system.replace(law="gamma") and put your law back after loading'
        )
    fields = dataclasses.asdict(system, dict_factory=_without_defaults)
    # If the user gave no price of a failure, the system holds a guess, and the file says "unknown".
    if system.costs.is_guessed:
        fields["costs"]["corrective"] = UNKNOWN
    return fields


def _without_defaults(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    # `get` gives None for any other key, which drops the fields that are None.
    return {key: value for key, value in pairs if value != _UNWRITTEN_DEFAULTS.get(key)}


def _from_file(path: Path) -> System:
    data = storage.read_bytes(path, MAX_BYTES)
    encoding = storage.detect_encoding(data)
    text = storage.decode(data, encoding, path)
    try:
        system = _from_fields(read_toml(text))
        # A file that is not Unicode is read as Windows-1252 (`WESTERN`). If it was in another code
        # page, that raises no error, but garbles the names.
        for name in system.slot_names:
            if encoding == storage.WESTERN and storage.looks_garbled(name):
                raise InputError(f"the slot {name!r} is in an unknown code page. Save it as UTF-8")
        return system
    except NotToml as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_fields(fields: Mapping[str, Any]) -> System:
    fields = dict(fields)
    version = fields.pop("format", FORMAT)
    if version != FORMAT:
        raise InputError(f"format is {version!r}, and this degrade-env reads format = {FORMAT}")
    return parse_system(fields)
