"""A study's folder: JSON files, each written whole or not at all.

study.json        the format, the settings and the library versions
references.json   each problem's *reference*: the best cost, against which regret is measured
runs/*.json       one *run* each: a search by one optimizer on one problem, finished or failed

A problem is a system or a *black box*, which here is a user's own simulator. The settings list both
under "systems", each as its *fields*: the plain data that describe it. The "estimator" is how the
optimizers see a system's cost. The paper's is the cost that occurs within a fixed horizon.

A release refuses a format that it does not know, so a study gets the lowest that can hold it:

1   systems, with the paper's estimator
2   also black boxes, and other estimators
3   also black boxes that are scored by simulation, or have a field that format 2 lacked

The library's first release may read a study of format 1, but must not resume it: its optimizers are
older versions under the same names, and their runs would be mixed in. So the text that describes an
optimizer is stored as {"is": text}. That release sees a different optimizer there, and refuses.
"""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from degrade_env.studies.boxes.identity import is_black_box, needs_format_3, recognised
from degrade_env.studies.plan import Plan, RunKey
from degrade_env.studies.runs import Record, versions
from degrade_env.studies.sameness import same
from degrade_env.studies.score import Score
from degrade_env.support.checks import InputError
from degrade_env.support.files import storage
from degrade_env.support.files.storage import PathLike

_FORMATS = (1, 2, 3)
# A round limit, so that a wrong file cannot fill the memory.
_MAX_BYTES = 500 * 10**6
# "family" is that of the policies that are searched, and "imbalance" says which gap L limits.
_SETTINGS_KEYS = {"systems", "optimizers", "budget", "repeats", "family", "imbalance", "seed"}
# A study may grow in these settings. The others must stay as they are.
_GROWING_SETTINGS = {"systems", "optimizers", "repeats"}
# What every stored run has, and what one without an error has too. A `RunKey` is a run's system,
# optimizer and repeat. The "curve" has what the search recommended as its budget was spent.
_RUN_KEYS = {*RunKey._fields, "seed", "error"}
_FINISHED_RUN_KEYS = {
    "replications",
    "observed_cost",
    "optimizer_seconds",
    "simulation_seconds",
    "curve",
}


class StudyFolder:
    """A stored study: its settings, and the reading and writing of its references and runs."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        content = _read(self.path / "study.json", {"settings"})
        stored = content["settings"]
        self.versions = content.get("versions")
        if not _are_complete(stored):
            raise InputError(f"{self.path / 'study.json'} is damaged: its settings are not whole")
        optimizers = {
            name: entry.get("is") if isinstance(entry, dict) else entry
            for name, entry in stored["optimizers"].items()
        }
        # The first release stores no estimator, as it has only the paper's.
        self.settings: dict[str, Any] = {"estimator": "paper", **stored, "optimizers": optimizers}

    @classmethod
    @contextlib.contextmanager
    def claim(cls, path: PathLike, plan: Plan) -> Iterator["StudyFolder"]:
        """Start a study here, or grow the one that is here to take in this plan.

        The plan is the study that is asked for. The folder stays locked until the context ends.
        """
        path = storage.writable_folder(path)
        has_files = any(not entry.name.startswith(".") for entry in path.iterdir())
        if has_files and not (path / "study.json").exists():
            raise InputError(f"{path} holds other files and no study; give a new folder")
        # A run's file is named by where its system and optimizer come in the settings, so two
        # studies that grew at once would overwrite each other's.
        try:
            lock = filelock.FileLock(path / ".lock").acquire(blocking=False)
        except filelock.Timeout:
            raise InputError(f"another study is running in {path}; wait for it to end") from None
        with lock:
            folder = cls(path) if (path / "study.json").exists() else None
            # To sign is to add each black box's fingerprint and its answers at a few points, by
            # which it is known again. The stored fields may say which points were used before.
            signed = plan.signed_settings(folder.settings["systems"] if folder else {})
            # Through JSON, so that it compares with what was stored: a tuple becomes a list.
            wanted = json.loads(json.dumps(signed))
            if folder:
                _write_settings(path, _grown(path, folder.settings, wanted), folder.versions)
            else:
                _write_settings(path, wanted, versions())
            storage.writable_folder(path / "runs")
            yield cls(path)

    def references(self) -> dict[str, Score]:
        file = self.path / "references.json"
        return dict(_read(file, {"systems"})["systems"]) if file.exists() else {}

    def save_references(self, references: dict[str, Score]) -> None:
        _write(self.path / "references.json", {"systems": references})

    def runs(self) -> dict[RunKey, Record]:
        records = {}
        for file in sorted(self.path.glob("runs/[0-9]*-*-*.json")):
            record = _read(file, _RUN_KEYS)
            if record["error"] is None:
                _require(file, record, _FINISHED_RUN_KEYS)
            records[RunKey(*(record[field] for field in RunKey._fields))] = record
        return records

    def save_run(self, key: RunKey, record: Record) -> None:
        _write(self.path / f"{self.file_prefix(key)}-{key.repeat}.json", record)

    def file_prefix(self, key: RunKey) -> str:
        """How the file names of one optimizer's runs on one system begin."""
        # Positions rather than names, which a file system may refuse or fold together.
        system = list(self.settings["systems"]).index(key.system)
        optimizer = list(self.settings["optimizers"]).index(key.optimizer)
        return f"runs/{system}-{optimizer}"


def _are_complete(settings: Any) -> bool:
    kinds = {"systems": dict, "optimizers": dict, "repeats": int}
    has_all = isinstance(settings, dict) and settings.keys() >= _SETTINGS_KEYS
    return has_all and all(isinstance(settings[key], kind) for key, kind in kinds.items())


def _grown(path: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> dict[str, Any]:
    """The stored settings, with the wanted repeats, systems and optimizers added."""
    for key in sorted(wanted.keys() - _GROWING_SETTINGS):
        # `same` allows for rounding, which may differ from one machine to another.
        if not same(stored[key], wanted[key]):
            # Only a user's own family is stored as a dict.
            there = "another one of your own" if isinstance(stored[key], dict) else stored[key]
            raise InputError(
                f"{path} holds a study with different {key} (there: {there}). "
                "Repeat its settings to resume or grow it, or give a new folder"
            )
    return stored | {
        "repeats": max(stored["repeats"], wanted["repeats"]),
        "systems": _merged(path, "systems", stored["systems"], wanted["systems"]),
        "optimizers": _merged(path, "optimizers", stored["optimizers"], wanted["optimizers"]),
    }


def _merged(
    path: Path, kind: str, stored: dict[str, Any], wanted: dict[str, Any]
) -> dict[str, Any]:
    """The stored systems or optimizers, and then the new. A known name must keep its meaning."""
    black_boxes = {}
    for name, entry in wanted.items():
        known = stored.get(name, entry)
        if kind == "systems" and is_black_box(known) and is_black_box(entry):
            # This gives the fields to store from now on, or None if it is another black box.
            black_boxes[name] = recognised(known, entry)
            is_same = black_boxes[name] is not None
        else:
            is_same = same(known, entry)
        if not is_same:
            raise InputError(
                f"{path} holds a study with different {kind}: its {name!r} is not this one. "
                "Give this one another name, or give a new folder"
            )
    added = {name: entry for name, entry in wanted.items() if name not in stored}
    return stored | black_boxes | added


def _lowest_format(settings: dict[str, Any]) -> int:
    problems = settings["systems"].values()
    if any(needs_format_3(fields) for fields in problems):
        return 3
    # A system's fields name an estimator only if it has its own family or estimator.
    if any(is_black_box(fields) or "estimator" in fields for fields in problems):
        return 2
    return 1 if settings["estimator"] == "paper" else 2


def _write_settings(path: Path, settings: dict[str, Any], versions: Any) -> None:
    optimizers = {name: {"is": entry} for name, entry in settings["optimizers"].items()}
    content = {
        "format": _lowest_format(settings),
        "settings": settings | {"optimizers": optimizers},
        "versions": versions,
    }
    _write(path / "study.json", content)


def _write(file: Path, content: dict[str, Any]) -> None:
    # Every file has the format 1, unless its content names another, as that of study.json does.
    storage.write_atomically(file, json.dumps({"format": 1, **content}) + "\n")


def _read(file: Path, keys: set[str]) -> dict[str, Any]:
    data = storage.read_bytes(file, _MAX_BYTES)
    try:
        content = dict(json.loads(data))
    except (ValueError, TypeError):
        content = {}
    _require(file, content, {"format"})
    version = content.pop("format")
    if version not in _FORMATS:
        raise InputError(f"{file} has format {version!r}; a newer degrade-env may read it")
    _require(file, content, keys)
    return content


def _require(file: Path, content: dict[str, Any], keys: set[str]) -> None:
    if not keys <= content.keys():
        remedy = "Give a new folder" if file.name == "study.json" else "Delete it, and resume"
        raise InputError(f"{file} is damaged. {remedy}")
