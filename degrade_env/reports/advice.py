"""Advice in words: first what to do, and then the details."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import degrade_env as de
from degrade_env.model.units import Wording, amount
from degrade_env.reports.blocks import Block, Table, keyed, listed
from degrade_env.reports.policies import in_words

_DOING = {"nothing": "do nothing", "reallocate": "reallocate", "replace": "replace every part"}


def fields(
    system: "de.System", advice: "de.Advice", visit: "de.Inspection | None"
) -> dict[str, Any]:
    return {
        "action": advice.action.name.lower(),
        "moves": [{"from": origin, "to": slot} for origin, slot in advice.moves],
        "policy": advice.policy_name,
        "slots": system.slot_names,
        **_state(system, advice),
        "failure_probability": {a.name.lower(): p for a, p in advice.failure_probability.items()},
        **keyed(advice, "cost", "saving", "saving_interval", "failed", "parameters"),
        **keyed(advice, "estimated_wear", "renew", "placement", "price", "risk"),
        "next_reallocation": _time_fields(advice.next_reallocation),
        "replacement": _time_fields(advice.replacement),
        "groups": system.groups,
        "sets": system.sets,
        "units": keyed(system.units or de.Units(), "time", "wear"),
        "by_price": [
            {"corrective": price, "action": own.action.name.lower()}
            | keyed(own, "renew", "placement", "price", "risk", "cost")
            for price, own in advice.by_price.items()
        ],
        **keyed(advice, "max_failure_rate", "failure_rate", "failure_rate_interval"),
        **keyed(advice, "implied_failure_price", "cost_interval"),
        "visit": visit and visit.source,
        "warnings": advice.warnings,
    }


def _time_fields(time: "de.Forecast | None") -> dict[str, Any] | None:
    return None if time is None else keyed(time, "chance", "median", "interval")


def headline(system: "de.System", advice: "de.Advice", visit: "de.Inspection | None") -> str:
    again = f"look again in {Wording(system.units).time(system.interval)}"
    failed = "A part is past the failure level. " if advice.failed else ""
    if visit and visit.contradicts:
        failed += "The log contradicts the system, so fit it again before you trust this. "
    runs = [list(run) for _, run in itertools.groupby(advice.by_price.items(), _what_differs)]
    if len(runs) > 1:
        cases = [
            f"at {listed([amount(price) for price, _ in run])}, {doing(system, run[0][1])}"
            for run in runs
        ]
        return f"{failed}It depends on what a failure costs: {'; '.join(cases)}. Then {again}."
    what = doing(system, advice)
    prices = list(map(amount, advice.by_price))
    holds = f" That holds whether a failure costs {prices[0]} or {prices[-1]}." if prices else ""
    cap = advice.max_failure_rate
    rates = advice.failure_rate_interval
    if cap is not None and rates is not None and rates[1] > cap:
        holds = " It is not confirmed that this keeps failures under the cap."
    return f"{failed}{what[0].upper()}{what[1:]}, and {again}.{holds}"


def steps(system: "de.System", advice: "de.Advice", visit: "de.Inspection | None") -> list[str]:
    """Where each part goes. If that depends on the price of a failure, the first line says so."""
    ids = visit.ids if visit else {}
    is_whole = len(advice.renew) == system.size
    lines = [
        f"Move the part in {origin}{f' ({ids[origin]})' if origin in ids else ''} to {slot}."
        if origin
        else f"Put a new part in {slot}."
        for slot, origin in advice.placement.items()
        if origin != slot and not is_whole
    ]
    return [
        f"At a price of {price}:" for price in [assumed_price(advice)] if price and lines
    ] + lines


def assumed_price(advice: "de.Advice") -> str | None:
    """That of a failure, if the advice would be another at some other."""
    prices = list(advice.by_price)
    kinds = set(map(_what_differs, advice.by_price.items()))
    return amount(prices[len(prices) // 2]) if len(kinds) > 1 else None


def outlook(system: "de.System", advice: "de.Advice") -> Iterator[str]:
    """What is likely to come after that."""
    words = Wording(system.units)
    move = advice.next_reallocation
    end = advice.replacement

    def when(time: "de.Forecast") -> str:
        low, high = map(amount, time.interval)
        spread = f" (most likely {low} to {high})" * (low != high)
        return (
            "a very long time"
            if math.isinf(time.median)
            else f"about {words.time(time.median)}{spread}"
        )

    if end is not None:
        what = "The next new part" if system.renews_parts else "A new set"
        yield f"{what} will be due in {when(end)}."
    if move is not None and move.chance >= 0.5:
        verb = "expect" if move.chance > 0.9 else "you will probably need"
        yield f"Before that, {verb} a reallocation in {when(move)}."
    else:
        yield f"No reallocation is {'likely' if move else 'expected'} before that."


def details(
    system: "de.System", advice: "de.Advice", visit: "de.Inspection | None", as_wear: bool
) -> Iterator[Block]:
    words = Wording(system.units)
    state = _state(system, advice)
    if advice.estimated_wear != advice.wear:
        state["wear by its history"] = advice.estimated_wear
    rows = zip(system.slot_names, *(map(words.reading, own) for own in state.values()), strict=True)
    source = f", the log's latest: {visit.source}" if visit else ""
    yield Table(f"What was read{source}", ["slot", *state], rows)
    by_plan = {_DOING[a.name.lower()]: p for a, p in advice.failure_probability.items()}
    by_plan |= {"as advised": advice.risk} if 0 < len(advice.renew) < system.size else {}
    title = (
        f"The chance of a failure within the next {words.time(system.interval).removeprefix('1 ')}"
    )
    yield Table(title, None, [(plan, chance(p)) for plan, p in by_plan.items()])
    if advice.by_price:
        yield Table(
            "By the price of a failure, with the new parts that it calls for",
            ["price", "advice", "chance of a failure"],
            [(amount(p), doing(system, a), chance(a.risk)) for p, a in advice.by_price.items()],
        )
        prices = list(advice.by_price)
        yield f"The other figures take a failure to cost {amount(prices[len(prices) // 2])}."
    yield from _about_the_policy(system, advice, words)
    if system.evidence:
        yield (
            f"All of this allows for what a fit to {system.evidence.increments:,} increments a "
            "slot leaves open."
        )
    elif system.rate_uncertainty:
        yield "Chances and times allow for the rates' uncertainty; the policy and saving do not."
    if system.gauge and as_wear:
        yield "--wear was taken as the wear since new. For what the gauge shows, use --readings."


def _what_differs(entry: tuple[float, "de.Advice"]) -> tuple[Any, ...]:
    return entry[1].renew, entry[1].moves


def doing(system: "de.System", advice: "de.Advice") -> str:
    count = len(advice.renew)
    price = f", for {amount(advice.price)}" * (advice.price > 0)
    if count == system.size:
        return f"replace every part{price}"
    if count:
        scrap = f"scrap the part{'s' * (count > 1)} in {listed(advice.renew)}"
        return f"{scrap}, buy {count} new{' and reallocate' * bool(advice.moves)}{price}"
    return f"reallocate the parts{price}" if advice.moves else "do nothing now"


def chance(risk: float) -> str:
    return "under 0.0001%" if risk < 1e-6 else f"{100 * risk:.3g}%"


def _state(system: "de.System", advice: "de.Advice") -> dict[str, tuple[float, ...]]:
    state = {"wear": advice.wear}
    if system.gauge:
        state["readings"] = tuple(map(system.gauge.reading, advice.wear))
    return state


def _with_interval(figure: float, interval: tuple[float, float], span: float) -> str:
    middle, low, high = (amount(each * span, 3) for each in (figure, *interval))
    return f"{middle} ({low} to {high})"


def _about_the_policy(system: "de.System", advice: "de.Advice", words: Wording) -> Iterator[str]:
    span = 10.0 ** max(0, math.floor(math.log10(system.interval)))
    per = words.per(span)
    (low, high) = advice.saving_interval
    cost = amount(advice.cost * span, 4)
    if system.evidence and advice.cost_interval:
        cost = _with_interval(advice.cost, advice.cost_interval, span)
    yield f"This follows {advice.policy_name}, which costs {cost} {per}."
    if "M" in advice.parameters:
        for what, rule in in_words(system, "threshold", advice.parameters):
            yield f"  {what.capitalize()} {rule}."
    if advice.max_failure_rate is not None and advice.implied_failure_price is not None:
        yield (
            f"It has {advice.failure_rate:.3g} failures {words.per(1)}, for a cap of "
            f"{advice.max_failure_rate:.4g}. That is as if a failure cost "
            f"{amount(advice.implied_failure_price, 2)}."
        )
    if system.groups is not None:
        groups = "; ".join(", ".join(group) for group in system.groups)
        yield f"Parts move only within these groups: {groups or 'none'}."
    if low > 0:
        share = advice.saving / (advice.cost + advice.saving)
        saving = f"{amount(advice.saving * span, 3)} ± {amount((high - low) / 2 * span, 1)}"
        if system.evidence:
            saving = _with_interval(advice.saving, advice.saving_interval, span)
        yield f"Against never reallocating it saves {saving} {per}, or {share:.1%}."
    elif high < 0:
        yield f"Never reallocating would be cheaper, by {amount(-advice.saving * span, 3)} {per}."
    elif system.evidence and advice.saving > 0:
        saving = _with_interval(advice.saving, advice.saving_interval, span)
        yield f"The log does not settle whether reallocating pays: it saves {saving} {per}."
    else:
        yield "Reallocating saves nothing measurable on this system."
    if system.renews_parts:
        visit, part = system.costs.visit_and_part(system.size)
        sets = "; ".join(", ".join(each) for each in system.sets or ())
        together = f" These are renewed together: {sets}." * bool(sets)
        yield f"A visit costs {amount(visit)}, and each part {amount(part)}.{together}"
    else:
        yield f"A replacement means all {system.size} parts, for {amount(system.costs.preventive)}."
