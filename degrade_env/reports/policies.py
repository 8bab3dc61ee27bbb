"""A tuned policy in words."""

import degrade_env as de
from degrade_env.model.acting.moves import can_move
from degrade_env.model.units import Wording


def is_users(family: str) -> bool:
    """Whether it was given as `module:name`."""
    return ":" in family


def in_words(
    system: "de.System", family: str, parameters: dict[str, float]
) -> list[tuple[str, str]]:
    """What a tuned policy tells an engineer to do, in the terms of the system's gauge."""
    lines: list[tuple[str, str]] = []
    if is_users(family):
        return lines  # A user's L and M may mean anything.
    gauge = system.gauge
    failure_level = system.failure_level
    shown = Wording(system.units).reading

    def reaches(wear: float) -> str:
        if gauge is None:
            return f"wear reaches {shown(wear)}"
        return f"reading {'falls' if gauge.decreasing else 'rises'} to {shown(gauge.reading(wear))}"

    widest = failure_level if "O" in parameters else parameters.get("M", failure_level)
    if "L" in parameters and parameters["L"] < widest and can_move(system):
        lines.append(
            ("reallocate", f"when the gap in wear between slots is over {shown(parameters['L'])}")
        )
    if parameters.get("F"):
        lines.append(
            ("leave idle", f"the fastest slots, {parameters['F']} of them, once they fail")
        )
    if "O" in parameters:
        is_planned = parameters["M"] <= system.failed_reading
        when = f"when any {reaches(parameters['M'])}" if is_planned else "on a breakdown"
        lines += [
            ("visit", when),
            ("renew", f"a part at a visit, if its {reaches(parameters['O'])}"),
        ]
    elif "M" in parameters:
        what = "a part, when its" if family == "component-replacement" else "all, when any"
        lines.append(("replace", f"{what} {reaches(parameters['M'])}"))
    return lines
