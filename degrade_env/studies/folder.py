"""A study's folder: JSON files, each written whole or not at all.

study.json        the format, the settings and the library versions
references.json   the cost of the best point of each system, and how it was found
runs/*.json       one finished run each

The first release knew only systems and the paper's estimator, so a study of anything else has
format 2, or 3 if a black box is scored by simulation or has a field that the second lacked. The
first reads the others rightly, but would add runs of its own older optimizers unmarked. Each
optimizer's description is therefore stored inside an object, which it takes for other settings and
refuses to resume.
"""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from degrade_env.studies.boxes.identity import is_later, recognised
from degrade_env.studies.plan import Plan, RunKey
from degrade_env.studies.runs import Record, versions
from degrade_env.studies.sameness import same
from degrade_env.studies.score import Score
from degrade_env.support.checks import InputError
from degrade_env.support.files import storage
from degrade_env.support.files.storage import PathLike

_FORMATS = (1, 2, 3)
_MAX_BYTES = 500 * 10**6
_SETTINGS = {"systems", "optimizers", "budget", "repeats", "family", "imbalance", "seed"}
_ANY_RUN = {*RunKey._fields, "seed", "error"}
_FINISHED_RUN = {
    "replications",
    "observed_cost",
    "optimizer_seconds",
    "simulation_seconds",
    "curve",
}


class StudyFolder:
    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        content = _read(self.path / "study.json", {"settings"})
        stored = content["settings"]
        self.versions = content.get("versions")
        if not _are_whole(stored):
            raise InputError(f"{self.path / 'study.json'} is damaged: its settings are not whole")
        optimizers = {
            name: entry.get("is") if isinstance(entry, dict) else entry
            for name, entry in stored["optimizers"].items()
        }
        self.settings: dict[str, Any] = {"estimator": "paper", **stored, "optimizers": optimizers}

    @classmethod
    @contextlib.contextmanager
    def claim(cls, path: PathLike, plan: Plan) -> Iterator["StudyFolder"]:
        """Start a study here, or grow the one that is here to take in this plan."""
        path = storage.writable_folder(path)
        has_files = any(not entry.name.startswith(".") for entry in path.iterdir())
        if has_files and not (path / "study.json").exists():
            raise InputError(f"{path} holds other files and no study; give a new folder")
        # Runs are filed by position, so two studies that grew at once would overwrite each other.
        try:
            lock = filelock.FileLock(path / ".lock").acquire(blocking=False)
        except filelock.Timeout:
            raise InputError(f"another study is running in {path}; wait for it to end") from None
        with lock:
            folder = cls(path) if (path / "study.json").exists() else None
            signed = plan.signed_settings(folder.settings["systems"] if folder else {})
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
            record = _read(file, _ANY_RUN)
            if record["error"] is None:
                _require(file, record, _FINISHED_RUN)
            records[RunKey(*(record[field] for field in RunKey._fields))] = record
        return records

    def save_run(self, key: RunKey, record: Record) -> None:
        _write(self.path / f"{self.files_of(key)}-{key.repeat}.json", record)

    def files_of(self, key: RunKey) -> str:
        # Positions rather than names, which a file system may refuse or fold together.
        system = list(self.settings["systems"]).index(key.system)
        optimizer = list(self.settings["optimizers"]).index(key.optimizer)
        return f"runs/{system}-{optimizer}"


def _are_whole(settings: Any) -> bool:
    kinds = {"systems": dict, "optimizers": dict, "repeats": int}
    has_all = isinstance(settings, dict) and settings.keys() >= _SETTINGS
    return has_all and all(isinstance(settings[key], kind) for key, kind in kinds.items())


def _grown(path: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> dict[str, Any]:
    for key in sorted(wanted.keys() - {"systems", "optimizers", "repeats"}):
        if not same(was := stored[key], wanted[key]):
            there = "another one of your own" if isinstance(was, dict) else was
            raise InputError(
                f"{path} holds a study with different {key} (there: {there}). "
                "Repeat its settings to resume or grow it, or give a new folder"
            )
    grown = stored | {"repeats": max(stored["repeats"], wanted["repeats"])}
    for key in ("systems", "optimizers"):
        for name, entry in wanted[key].items():
            known = stored[key].get(name, entry)
            is_box = key == "systems" and "optimum" in entry and "optimum" in known
            if is_box and (merged := recognised(known, entry)) is not None:
                grown[key] = grown[key] | {name: merged}
            elif is_box or not same(known, entry):
                raise InputError(
                    f"{path} holds a study with different {key}: its {name!r} is not this one. "
                    "Give this one another name, or give a new folder"
                )
        grown[key] = grown[key] | {k: v for k, v in wanted[key].items() if k not in stored[key]}
    return grown


def _write_settings(path: Path, settings: dict[str, Any], versions: Any) -> None:
    is_marked = any(
        {"optimum", "estimator"} & entry.keys() for entry in settings["systems"].values()
    )
    version = 2 if is_marked or settings["estimator"] != "paper" else 1
    if any(entry.get("paired") or is_later(entry) for entry in settings["systems"].values()):
        version = 3
    optimizers = {name: {"is": entry} for name, entry in settings["optimizers"].items()}
    content = {"settings": settings | {"optimizers": optimizers}, "versions": versions}
    _write(path / "study.json", {"format": version, **content})


def _write(file: Path, content: dict[str, Any]) -> None:
    storage.write_atomically(file, json.dumps({"format": 1, **content}) + "\n")


def _read(file: Path, keys: set[str]) -> dict[str, Any]:
    data = storage.read_bytes(file, _MAX_BYTES)
    try:
        content = dict(json.loads(data))
    except (ValueError, TypeError):
        content = {}
    _require(file, content, {"format"})
    if (version := content.pop("format")) not in _FORMATS:
        raise InputError(f"{file} has format {version!r}; a newer degrade-env may read it")
    _require(file, content, keys)
    return content


def _require(file: Path, content: dict[str, Any], keys: set[str]) -> None:
    if not keys <= content.keys():
        mend = "Give a new folder" if file.name == "study.json" else "Delete it, and resume"
        raise InputError(f"{file} is damaged. {mend}")
