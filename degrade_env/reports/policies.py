"""A tuned policy in words.

The built-in families name their parameters alike: L is the gap in wear above which to reallocate,
M the wear at which to replace or visit, O the wear at which a part is renewed once there is a
visit, and F the number of slots that are left *idle*. In a system with redundancy, those are the
fastest slots, whose parts are left to fail. A family has only some of these parameters, and any
others, such as a margin k, are not put into words.

`Wording.reading` writes an amount of wear, or a gauge's reading, with its unit.
"""

import degrade_env as de
from degrade_env.model.acting.moves import can_move
from degrade_env.model.units import Wording


def is_users(family: str) -> bool:
    """Whether the family is a user's own, given as `module:name`."""
    return ":" in family


def in_words(
    system: "de.System", family: str, parameters: dict[str, float]
) -> list[tuple[str, str]]:
    """Each action of a tuned policy and when to take it, in the terms of the system's gauge."""
    if is_users(family):
        return []  # A user's L and M may mean anything.
    lines = []
    if _ever_reallocates(system, parameters):
        gap = Wording(system.units).reading(parameters["L"])
        lines.append(("reallocate", f"when the gap in wear between slots is over {gap}"))
    if parameters.get("F"):
        idle = parameters["F"]
        lines.append(("leave idle", f"the fastest slots, {idle} of them, once they fail"))
    if "O" in parameters:
        # A failed part shows `failed_reading`, the highest wear that is ever shown. With M above
        # it, only a breakdown calls for a visit.
        is_planned = parameters["M"] <= system.failed_reading
        when = f"when any {_reaches(system, parameters['M'])}" if is_planned else "on a breakdown"
        lines.append(("visit", when))
        lines.append(("renew", f"a part at a visit, if its {_reaches(system, parameters['O'])}"))
    elif "M" in parameters:
        what = "a part, when its" if family == "component-replacement" else "all, when any"
        lines.append(("replace", f"{what} {_reaches(system, parameters['M'])}"))
    return lines


def _ever_reallocates(system: "de.System", parameters: dict[str, float]) -> bool:
    if "L" not in parameters:
        return False
    # Where parts are replaced at M, no gap grows wider than M. With O, M only calls for a visit.
    replaces_at_m = "M" in parameters and "O" not in parameters
    widest_gap = parameters["M"] if replaces_at_m else system.failure_level
    # `can_move` is false if the system's groups let no two slots exchange their parts.
    return parameters["L"] < widest_gap and can_move(system)


def _reaches(system: "de.System", wear: float) -> str:
    """The words for reaching this wear, as what the gauge would then read if the system has one."""
    words = Wording(system.units)
    gauge = system.gauge
    if gauge is None:
        return f"wear reaches {words.reading(wear)}"
    direction = "falls" if gauge.decreasing else "rises"
    return f"reading {direction} to {words.reading(gauge.reading(wear))}"
