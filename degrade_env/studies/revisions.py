"""Noticing that runs under one name were made by an optimizer that has since changed.

A *run* here is one seeded search, by one optimizer on one problem. A study's folder stores each as
a `Record`, a dictionary whose "error" is None unless it failed, and whose "versions" are those of
the installed libraries. A study can be resumed or extended, and so can mix old runs with new ones.

A built-in optimizer declares a change by raising its attribute `revision`, which is 1 by default.
"""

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

# {"number": ..., "library": ...} for a built-in optimizer, or {"code": fingerprint} for a user's.
# The library is None if the search is our own code.
Revision = dict[str, Any]

# The library that does the searching, for each of our modules that only adapts one. The keys are
# the modules' paths within `optimizers` as first released, which `released_path` gives.
_LIBRARIES = {
    "botorch_baseline": "botorch",
    "optuna_peer": "optuna",
    "cma_peer": "cma",
    "methods.astro_peer": "simoptlib",
}


def revision_of(optimizer: str | Factory) -> Revision:
    """A built-in optimizer's revision number and library, or the fingerprint of a user's code."""
    if isinstance(optimizer, str):
        # The suffix "+crn" only asks for common random numbers, and the optimizer is the same.
        optimizer = optimizer.replace(SHARING, "")
    factory = load_optimizer(optimizer)
    unwrapped = factory
    # Take off any layers of `functools.partial`, which only hold settings.
    while hasattr(unwrapped, "func"):
        unwrapped = unwrapped.func
    package, _, module = released_path(getattr(unwrapped, "__module__", "")).partition(".")
    if package != "optimizers":
        return {"code": fingerprint(factory)}
    return {"number": getattr(unwrapped, "revision", 1), "library": _LIBRARIES.get(module)}


def change_warnings(
    folder: StudyFolder, records: Mapping[RunKey, Record], current: Mapping[str, Record]
) -> list[str]:
    """A sentence for each problem whose code may have changed, and each optimizer that has.

    Args:
        current: by optimizer, the "revision" and "versions" that a new run would record. An
            optimizer that is not listed has its runs compared with the newest of them.
    """
    sentences = list(pooling_warnings(folder.settings))
    for name, keys in _outdated_runs(records, current).items():
        files = sorted({f"{folder.file_prefix(key)}-*.json" for key in keys})
        sentences.append(
            f"{name} has changed since {len(keys)} of its stored runs were made, and any new runs "
            f"are pooled with those. To make them again, delete {', '.join(files)} in {folder.path}"
        )
    return sentences


def _outdated_runs(
    records: Mapping[RunKey, Record], current: Mapping[str, Record]
) -> dict[str, list[RunKey]]:
    finished = {key: record for key, record in records.items() if record["error"] is None}
    # Runs have no dates. Those without a revision are the oldest, and repeats are run in order.
    oldest_first = sorted(finished, key=lambda key: ("revision" in finished[key], key.repeat))
    # Later entries overwrite earlier ones, which leaves each optimizer's newest.
    newest = {key.optimizer: finished[key] for key in oldest_first}
    newest.update(current)
    outdated = collections.defaultdict(list)
    for key, record in finished.items():
        if _has_changed(record, newest[key.optimizer]):
            outdated[key.optimizer].append(key)
    return outdated


def _has_changed(old: Record, new: Record) -> bool:
    # A run without a revision is from the first release, whose optimizers were all at number 1.
    was = old.get("revision", {})
    now = new.get("revision", {})
    if "number" not in now:
        # A user's code counts as unchanged if a fingerprint is missing, or from another Python.
        return differ(was.get("code"), now.get("code"))
    old_version = old.get("versions", {}).get(now["library"])
    new_version = new.get("versions", {}).get(now["library"])
    return bool(was.get("number", 1) != now["number"] or old_version != new_version)
