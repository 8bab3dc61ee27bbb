"""What to do at an inspection, by the best policy that can be had for the system."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from degrade_env.advice.choices import Choice, key_of, remembered
from degrade_env.advice.inspection import BySlot, Inspection, Seen, take_in
from degrade_env.advice.risks import at_present_paces, failure_chances, parts_after, safer_action
from degrade_env.advice.timeline import Forecast, forecast
from degrade_env.model.dynamics import Action
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.moves import sources
from degrade_env.model.restrictions import restricted
from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy
from degrade_env.support import checks
from degrade_env.support.files.storage import PathLike
from degrade_env.support.progress import Progress, silent

if TYPE_CHECKING:
    from degrade_env.advice.choosing import Chooser


@dataclass(frozen=True)
class Advice:
    """What to do now, and what is left after that. Times are in the system's unit.

    Attributes:
        action: a replacement is of all the parts.
        moves: if the action is to reallocate, each component that moves, as (from, to).
        wear: as it was read.
        failure_probability: before the next inspection, under each action.
        failed: a component is already at the failure level.
        policy_name: what kind of policy the advice follows.
        policy: that policy.
        cost: the policy's long-run cost per unit of time, at the system's nominal rates.
        saving: how much less that is than the best policy that never reallocates.
        saving_interval: for numerical error only.
        next_reallocation: the first after this inspection, or None if these parts get no more.
        replacement: when the parts that run from now on are replaced, or fail.
        estimated_wear: what the parts' history points to.
        parameters: those of a tuned policy, such as L and M.
        warnings: why the result may not be trusted, and what to do.
    """

    action: Action
    moves: tuple[tuple[str, str], ...]
    wear: tuple[float, ...]
    failure_probability: dict[Action, float]
    failed: bool
    policy_name: str
    policy: BuiltInPolicy
    cost: float
    saving: float
    saving_interval: tuple[float, float]
    next_reallocation: Forecast | None = None
    replacement: Forecast | None = None
    estimated_wear: tuple[float, ...] = ()
    parameters: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def advise(
    system: SystemLike,
    wear: BySlot | None = None,
    *,
    readings: BySlot | Inspection | None = None,
    groups: Sequence[Sequence[str]] | None = None,
    spare: str | None = None,
    policy: BuiltInPolicy | PathLike | None = None,
    cache: bool = True,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress = silent,
) -> Advice:
    """Advise on the `wear` since new in each slot, or on the `readings` of the system's gauge.

    Args:
        system: a `System`, a preset's name or the path of a system file.
        wear: by the slots' names, or in their order. `latest_readings` has a log's.
        readings: in place of `wear`, as the gauge shows them.
        groups: lists of slots within which parts may move, in place of the system's.
        spare: the name of a slot without wear that takes part. It is added if the system lacks it.
        policy: one to follow, or the file of one that `solve` saved for this system.
        cache: keep what is tuned on disk, and use what was kept for this very system.
        seed: the same seed gives the same result.
        threads: the default is every core.
        progress: called now and then with the work done and the whole of it.

    Examples:
        >>> de.advise("tire", {"front": 12.5, "rear": 3.1}).action
        <Action.REALLOCATE: 1>
    """
    system = restricted(load_system(system), groups, spare)
    seed = checks.count("seed", seed, minimum=0)
    seen = take_in(system, wear, readings)
    nominal = system.replace(rate_uncertainty=None)
    best, unmoved = _choose(nominal, seen, policy, cache, seed, threads, progress)

    played = nominal if best.moves else nominal.replace(groups=())
    known, now = seen.known, seen.known.wear
    failed = bool(now.max() >= system.failure_level)
    control = best.policy.controller_from(played, known, is_current=True)
    observed = np.r_[now, known.age] if system.part_fields else now
    action = Action.REPLACE if failed else Action(control(observed[None])[0])
    source, names = sources(system, now), system.slot_names
    moves = [(names[origin], names[slot]) for slot, origin in enumerate(source) if origin != slot]
    if action == Action.REALLOCATE and not moves:
        action = Action.NOTHING
    chances = failure_chances(system, seen, source)
    if (overruled := safer_action(system, seen, chances, action)) is not None:
        action = overruled
    after = parts_after(system, known, source, action)
    later = best.policy.controller_from(played, after, is_current=False)
    next_move, end = forecast(at_present_paces(system, seen), later, known, action, seed)
    saving = unmoved.cost - best.cost
    half_width = 0.0 if best is unmoved else math.hypot(unmoved.half_width, best.half_width)
    return Advice(
        action=action,
        moves=tuple(moves) if action == Action.REALLOCATE else (),
        wear=tuple(seen.wear.tolist()),
        failure_probability=chances,
        failed=failed,
        policy_name=best.name,
        policy=best.policy,
        cost=best.cost,
        saving=saving,
        saving_interval=(saving - half_width, saving + half_width),
        next_reallocation=next_move,
        replacement=end,
        estimated_wear=tuple(now.tolist()),
        parameters=best.parameters,
        warnings=(*seen.warnings, *_warnings(best, unmoved, seen, overruled is not None)),
    )


def _choose(
    system: System,
    seen: Seen,
    policy: BuiltInPolicy | PathLike | None,
    cache: bool,
    seed: int,
    threads: int | None,
    progress: Progress,
) -> tuple[Choice, Choice]:
    """The policy to follow, and the best that never reallocates. Tuning loads only if needed."""

    @functools.cache
    def chooser() -> "Chooser":
        from degrade_env.advice.choosing import Chooser

        return Chooser(system, filtered, seed, threads, progress)

    def key(*what: object) -> str | None:
        return key_of(system, filtered, seed, *what) if cache and None not in what else None

    brought = None
    if policy is not None:
        from degrade_env.advice.saved_policies import bring

        brought = bring(policy, system)
    filtered = brought.policy.has_memory if brought else seen.filtered
    unmoved = remembered(key("unmoved"), lambda: chooser().never_reallocating())
    if brought is None:
        moving = remembered(key("moving"), lambda: chooser().reallocating())
        return min(unmoved, moving, key=lambda choice: choice.cost), unmoved
    name, given, digest = brought
    return remembered(key(name, digest), lambda: chooser().given(name, given), given), unmoved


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
