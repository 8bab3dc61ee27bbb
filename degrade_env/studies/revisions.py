"""Noticing that runs under one name were made by an optimizer that has since changed."""

import collections
from collections.abc import Mapping
from typing import Any

from degrade_env.studies.boxes.identity import pooling_warnings
from degrade_env.studies.folder import StudyFolder
from degrade_env.studies.plan import RunKey
from degrade_env.studies.runs import Record
from degrade_env.support.fingerprint import differ, fingerprint
from optimizers.moved import released_path
from optimizers.registry import Factory, load_optimizer
from optimizers.sharing import SHARING

Revision = dict[str, Any]

# The library that does the searching, for each of our modules that only adapts one.
_LIBRARIES = {"botorch_baseline": "botorch", "optuna_peer": "optuna", "cma_peer": "cma"}
_LIBRARIES["methods.astro_peer"] = "simoptlib"


def revision_of(optimizer: str | Factory) -> Revision:
    """Ours state the number of their revision, and a user's code is fingerprinted."""
    optimizer = optimizer.replace(SHARING, "") if isinstance(optimizer, str) else optimizer
    factory = inner = load_optimizer(optimizer)
    while hasattr(inner, "func"):
        inner = inner.func
    package, _, module = released_path(getattr(inner, "__module__", "")).partition(".")
    if package != "optimizers":
        return {"code": fingerprint(factory)}
    return {"number": getattr(inner, "revision", 1), "library": _LIBRARIES.get(module)}


def mixtures(
    folder: StudyFolder, records: Mapping[RunKey, Record], current: Mapping[str, Record]
) -> list[str]:
    """A sentence for each optimizer with runs unlike its `current` record, or else its newest.

    And one for each black box that may have changed.
    """
    done = {key: record for key, record in records.items() if record["error"] is None}
    by_age = sorted(done, key=lambda key: ("revision" in done[key], key.repeat))
    newest = {key.optimizer: done[key] for key in by_age} | dict(current)
    stale = collections.defaultdict(list)
    for key, record in done.items():
        if _has_changed(record, newest[key.optimizer]):
            stale[key.optimizer].append(key)
    return [*pooling_warnings(folder.settings)] + [
        f"{name} has changed since {len(keys)} of its stored runs were made, and any new runs "
        f"are pooled with those. To make them again, delete "
        f"{', '.join(sorted({folder.files_of(key) + '-*.json' for key in keys}))} in {folder.path}"
        for name, keys in stale.items()
    ]


def _has_changed(old: Record, new: Record) -> bool:
    # Runs without a revision are of the first release, which had the first of each of ours.
    was = old.get("revision", {})
    now = new.get("revision", {})
    if "number" not in now:
        return differ(was.get("code"), now.get("code"))
    used = [record.get("versions", {}).get(now["library"]) for record in (old, new)]
    return bool(was.get("number", 1) != now["number"] or used[0] != used[1])
