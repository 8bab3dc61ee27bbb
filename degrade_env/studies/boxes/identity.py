"""Whether a black box is the one that a folder's runs were made on."""

from collections.abc import Iterator, Mapping
from typing import Any

from degrade_env.studies.sameness import same
from degrade_env.support.fingerprint import differ, match

Fields = dict[str, Any]

_EVIDENCE = {"code", "answers", "probes", "state", "identity", "paired", "unsure"}
_LATER = {"maximize", "start", "best_point", "identity", "scoring_replications", "on_failure"}


def is_later(fields: Fields) -> bool:
    """Whether a release that knows only format 2 would misread it."""
    return "optimum" in fields and (fields["optimum"] is None or bool(_LATER & fields.keys()))


def recognised(stored: Fields, new: Fields) -> Fields | None:
    """What to keep of it, marked "unsure" if that cannot be told; None if it is another."""
    if not all(same(stored.get(key), new.get(key)) for key in {*stored, *new} - _EVIDENCE):
        return None
    names = [stored.get("identity"), new.get("identity")]
    if None not in names and not same(names[0], names[1]):
        return None
    answers = [stored.get("answers"), new.get("answers")]
    # Answers at points that were not kept may be those at other points.
    are_comparable = ("probes" in stored) == ("probes" in new)
    if all(answers) and are_comparable and not same(answers[0], answers[1]):
        return None
    if "answers" not in stored and differ(stored["code"], new["code"]):
        return None
    is_sure = None not in names or (all(answers) and match(stored["state"], new["state"]))
    return stored | new | ({} if is_sure else {"unsure": True})


def pooling_warnings(settings: Mapping[str, Any]) -> Iterator[str]:
    for name, fields in settings["systems"].items():
        if fields.get("unsure"):
            yield (
                f"{name} may have changed between its runs, which are pooled: nothing shows that "
                "it has, but its code or its state is not known to be the same. Give a Problem an "
                "identity from the start, and a folder goes by that"
            )
