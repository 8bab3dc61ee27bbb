"""Whether a black box is the one that a folder's runs were made on."""

from collections.abc import Iterator, Mapping
from typing import Any

from degrade_env.studies.sameness import same
from degrade_env.support.fingerprint import differ, match

Fields = dict[str, Any]

# The fields that are weighed as evidence. All others are settings, and must simply be the same.
#   code       a hash of the simulator's code
#   state      a hash of that code with all the data that it holds
#   answers    its outputs at a few fixed points and seeds, or None if they do not repeat
#   probes     those points, kept only if another machine might draw other ones
#   identity   the user's own label for this version of the simulator
#   paired     a mark that its points are scored by simulation, on common random numbers
#   unsure     a mark that it was once accepted without proof of being the same
_EVIDENCE = {"code", "answers", "probes", "state", "identity", "paired", "unsure"}
# The fields that came with format 3 of a study's folder.
_SINCE_FORMAT_3 = {
    "maximize",
    "start",
    "best_point",
    "identity",
    "scoring_replications",
    "on_failure",
}


def is_black_box(fields: Mapping[str, Any]) -> bool:
    """Whether a folder's fields of a problem are those of a `Problem`, and not of a system."""
    return "optimum" in fields


def needs_format_3(fields: Fields) -> bool:
    """Whether a release that knows only format 2 would misread a problem's fields."""
    if not is_black_box(fields):
        return False
    if fields.get("paired") or fields["optimum"] is None:
        return True
    return not _SINCE_FORMAT_3.isdisjoint(fields)


def recognised(stored: Fields, new: Fields) -> Fields | None:
    """The fields to store from now on, or None if the new black box is shown to be another.

    They are marked "unsure" if nothing shows it to be the same either.
    """
    if _is_shown_to_differ(stored, new):
        return None
    if _is_shown_to_be_same(stored, new):
        return stored | new
    return stored | new | {"unsure": True}


def _is_shown_to_differ(stored: Fields, new: Fields) -> bool:
    settings = {*stored, *new} - _EVIDENCE
    if not all(same(stored.get(key), new.get(key)) for key in settings):
        return True
    if _both_have("identity", stored, new) and not same(stored["identity"], new["identity"]):
        return True
    if "answers" not in stored:
        # An earlier release stored no answers, which leaves only the code to go by.
        return differ(stored["code"], new["code"])
    # Answers at points that were not kept may be those at other points.
    at_same_points = ("probes" in stored) == ("probes" in new)
    are_comparable = at_same_points and _both_have("answers", stored, new)
    return are_comparable and not same(stored["answers"], new["answers"])


def _is_shown_to_be_same(stored: Fields, new: Fields) -> bool:
    """For two that are not shown to differ: an identity settles it, or answers and state do."""
    if _both_have("identity", stored, new):
        return True
    return _both_have("answers", stored, new) and match(stored["state"], new["state"])


def _both_have(key: str, stored: Fields, new: Fields) -> bool:
    return stored.get(key) is not None and new.get(key) is not None


def pooling_warnings(settings: Mapping[str, Any]) -> Iterator[str]:
    """A sentence for each black box that `recognised` has marked as unsure."""
    for name, fields in settings["systems"].items():
        if fields.get("unsure"):
            yield (
                f"{name} may have changed between its runs, which are pooled: nothing shows that "
                "it has, but its code or its state is not known to be the same. Give a Problem an "
                "identity from the start, and a folder goes by that"
            )
