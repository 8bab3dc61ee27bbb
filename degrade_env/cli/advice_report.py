"""What the advise command prints."""

import dataclasses
import math
from typing import Any

import degrade_env as de
from degrade_env.cli.output import figure, say, show_table
from degrade_env.cli.policies import in_words

_DOING = {"nothing": "do nothing", "reallocate": "reallocate", "replace": "replace every part"}


def fields(
    system: "de.System", advice: "de.Advice", visit: "de.Inspection | None"
) -> dict[str, Any]:
    figures: tuple[str, ...] = (
        "cost",
        "saving",
        "saving_interval",
        "failed",
        "parameters",
        "estimated_wear",
    )
    figures += "renew", "placement", "price", "risk"
    times = {key: getattr(advice, key) for key in ("next_reallocation", "replacement")}
    return {
        "action": advice.action.name.lower(),
        "moves": [{"from": origin, "to": slot} for origin, slot in advice.moves],
        "policy": advice.policy_name,
        "slots": system.slot_names,
        **_state(system, advice),
        "failure_probability": {a.name.lower(): p for a, p in advice.failure_probability.items()},
        **{key: getattr(advice, key) for key in figures},
        **{key: time and dataclasses.asdict(time) for key, time in times.items()},
        "groups": system.groups,
        "sets": system.sets,
        "visit": visit and visit.source,
        "warnings": advice.warnings,
    }


def show(
    system: "de.System", advice: "de.Advice", visit: "de.Inspection | None", as_wear: bool
) -> None:
    doing, count = _DOING[advice.action.name.lower()], len(advice.renew)
    is_partial = 0 < count < system.size
    if is_partial:
        doing = f"buy {count} new part{'s' * (count > 1)}, and scrap {', '.join(advice.renew)}"
    price = f" That costs {_amount(advice.price)}." * (advice.price > 0)
    lines = [f"Advice: {doing}." + price + " A part is past the failure level." * advice.failed]
    for slot, origin in advice.placement.items():
        if origin is None and is_partial:
            lines.append(f"  Put a new part in {slot}.")
        elif origin not in (None, slot):
            lines.append(f"  Move the part in {origin} to {slot}.")
    if visit is not None:
        lines.append(f"The readings are the log's latest: {visit.source}.")
    state = _state(system, advice)
    if advice.estimated_wear != advice.wear:
        state["wear by its history"] = advice.estimated_wear
    rows = zip(system.slot_names, *state.values(), strict=True)
    show_table("\n".join(lines), ["slot", *state], ([figure(c, 4) for c in row] for row in rows))
    by_plan = {_DOING[a.name.lower()]: p for a, p in advice.failure_probability.items()}
    by_plan |= {"as advised": advice.risk} if is_partial else {}
    chances = [(k, "under 0.0001%" if p < 1e-6 else f"{100 * p:.3g}%") for k, p in by_plan.items()]
    title = (
        f"The chance of a failure before the next inspection, {_amount(system.interval)} from now"
    )
    show_table(title, None, chances)
    _show_what_is_left(system, advice)
    _say_policy(system, advice)
    if system.rate_uncertainty:
        say("Chances and times allow for the rates' uncertainty; the policy and saving do not.")
    if system.gauge and as_wear:
        say("--wear was taken as the wear since new. For what the gauge shows, use --readings.")
    for warning in advice.warnings:
        say(f"Warning: {warning}")


def _state(system: "de.System", advice: "de.Advice") -> dict[str, tuple[float, ...]]:
    state = {"wear": advice.wear}
    if system.gauge:
        state["readings"] = tuple(map(system.gauge.reading, advice.wear))
    return state


def _show_what_is_left(system: "de.System", advice: "de.Advice") -> None:
    def when(time: "de.Forecast | None") -> str:
        if time is None:
            return "none is expected for these parts"
        low, high = map(_amount, time.interval)
        perhaps = f", if there is one ({max(time.chance, 0.01):.0%} likely)" * (time.chance < 0.995)
        return f"in {_amount(time.median)}" + f" ({low} to {high})" * (low != high) + perhaps

    whose = "the new parts" if len(advice.renew) == system.size else "these parts"
    end = "next renewal" if system.renews_parts else f"replacement of all {system.size} parts"
    rows = [
        ("next reallocation", when(advice.next_reallocation)),
        (end, when(advice.replacement)),
    ]
    show_table(f"What is left of {whose} after that, with 95% intervals", None, rows)


def _say_policy(system: "de.System", advice: "de.Advice") -> None:
    say(
        f"This follows {advice.policy_name}, which costs {figure(advice.cost, 4)} per unit of time."
    )
    if "M" in advice.parameters:
        for what, rule in in_words(system, "threshold", advice.parameters):
            say(f"  {what.capitalize()} {rule}.")
    if system.groups is not None:
        groups = "; ".join(", ".join(group) for group in system.groups)
        say(f"Parts move only within these groups: {groups or 'none'}.")
    low, high = advice.saving_interval
    if low > 0:
        share = advice.saving / (advice.cost + advice.saving)
        saving = f"{figure(advice.saving, 4)} ± {figure((high - low) / 2, 1)}"
        each = f"{_amount(advice.saving * system.interval, 3)} in every {_amount(system.interval)}"
        say(f"Against never reallocating it saves {saving}, or {share:.1%}: {each}.")
    elif high < 0:
        say(
            f"Never reallocating would be cheaper than this policy, by {figure(-advice.saving, 4)}."
        )
    else:
        say("Reallocating saves nothing measurable on this system.")
    if system.renews_parts:
        visit, part = system.costs.visit_and_part(system.size)
        sets = "; ".join(", ".join(each) for each in system.sets or ())
        together = f" These are renewed together: {sets}." * bool(sets)
        return say(f"A visit costs {_amount(visit)}, and each part {_amount(part)}.{together}")
    idle = [name for name, rate in zip(system.slot_names, system.rates, strict=True) if rate == 0]
    too = f", counting {' and '.join(idle)}" * bool(idle)
    say(
        f"A replacement means all {system.size} parts{too}, for {_amount(system.costs.preventive)}."
    )


def _amount(value: float, digits: int = 6) -> str:
    if math.isinf(value):
        return "far more"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.15g}"
