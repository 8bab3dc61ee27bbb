"""The figures behind one system's advice: what was read, the risks, the policy and its saving.

The policy's cost is a long-run cost in a unit of time, and its saving is against the best policy
that never reallocates. Their intervals are at 95%. A system has `evidence` if its numbers were
fitted to a log, and the intervals then include the error of that fit.

`Wording` writes numbers with the system's units. A `Block` here is a sentence or a table.
"""

import math
from collections.abc import Iterator

import degrade_env as de
from degrade_env.model.units import Wording, format_number
from degrade_env.reports.advice import as_percent, assumed_price, instruction, wear_and_readings
from degrade_env.reports.blocks import Block, Table
from degrade_env.reports.policies import in_words

_ACTIONS = {"nothing": "do nothing", "reallocate": "reallocate", "replace": "replace every part"}


def details(
    system: "de.System", advice: "de.Advice", visit: "de.Inspection | None", as_wear: bool
) -> Iterator[Block]:
    """The tables and sentences.

    `visit` is the log's latest, if the readings came from a log. `as_wear` says that the user gave
    the wear since new, and not what the gauge shows, such as a depth of tread.
    """
    yield _readings_table(system, advice, visit)
    yield _risks_table(system, advice)
    # Where a failure's price is not known, several were tried, and the middle one is assumed.
    if advice.by_price:
        yield _prices_table(system, advice)
        yield f"The other figures take a failure to cost {format_number(assumed_price(advice))}."
    yield from _about_the_policy(system, advice)
    yield _about_the_saving(system, advice)
    yield _about_renewal(system)
    if system.evidence:
        yield (
            f"All of this allows for what a fit to {system.evidence.increments:,} increments a "
            "slot leaves open."
        )
    elif system.rate_uncertainty:
        yield "Chances and times allow for the rates' uncertainty; the policy and saving do not."
    if system.gauge and as_wear:
        yield "--wear was taken as the wear since new. For what the gauge shows, use --readings."


def _readings_table(
    system: "de.System", advice: "de.Advice", visit: "de.Inspection | None"
) -> Table:
    words = Wording(system.units)
    columns = wear_and_readings(system, advice)
    # `wear` is as it was read, and `estimated_wear` also draws on the part's earlier readings.
    if advice.estimated_wear != advice.wear:
        columns["wear by its history"] = advice.estimated_wear
    rows = [
        (slot, *map(words.reading, values))
        for slot, *values in zip(system.slot_names, *columns.values(), strict=True)
    ]
    source = f", the log's latest: {visit.source}" if visit else ""
    return Table(f"What was read{source}", ["slot", *columns], rows)


def _risks_table(system: "de.System", advice: "de.Advice") -> Table:
    rows = [
        (_ACTIONS[action.name.lower()], as_percent(risk))
        for action, risk in advice.failure_probability.items()
    ]
    # Renewing only some of the parts is none of the three actions above.
    if 0 < len(advice.renew) < system.size:
        rows.append(("as advised", as_percent(advice.risk)))
    interval = Wording(system.units).time(system.interval).removeprefix("1 ")
    return Table(f"The chance of a failure within the next {interval}", None, rows)


def _prices_table(system: "de.System", advice: "de.Advice") -> Table:
    rows = [
        (format_number(price), instruction(system, at_price), as_percent(at_price.risk))
        for price, at_price in advice.by_price.items()
    ]
    title = "By the price of a failure, with the new parts that it calls for"
    return Table(title, ["price", "advice", "chance of a failure"], rows)


def _about_the_policy(system: "de.System", advice: "de.Advice") -> Iterator[str]:
    words = Wording(system.units)
    span = _cost_span(system)
    if system.evidence and advice.cost_interval:
        cost = _with_interval(advice.cost, advice.cost_interval, span)
    else:
        cost = format_number(advice.cost * span, 4)
    yield f"This follows {advice.policy_name}, which costs {cost} {words.per(span)}."
    # Only a policy with a limit M on the wear is put into words.
    if "M" in advice.parameters:
        for action, condition in in_words(system, "threshold", advice.parameters):
            yield f"  {action.capitalize()} {condition}."
    if advice.max_failure_rate is not None and advice.implied_failure_price is not None:
        yield (
            f"It has {advice.failure_rate:.3g} failures {words.per(1)}, for a cap of "
            f"{advice.max_failure_rate:.4g}. That is as if a failure cost "
            f"{format_number(advice.implied_failure_price, 2)}."
        )
    if system.groups is not None:
        groups = "; ".join(", ".join(group) for group in system.groups)
        yield f"Parts move only within these groups: {groups or 'none'}."


def _about_the_saving(system: "de.System", advice: "de.Advice") -> str:
    span = _cost_span(system)
    per = Wording(system.units).per(span)
    low, high = advice.saving_interval
    if low > 0:
        share = advice.saving / (advice.cost + advice.saving)
        if system.evidence:
            saving = _with_interval(advice.saving, advice.saving_interval, span)
        else:
            half_width = (high - low) / 2
            saving = (
                f"{format_number(advice.saving * span, 3)} ± {format_number(half_width * span, 1)}"
            )
        return f"Against never reallocating it saves {saving} {per}, or {share:.1%}."
    if high < 0:
        loss = format_number(-advice.saving * span, 3)
        return f"Never reallocating would be cheaper, by {loss} {per}."
    if system.evidence and advice.saving > 0:
        saving = _with_interval(advice.saving, advice.saving_interval, span)
        return f"The log does not settle whether reallocating pays: it saves {saving} {per}."
    return "Reallocating saves nothing measurable on this system."


def _about_renewal(system: "de.System") -> str:
    if not system.renews_parts:
        price = format_number(system.costs.preventive)
        return f"A replacement means all {system.size} parts, for {price}."
    visit_price, part_price = system.costs.visit_and_part(system.size)
    sentence = (
        f"A visit costs {format_number(visit_price)}, and each part {format_number(part_price)}."
    )
    if system.sets:
        sets = "; ".join(", ".join(slots) for slots in system.sets)
        sentence += f" These are renewed together: {sets}."
    return sentence


def _cost_span(system: "de.System") -> float:
    """The time that costs are quoted for: δ rounded down to a power of ten, and at least 1."""
    return 10.0 ** max(0, math.floor(math.log10(system.interval)))


def _with_interval(cost: float, limits: tuple[float, float], span: float) -> str:
    middle, low, high = (format_number(value * span, 3) for value in (cost, *limits))
    return f"{middle} ({low} to {high})"
