"""Whether a black box is the one that a folder's runs were made on."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from degrade_env.support.fingerprint import differ

Fields = dict[str, Any]

_EVIDENCE = {"code", "answers", "state", "identity", "paired", "unsure"}
_LATER = {"maximize", "start", "best_point", "identity", "scoring_replications", "on_failure"}


def is_later(fields: Fields) -> bool:
    """Whether a release that knows only format 2 would misread it."""
    return "optimum" in fields and (fields["optimum"] is None or bool(_LATER & fields.keys()))


def recognised(stored: Fields, new: Fields) -> Fields | None:
    """What to keep of it, marked "unsure" if that cannot be told; None if it is another."""
    if any(stored.get(key) != new.get(key) for key in {*stored, *new} - _EVIDENCE):
        return None
    names, answers = ([own.get(key) for own in (stored, new)] for key in ("identity", "answers"))
    if (None not in names and names[0] != names[1]) or (
        all(answers) and not _alike(answers[0], answers[1])
    ):
        return None
    if "answers" not in stored and differ(stored["code"], new["code"]):
        return None
    is_sure = None not in names or (all(answers) and stored["state"] == new["state"] is not None)
    return stored | new | ({} if is_sure else {"unsure": True})


def pooling_warnings(settings: Mapping[str, Any]) -> Iterator[str]:
    for name, fields in settings["systems"].items():
        if fields.get("unsure"):
            yield (
                f"{name} may have changed between its runs, which are pooled: nothing shows that "
                "it has, but its code or its state is not known to be the same. Give a Problem an "
                "identity from the start, and a folder goes by that"
            )


def _alike(one: Any, other: Any) -> bool:
    """Another machine may round differently."""
    return all(
        a == b or (None not in (a, b) and math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-300))
        for a, b in zip(one, other, strict=True)
    )
