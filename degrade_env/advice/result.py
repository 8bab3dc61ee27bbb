"""What `advise` returns for one vehicle at one inspection.

Slots are given by their names, and a tuple of wear is in the order of the system's slots. The three
*plain* actions are to do nothing, to reallocate, and to replace all the parts. A `Forecast` has the
chance that an event comes at all, and the median and the 95% interval of the time from now to it.

The *nominal* rates are the system's stated ones, taken as known. A system that was fitted to a log
has `evidence`, which says how much of a log that was, and so how far its numbers may be off.
"""

from dataclasses import dataclass, field

from degrade_env.advice.timeline import Forecast
from degrade_env.model.dynamics import Action
from degrade_env.policies.base import BuiltInPolicy


@dataclass(frozen=True)
class Advice:
    """What to do now, and what is left after that. Times are in the system's unit.

    Attributes:
        action: do nothing, reallocate or replace. Renewing any part counts as replacing.
        moves: each part that moves, after any renewals, as (from, to).
        wear: each slot's, as it was read.
        failure_probability: before the next inspection, under each of the three plain actions.
        failed: a component is already at the failure level.
        policy_name: what kind of policy the advice follows.
        policy: that policy.
        cost: the policy's long-run cost per unit of time, at the system's nominal rates.
        saving: how much less that is than the best policy that never reallocates.
        saving_interval: the saving's 95% interval. It allows for numerical error, and for the fit's
            if the system has its `evidence`.
        next_reallocation: the first after this inspection, or None if these parts get no more.
        replacement: when any of the parts that run from now on is renewed, or fails.
        estimated_wear: what the parts' history points to.
        parameters: those of a tuned policy, such as L and M.
        warnings: why the result may not be trusted, and what to do.
        renew: the slots whose part is scrapped for a new one, before any moves.
        placement: for each slot, the one whose part ends up there, or None for a new part.
        price: of all that is to be done now.
        risk: the chance of a failure before the next inspection, if the advice is followed.
        by_price: where several prices of a failure were tried, the advice at each.
        max_failure_rate: the cap on breakdowns per unit of time. Without one, it and the next
            three are None.
        failure_rate: the policy's, in the long run, from fresh simulation.
        failure_rate_interval: that rate's 95% interval.
        implied_failure_price: the price of a failure at which the policy is the best.
        cost_interval: the cost's interval, which allows for the same errors as the saving's. It
            aims at 95%, but errs high for a fitted system.
    """

    action: Action
    moves: tuple[tuple[str, str], ...]
    wear: tuple[float, ...]
    failure_probability: dict[Action, float]
    failed: bool
    policy_name: str
    policy: BuiltInPolicy
    cost: float
    saving: float  # In the unit of `cost`, and not a share of it.
    saving_interval: tuple[float, float]
    next_reallocation: Forecast | None = None
    replacement: Forecast | None = None
    # This is the filter's estimate for a part with earlier readings, and otherwise as in `wear`.
    estimated_wear: tuple[float, ...] = ()
    parameters: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    renew: tuple[str, ...] = ()
    placement: dict[str, str | None] = field(default_factory=dict)
    price: float = 0.0
    risk: float = 0.0
    # Empty unless several prices were tried. The other fields are then for the middle price.
    by_price: dict[float, "Advice"] = field(default_factory=dict, repr=False)
    max_failure_rate: float | None = None
    failure_rate: float | None = None
    failure_rate_interval: tuple[float, float] | None = None
    # A cap is met by searching for this price. It only steers the policy, and is not in `cost`.
    implied_failure_price: float | None = None
    cost_interval: tuple[float, float] | None = None
