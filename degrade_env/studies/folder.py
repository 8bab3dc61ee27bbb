"""A study's folder: JSON files, each written whole or not at all.

study.json        the format, the settings and the library versions
references.json   the cost of the best point of each system, and how it was found
runs/*.json       one finished run each
"""

import json
from pathlib import Path
from typing import Any

from degrade_env.studies.plan import RunKey
from degrade_env.studies.runs import Record, versions
from degrade_env.studies.scoring import Score
from degrade_env.support import storage
from degrade_env.support.checks import InputError
from degrade_env.support.storage import PathLike

FORMAT = 1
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
        self.settings: dict[str, Any] = _read(self.path / "study.json", {"settings"})["settings"]
        if not isinstance(self.settings, dict) or not self.settings.keys() >= _SETTINGS:
            raise InputError(f"{self.path / 'study.json'} is damaged: its settings are not whole")

    @classmethod
    def claim(cls, path: PathLike, settings: dict[str, Any]) -> "StudyFolder":
        """Start a study here, or take up the one that has these settings."""
        path = storage.writable_folder(path)
        if not (path / "study.json").exists():
            if any(not entry.name.startswith(".") for entry in path.iterdir()):
                raise InputError(f"{path} holds other files and no study; give a new folder")
            _write(path / "study.json", {"settings": settings, "versions": versions()})
        folder, wanted = cls(path), json.loads(json.dumps(settings))
        for name, value in wanted.items():
            if (stored := folder.settings[name]) != value:
                was = f"{list(stored) if isinstance(stored, dict) else stored}"
                raise InputError(
                    f"{path} holds a study with different {name} (there: {was}). "
                    "Repeat its settings to resume it, or give a new folder"
                )
        storage.writable_folder(path / "runs")
        return folder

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
        # Positions rather than names, which a file system may refuse or fold together.
        system = list(self.settings["systems"]).index(key.system)
        optimizer = list(self.settings["optimizers"]).index(key.optimizer)
        _write(self.path / "runs" / f"{system}-{optimizer}-{key.repeat}.json", record)


def _write(file: Path, content: dict[str, Any]) -> None:
    storage.write_atomically(file, json.dumps({"format": FORMAT, **content}) + "\n")


def _read(file: Path, keys: set[str]) -> dict[str, Any]:
    data = storage.read_bytes(file, _MAX_BYTES)
    try:
        content = dict(json.loads(data))
    except (ValueError, TypeError):
        content = {}
    _require(file, content, {"format"})
    if (version := content.pop("format")) != FORMAT:
        raise InputError(f"{file} has format {version!r}; a newer degrade-env may read it")
    _require(file, content, keys)
    return content


def _require(file: Path, content: dict[str, Any], keys: set[str]) -> None:
    if not keys <= content.keys():
        mend = "Give a new folder" if file.name == "study.json" else "Delete it, and resume"
        raise InputError(f"{file} is damaged. {mend}")
