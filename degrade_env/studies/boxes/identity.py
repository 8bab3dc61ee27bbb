"""Whether a black box is the one that a folder's runs were made on.

A study keeps its runs in a folder, so that it can be resumed or extended. Old and new runs may be
pooled only if their problem is the same. A problem is either a system or a black box, which here
means a user's own simulator, given as a `Problem`. Its *fields* are the plain data that describe
it: `stored` in the folder, or `new` from the present call.

There are three outcomes: shown to differ, shown to be the same, or unsure. `same` compares data up
to rounding. `match` and `differ` compare fingerprints, and both are false if one is missing or the
two come from different versions of Python.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from degrade_env.studies.sameness import same
from degrade_env.support.fingerprint import differ, match

Fields = dict[str, Any]

# These fields need not all be equal, and the functions below weigh them as evidence.
# All others are settings, such as the bounds, and must simply be the same.
#   code       a hash of the simulator's code
#   state      a hash of that code with all the data that it holds
#   answers    its outputs at a few fixed points and seeds, or None if they do not repeat
#   probes     those points, kept only if another machine might draw other ones
#   identity   the user's own label for this version of the simulator
#   paired     a mark that its points are scored by simulation, on common random numbers
#   unsure     a mark that it was once accepted without proof of being the same
_EVIDENCE = {"code", "answers", "probes", "state", "identity", "paired", "unsure"}
# A folder is marked with the lowest format that can hold it, so that older releases can read it if
# possible. These fields need format 3.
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
    # Every black box has this key, with the value None if its optimum is not known.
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
        # A folder from an older release may have no answers, which leaves only the code to go by.
        return differ(stored["code"], new["code"])
    # Kept probes are used again for the new answers. If only one side has probes, the two sides may
    # have been asked at different points.
    at_same_points = ("probes" in stored) == ("probes" in new)
    are_comparable = at_same_points and _both_have("answers", stored, new)
    return are_comparable and not same(stored["answers"], new["answers"])


def _is_shown_to_be_same(stored: Fields, new: Fields) -> bool:
    """For two that are not shown to differ: an identity settles it, or answers and state do."""
    # Any identities or comparable answers are known to agree, so it is enough that both have them.
    if _both_have("identity", stored, new):
        return True
    return _both_have("answers", stored, new) and match(stored["state"], new["state"])


def _both_have(key: str, stored: Fields, new: Fields) -> bool:
    return stored.get(key) is not None and new.get(key) is not None


def pooling_warnings(settings: Mapping[str, Any]) -> Iterator[str]:
    """A sentence for each black box that `recognised` has marked as unsure."""
    # A folder's settings list all its problems under "systems", black boxes included.
    for name, fields in settings["systems"].items():
        if fields.get("unsure"):
            yield (
                f"{name} may have changed between its runs, which are pooled: nothing shows that "
                "it has, but its code or its state is not known to be the same. Give a Problem an "
                "identity from the start, and a folder goes by that"
            )
