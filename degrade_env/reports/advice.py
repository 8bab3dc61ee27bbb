"""Advice for one system, in words and as JSON: what to do now, and what is likely to follow.

The `visit` is the latest one in the user's log, or None if the advice is not from a log.
`advice_details.py` reports the figures behind the advice.

An advice's *work* is to scrap the parts in the slots `renew`, and then to make the `moves`. Its
`price` is that of the work, its `risk` the chance of a failure before the next inspection, and its
`cost` the policy's in the long run, for a unit of time. If the price of a failure is unknown,
`by_price` holds the advice at each of several such prices. Otherwise it is empty.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import degrade_env as de
from degrade_env.model.units import Wording, format_number
from degrade_env.reports.blocks import attributes_as_json, listed

# Above this chance, a reallocation is to be "expected" and not just "probable". By judgement.
_NEARLY_SURE = 0.9
# A smaller risk is given only as lying under this one.
_SMALLEST_RISK_SHOWN = 1e-6


def fields(
    system: "de.System", advice: "de.Advice", visit: "de.Inspection | None"
) -> dict[str, Any]:
    """The advice as JSON. `Advice` documents the attributes that are copied by name."""
    return {
        "action": advice.action.name.lower(),
        "moves": [{"from": origin, "to": slot} for origin, slot in advice.moves],
        "policy": advice.policy_name,
        "slots": system.slot_names,
        **wear_and_readings(system, advice),
        "failure_probability": {
            action.name.lower(): risk for action, risk in advice.failure_probability.items()
        },
        **attributes_as_json(advice, "cost", "saving", "saving_interval", "failed", "parameters"),
        **attributes_as_json(advice, "estimated_wear", "renew", "placement", "price", "risk"),
        "next_reallocation": _time_fields(advice.next_reallocation),
        "replacement": _time_fields(advice.replacement),
        "groups": system.groups,
        "sets": system.sets,
        "units": attributes_as_json(system.units or de.Units(), "time", "wear"),
        "by_price": [_price_fields(price, at_price) for price, at_price in advice.by_price.items()],
        **attributes_as_json(advice, "max_failure_rate", "failure_rate", "failure_rate_interval"),
        **attributes_as_json(advice, "implied_failure_price", "cost_interval"),
        "visit": None if visit is None else visit.source,
        "warnings": advice.warnings,
    }


def _time_fields(time: "de.Forecast | None") -> dict[str, Any] | None:
    return None if time is None else attributes_as_json(time, "chance", "median", "interval")


def _price_fields(failure_price: float, advice: "de.Advice") -> dict[str, Any]:
    return {
        "corrective": failure_price,
        "action": advice.action.name.lower(),
        **attributes_as_json(advice, "renew", "placement", "price", "risk", "cost"),
    }


def wear_and_readings(system: "de.System", advice: "de.Advice") -> dict[str, tuple[float, ...]]:
    """Each slot's "wear", and its "readings" if the system has a gauge."""
    state = {"wear": advice.wear}
    if system.gauge:
        state["readings"] = tuple(map(system.gauge.reading, advice.wear))
    return state


def headline(system: "de.System", advice: "de.Advice", visit: "de.Inspection | None") -> str:
    """What to do and when to look again, after anything that must be said first."""
    sentences = []
    if advice.failed:
        sentences.append("A part is past the failure level.")
    if visit and visit.contradicts:
        sentences.append("The log contradicts the system, so fit it again before you trust this.")
    again = f"look again in {Wording(system.units).time(system.interval)}"
    if depends_on_price(advice):
        cases = "; ".join(_cases_by_price(system, advice))
        sentences.append(f"It depends on what a failure costs: {cases}. Then {again}.")
        return " ".join(sentences)
    work = instruction(system, advice)
    sentences.append(f"{work[0].upper()}{work[1:]}, and {again}.")
    if _may_exceed_cap(advice):
        sentences.append("It is not confirmed that this keeps failures under the cap.")
    elif advice.by_price:
        prices = [format_number(price) for price in advice.by_price]
        sentences.append(f"That holds whether a failure costs {prices[0]} or {prices[-1]}.")
    return " ".join(sentences)


def _cases_by_price(system: "de.System", advice: "de.Advice") -> Iterator[str]:
    """A clause for each stretch of neighbouring prices of a failure that call for the same work."""
    by_price = advice.by_price
    for _, stretch in itertools.groupby(by_price, key=lambda price: _work(by_price[price])):
        prices = list(stretch)
        shown = listed([format_number(price) for price in prices])
        yield f"at {shown}, {instruction(system, by_price[prices[0]])}"


def _may_exceed_cap(advice: "de.Advice") -> bool:
    """Whether the 95% interval of the policy's rate of breakdowns reaches above the cap."""
    if advice.max_failure_rate is None or advice.failure_rate_interval is None:
        return False
    _, highest_rate = advice.failure_rate_interval
    return highest_rate > advice.max_failure_rate


def steps(system: "de.System", advice: "de.Advice", visit: "de.Inspection | None") -> list[str]:
    """Where each part goes. If that depends on the price of a failure, the first line says so."""
    if len(advice.renew) == system.size:
        return []
    ids = visit.ids if visit else {}
    lines = []
    # `origin` is the slot whose part ends up in `slot`, or None for a new part.
    for slot, origin in advice.placement.items():
        if not origin:
            lines.append(f"Put a new part in {slot}.")
        elif origin != slot:
            part_id = f" ({ids[origin]})" if origin in ids else ""
            lines.append(f"Move the part in {origin}{part_id} to {slot}.")
    if lines and depends_on_price(advice):
        lines.insert(0, f"At a price of {format_number(assumed_price(advice))}:")
    return lines


def depends_on_price(advice: "de.Advice") -> bool:
    """Whether the work differs between the prices of a failure that were tried."""
    return len({_work(at_price) for at_price in advice.by_price.values()}) > 1


def assumed_price(advice: "de.Advice") -> float:
    """The middle one of the prices of a failure that were tried, at which the advice is given."""
    prices = list(advice.by_price)
    return prices[len(prices) // 2]


def _work(advice: "de.Advice") -> tuple[Any, ...]:
    return advice.renew, advice.moves


def outlook(system: "de.System", advice: "de.Advice") -> Iterator[str]:
    """When the next replacement is likely to come, and whether a reallocation comes before it."""
    words = Wording(system.units)
    if advice.replacement is not None:
        what = "The next new part" if system.renews_parts else "A new set"
        yield f"{what} will be due in {_time_until(advice.replacement, words)}."
    # Its `chance` is that of any further reallocation before these parts are renewed.
    reallocation = advice.next_reallocation
    if reallocation is None:
        yield "No reallocation is expected before that."
    elif reallocation.chance >= 0.5:
        verb = "expect" if reallocation.chance > _NEARLY_SURE else "you will probably need"
        yield f"Before that, {verb} a reallocation in {_time_until(reallocation, words)}."
    else:
        yield "No reallocation is likely before that."


def _time_until(event: "de.Forecast", words: Wording) -> str:
    """The median time to an event, given that it comes, with the 95% interval of that time."""
    if math.isinf(event.median):
        return "a very long time"
    low, high = map(format_number, event.interval)
    spread = "" if low == high else f" (most likely {low} to {high})"
    return f"about {words.time(event.median)}{spread}"


def instruction(system: "de.System", advice: "de.Advice") -> str:
    """The work and its price as a clause, such as "reallocate the parts, for 40"."""
    count = len(advice.renew)
    price = f", for {format_number(advice.price)}" if advice.price > 0 else ""
    if count == system.size:
        return f"replace every part{price}"
    if count == 0:
        return f"reallocate the parts{price}" if advice.moves else "do nothing now"
    parts = "part" if count == 1 else "parts"
    moves = " and reallocate" if advice.moves else ""
    return f"scrap the {parts} in {listed(advice.renew)}, buy {count} new{moves}{price}"


def as_percent(risk: float) -> str:
    if risk < _SMALLEST_RISK_SHOWN:
        return f"under {_SMALLEST_RISK_SHOWN:.4%}"
    return f"{100 * risk:.3g}%"
