"""The advise command."""

from typing import Annotated

from typer import Option

import degrade_env as de
from degrade_env.cli import options
from degrade_env.cli.output import figure, say, show_json, show_table, working
from degrade_env.support.checks import InputError

_DOING = {"nothing": "do nothing", "reallocate": "reallocate", "replace": "replace every part"}


def advise(
    name: options.SystemName,
    wear: Annotated[str | None, Option(help="The wear since new in each slot: 10.2,3.1")] = None,
    readings: Annotated[str | None, Option(help="Or each slot's reading, as in the log.")] = None,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
) -> None:
    """What to do at this inspection: nothing, reallocate or replace."""
    system = de.load_system(name)
    with working("finding the best policy") as progress:
        worn, read = _numbers("--wear", wear), _numbers("--readings", readings)
        advice = de.advise(system, worn, readings=read, seed=seed, progress=progress)
    action = advice.action.name.lower()
    chances = {choice.name.lower(): p for choice, p in advice.failure_probability.items()}
    state = {"wear": advice.wear}
    if system.gauge:
        state["readings"] = tuple(map(system.gauge.reading, advice.wear))
    if as_json:
        moves = [{"from": origin, "to": slot} for origin, slot in advice.moves]
        words = {"action": action, "moves": moves, "policy": advice.policy_name}
        figures = {
            key: getattr(advice, key) for key in ("cost", "saving", "saving_interval", "failed")
        }
        return show_json(
            {
                **words,
                "slots": system.slot_names,
                **state,
                "failure_probability": chances,
                **figures,
            }
        )

    lines = [f"Advice: {_DOING[action]}." + " A part is past the failure level." * advice.failed]
    lines += [f"  Move the part in {origin} to {slot}." for origin, slot in advice.moves]
    show_table(
        "\n".join(lines), ["slot", *state], zip(system.slot_names, *state.values(), strict=True)
    )
    rows = [
        (_DOING[choice], "under 0.0001%" if p < 1e-6 else f"{100 * p:.3g}%")
        for choice, p in chances.items()
    ]
    show_table("The chance of a failure before the next inspection", None, rows)
    say(
        f"This follows {advice.policy_name}, which costs {figure(advice.cost, 4)} per unit of time."
    )
    if advice.saving_interval[0] > 0:
        share = advice.saving / (advice.cost + advice.saving)
        low, high = advice.saving_interval
        saving = f"{figure(advice.saving, 4)} ± {figure((high - low) / 2, 1)}"
        say(f"Against never reallocating it saves {saving}, or {share:.1%}.")
    else:
        say("Reallocating saves nothing measurable on this system.")
    if system.rate_uncertainty:
        say("The chances allow for the rates' uncertainty; the policy and its saving do not.")
    if system.gauge and wear is not None:
        say("--wear was taken as the wear since new. For what the gauge shows, use --readings.")


def _numbers(flag: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"{flag} takes a number for each slot, as in 10.2,3.1; not {text!r}"
        ) from None
