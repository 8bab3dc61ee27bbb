"""What to do at an inspection, by the best policy that can be had for the system."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from degrade_env.advice.choices import Choice, Memory, key_of
from degrade_env.advice.inspection import BySlot, Inspection, Seen, system_for, take_in
from degrade_env.advice.plans import action_of, alternatives, made_sensible
from degrade_env.advice.result import Advice as Advice
from degrade_env.advice.risks import at_present_paces, chances_by_plan, safer_plan
from degrade_env.advice.savings import Margins, controller_of, margins
from degrade_env.advice.timeline import Futures
from degrade_env.advice.uncertainty import believed, to_tune_on
from degrade_env.model.acting.decision import Decision, standing_cost, without_standing_cost
from degrade_env.model.acting.restrictions import renewed_singly, restricted
from degrade_env.model.costs import FAILURE_PRICES
from degrade_env.model.dynamics import Action
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.methods import ADVICE
from degrade_env.model.observation import layout_of
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate
from degrade_env.policies.base import BuiltInPolicy
from degrade_env.support import checks
from degrade_env.support.checks import InputError
from degrade_env.support.files.storage import PathLike
from degrade_env.support.progress import Progress, open_ended, part, silent

if TYPE_CHECKING:
    from degrade_env.advice.choosing import Chooser
    from degrade_env.evaluation.result import Evaluation


def advise(
    system: SystemLike,
    wear: BySlot | None = None,
    *,
    readings: BySlot | Inspection | None = None,
    groups: Sequence[Sequence[str]] | None = None,
    spare: str | None = None,
    setup_cost: float | None = None,
    sets: Sequence[Sequence[str]] | None = None,
    failure_prices: Sequence[float] | None = None,
    max_failure_rate: float | None = None,
    policy: BuiltInPolicy | PathLike | None = None,
    cache: bool = True,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress = silent,
) -> Advice:
    """Advise on the `wear` since new in each slot, or on the `readings` of the system's gauge.

    Args:
        system: a `System`, a preset's name or the path of a system file.
        wear: by the slots' names, or in their order. `latest_readings` has a log's. Any may be
            text with a unit, as in "5.6 mm" or "7/32".
        readings: in place of `wear`, as the gauge shows them.
        groups: lists of slots within which parts may move, in place of the system's.
        spare: the name of a slot without wear that takes part. It is added if the system lacks it.
        setup_cost: the part of a replacement's price that is paid once a visit, which may be 0.
            With it, or with `sets`, parts are renewed singly.
        sets: lists of slots whose parts are renewed together, in place of the system's.
        failure_prices: values of `costs.corrective` to try. The middle one decides the advice.
        max_failure_rate: in place of that price, the most breakdowns per unit of time to allow. If
            no policy keeps to it, that is an error.
        policy: one to follow, or the file of one that `solve` saved for this system.
        cache: keep what is tuned on disk, and use what was kept for this very system.
        seed: the same seed gives the same result.
        threads: the default is every core.
        progress: called now and then with the work done and the whole of it.

    Examples:
        >>> de.advise("tire", {"front": 12.5, "rear": 3.1}).action
        <Action.REALLOCATE: 1>
    """
    system = restricted(renewed_singly(load_system(system), setup_cost, sets), groups, spare)
    if isinstance(readings, Inspection):
        system = system_for(system, readings)
    ADVICE.require(system)
    how: Any = {"policy": policy, "memory": Memory(cache), "seed": seed, "threads": threads}
    seen = take_in(system, wear, readings)
    return advise_at_prices(system, seen, failure_prices, max_failure_rate, progress, **how)


def advise_at_prices(
    system: System,
    seen: Seen,
    failure_prices: Sequence[float] | None,
    max_failure_rate: float | None,
    progress: Progress,
    *,
    policy: BuiltInPolicy | PathLike | None,
    memory: Memory,
    seed: int,
    threads: int | None,
) -> Advice:
    ADVICE.require(system)
    seed = checks.count("seed", seed, minimum=0)
    costs = system.costs

    def choose(priced: System, neighbour: _Chosen | None, progress: Progress) -> _Chosen:
        how: Any = {"policy": policy, "memory": memory, "seed": seed, "threads": threads}
        find = functools.partial(_choose, priced, neighbour, progress, seen.filtered, **how)
        return memory.once((priced, seen.filtered), find)

    if max_failure_rate is not None:
        if failure_prices is not None or policy is not None:
            raise InputError(
                "max_failure_rate chooses the policy and the price of a failure, so give neither"
            )
        cap = checks.positive("max_failure_rate", max_failure_rate)
        return _within_cap(system, seen, cap, choose, seed, threads, progress)
    if failure_prices is None and costs.is_guessed and policy is None:
        failure_prices = [multiple * costs.preventive for multiple in FAILURE_PRICES]
    if failure_prices is None:
        return _advise(system, seen, choose(system, None, progress), seed)
    listed = checks.listed("failure_prices", failure_prices)
    prices = sorted(
        {checks.number("a failure's price", p, minimum=costs.preventive) for p in listed}
    )
    if not prices:
        raise InputError("failure_prices needs at least one price")
    # The middle price goes first, and the tunings at the others start from its answer.
    middle = prices[len(prices) // 2]
    anchor: _Chosen | None = None
    advised = {}
    for index, price in enumerate(sorted(prices, key=lambda price: price != middle)):
        priced = _at_price(system, price)
        chosen = choose(priced, anchor, part(progress, index, len(prices)))
        anchor = anchor or chosen
        advised[price] = _advise(priced, seen, chosen, seed)
    by_price = {price: advised[price] for price in prices}
    return dataclasses.replace(advised[middle], by_price=by_price if len(prices) > 1 else {})


class _Chosen(NamedTuple):
    """The best policy that may reallocate, or the user's own; and the best that never does.

    `nominal` is the system that they are for, without any cost that no policy can change.
    """

    nominal: System
    moving: Choice
    unmoved: Choice
    is_given: bool
    margins: Margins = Margins((0.0, 0.0), (0.0, 0.0))

    @property
    def best(self) -> Choice:
        is_better = self.moving.cost < self.unmoved.cost
        return self.moving if self.is_given or is_better else self.unmoved


def _at_price(system: System, price: float) -> System:
    return system.replace(costs=dataclasses.replace(system.costs, corrective=price))


def _within_cap(
    system: System,
    seen: Seen,
    cap: float,
    choose: Callable[[System, _Chosen | None, Progress], _Chosen],
    seed: int,
    threads: int | None,
    progress: Progress,
) -> Advice:
    from degrade_env.advice.capping import least_price, price_for
    from degrade_env.evaluation.simulated import evaluate

    # The cost is told at what a failure costs anyway, since the price that is found is never paid.
    nominal = to_tune_on(believed(_at_price(system, least_price(system))))
    chosen: dict[float, _Chosen] = {}

    def play(price: float, number: int) -> "Evaluation":
        if price not in chosen:
            report = open_ended(progress, len(chosen))
            first = next(iter(chosen.values()), None)
            chosen[price] = choose(_at_price(system, price), first, report)
        best = chosen[price].best
        played = nominal if best.moves else nominal.replace(groups=())
        how: Any = {"threads": threads, "common_random_numbers": True}
        return evaluate(played, best.policy, seed=seed + 2 + number, **how)

    price, fresh, warnings = price_for(cap, system, play)
    if system.rate_uncertainty:
        warnings += (
            "the cap is met at the system's estimated rates. Faster true rates would exceed it; "
            "the chance of a failure in the next interval allows for that.",
        )
    advice = _advise(_at_price(system, price), seen, chosen[price], seed)
    return dataclasses.replace(
        advice,
        cost=fresh.cost,
        cost_interval=_around(
            fresh.cost, fresh.interval[1] - fresh.cost, chosen[price].margins.cost
        ),
        warnings=(*warnings, *advice.warnings),
        max_failure_rate=cap,
        failure_rate=fresh.failure_rate,
        failure_rate_interval=fresh.failure_rate_interval,
        implied_failure_price=price,
    )


def _advise(system: System, seen: Seen, chosen: _Chosen, seed: int) -> Advice:
    system = believed(system)
    nominal = chosen.nominal.replace(costs=system.costs)
    best = chosen.best
    unmoved = chosen.unmoved
    known = seen.known
    now = seen.known.wear
    names = system.slot_names
    policy_from = controller_of(best, nominal)

    has_failed = now >= system.failure_level
    shown = np.where(has_failed & system.renews_parts, system.failed_reading, now)
    observation = layout_of(nominal).joined(shown, ages=known.age)
    answer = policy_from(known, True)(observation[None])[0]
    plan = usual = made_sensible(system, known, Decision.of_action(system, answer))
    futures = Futures(at_present_paces(system, seen), known, policy_from, seed)
    if system.renews_parts and best.family and usual.renewed.any():
        # Tuning meets only the usual run of parts, and leaves open which of these to renew.
        plan = futures.cheapest(usual, alternatives(system, known))
    chance = chances_by_plan(system, seen)
    plan = (overruled := safer_plan(system, seen, plan, chance)) or plan
    next_move, end = futures.forecast(plan)
    sources = plan.sources(system, known.wear)
    saving = unmoved.cost - best.cost
    half_width = 0.0 if best is unmoved else math.hypot(unmoved.half_width, best.half_width)
    return Advice(
        action=action_of(plan),
        moves=tuple((names[old], names[new]) for new, old in enumerate(sources) if old != new),
        wear=tuple(seen.wear.tolist()),
        failure_probability={
            action: chance(Decision.of_action(system, action)) for action in Action
        },
        failed=bool(has_failed.any()),
        policy_name=best.name,
        policy=best.policy,
        cost=best.cost + standing_cost(system),
        saving=saving,
        saving_interval=_around(saving, half_width, chosen.margins.saving),
        cost_interval=_around(
            best.cost + standing_cost(system), best.half_width, chosen.margins.cost
        ),
        next_reallocation=next_move,
        replacement=end,
        estimated_wear=tuple(now.tolist()),
        parameters=best.parameters,
        warnings=(
            *seen.warnings,
            *_warnings(best, unmoved, seen, overruled is not None),
            *_about_waste(system, known, plan),
        ),
        renew=tuple(name for name, is_new in zip(names, plan.renewed, strict=True) if is_new),
        placement={
            name: None if plan.renewed[old] else names[old]
            for name, old in zip(names, sources, strict=True)
        },
        price=float(plan.price(system)),
        risk=chance(plan),
    )


def _around(figure: float, half_width: float, of_fit: tuple[float, float]) -> tuple[float, float]:
    """A 95% interval, from the numerical error and that of the fit."""
    below, above = (math.hypot(half_width, margin) for margin in of_fit)
    return figure - below, figure + above


def _choose(
    stated: System,
    neighbour: _Chosen | None,
    progress: Progress,
    has_history: bool,
    *,
    policy: BuiltInPolicy | PathLike | None,
    memory: Memory,
    seed: int,
    threads: int | None,
) -> _Chosen:
    """Tuning loads only if it is needed."""
    stated = without_standing_cost(stated)
    system = to_tune_on(believed(stated))
    if policy is not None:
        # A policy that the user brings was made for the system as it is stated.
        system = stated.replace(rate_uncertainty=None, evidence=None)
    near_moving, near_unmoved = (neighbour.moving, neighbour.unmoved) if neighbour else (None, None)

    @functools.cache
    def chooser() -> "Chooser":
        from degrade_env.advice.choosing import Chooser

        return Chooser(system, filtered, seed, threads, progress)

    def key(*what: object) -> str | None:
        can_be_kept = isinstance(system.law, str) and None not in what
        return key_of(system, filtered, seed, *what) if can_be_kept else None

    brought = None
    if policy is not None:
        from degrade_env.advice.saved_policies import bring

        brought = bring(policy, system)
    filtered = brought.policy.has_memory if brought else has_history
    unmoved = memory.choice(
        key("unmoved", near_unmoved.contenders if near_unmoved else {}),
        lambda: chooser().never_reallocating(near_unmoved),
    )
    if brought is None:
        moving = memory.choice(
            key("moving", near_moving.contenders if near_moving else {}),
            lambda: chooser().reallocating(near_moving),
        )
    else:
        name, given, digest = brought
        moving = memory.choice(key(name, digest), lambda: chooser().given(name, given), given)
    chosen = _Chosen(system, moving, unmoved, is_given=brought is not None)
    if stated.evidence is None:
        return chosen
    return chosen._replace(margins=margins(believed(stated), system, chosen.best, unmoved, seed))


def _warnings(best: Choice, unmoved: Choice, seen: Seen, is_overruled: bool) -> list[str]:
    warnings = [f"about the cost: {warning}" for warning in best.warnings]
    warnings += [f"about the saving: {w}" for w in unmoved.warnings if w not in best.warnings]
    if best.policy.has_memory and not seen.filtered and seen.known.wear_variance.any():
        warnings.append(
            "this policy goes by earlier readings too, and its cost assumes them. Without them it "
            "is more cautious. Give the log with --log."
        )
    if seen.paces:
        warnings.append(
            "the chances of failure allow for the new pace, whether it stays with the slot or goes "
            "with the part. The times take it to stay, and the cost and the saving leave it out."
        )
    if is_overruled:
        warnings.append(
            "the policy would take a risk with these very parts that costs more than new ones, so "
            "the advice departs from it."
        )
    return warnings


def _about_waste(system: System, known: Estimate, plan: Decision) -> list[str]:
    if system.renews_parts:
        return []
    mend = (
        "If parts can be bought singly, give the price of a visit with --setup-cost; it may be 0."
    )
    names = np.array(system.slot_names)
    if len(good := names[plan.renewed & (known.wear < system.failure_level / 2)]):
        return [f"this scraps the parts in {', '.join(good)}, which are not half worn. {mend}"]
    if len(spares := names[system.drift == 0]):
        return [
            f"a replacement scraps the part in {', '.join(spares)} even if it is new, which "
            f"flatters the saving. {mend}"
        ]
    return []
