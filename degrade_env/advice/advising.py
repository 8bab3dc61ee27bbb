"""What to do at an inspection, by the best policy that can be had for the system.

Advice takes three steps:

1. The readings become an estimate of each part's condition (`conditions.py`).
2. The best policy is found, and for comparison the best that never reallocates (`policy_pair.py`).
   If the parts' earlier readings are known (`has_history`), a policy may use them.
3. That policy is asked about these parts, and the risks and times that follow from its answer are
   worked out (`deciding.py`).

Steps 2 and 3 need the price of a failure. Where that is unknown, they are repeated at several
prices. Under a cap on the rate of failures, the price is searched for (`capping.py`).

`costs.corrective` is the price of a failure, and `costs.preventive` that of a planned replacement.
`costs.is_guessed` says that the user gave no price of a failure.
"""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

from degrade_env.advice.choices import AdviceCache
from degrade_env.advice.conditions import PartConditions, conditions_from
from degrade_env.advice.deciding import decide
from degrade_env.advice.inspection import Inspection, system_for
from degrade_env.advice.policy_pair import AdviceSettings, PolicyPair, choose_policies

# Old pickles look for `Advice` in this module.
from degrade_env.advice.result import Advice as Advice
from degrade_env.advice.savings import interval_around
from degrade_env.advice.typed_readings import BySlot
from degrade_env.advice.uncertainty import predictive_system, with_shrunk_variances
from degrade_env.model.acting.restrictions import renewed_singly, restricted
from degrade_env.model.costs import FAILURE_PRICES
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.methods import ADVICE
from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy
from degrade_env.support import checks
from degrade_env.support.checks import InputError
from degrade_env.support.files.storage import PathLike
from degrade_env.support.progress import Progress, open_ended, progress_of_task, silent

if TYPE_CHECKING:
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
    system = renewed_singly(load_system(system), setup_cost, sets)
    system = restricted(system, groups, spare)
    if isinstance(readings, Inspection):
        # This drops any slots that the inspected vehicle lacks.
        system = system_for(system, readings)
    # This refuses a system with features that advice does not support.
    ADVICE.require(system)
    conditions = conditions_from(system, wear, readings)
    settings = AdviceSettings(policy, AdviceCache(cache), seed, threads)
    return advise_on(system, conditions, failure_prices, max_failure_rate, settings, progress)


def advise_on(
    system: System,
    conditions: PartConditions,
    failure_prices: Sequence[float] | None,
    max_failure_rate: float | None,
    settings: AdviceSettings,
    progress: Progress,
) -> Advice:
    """Advice under a cap on failures, at several prices of a failure, or at the system's price.

    This is steps 2 and 3 for one vehicle. Advice for a fleet calls it for each of its vehicles.
    """
    ADVICE.require(system)
    settings = settings._replace(seed=checks.count("seed", settings.seed, minimum=0))
    if max_failure_rate is not None:
        if failure_prices is not None or settings.policy is not None:
            raise InputError(
                "max_failure_rate chooses the policy and the price of a failure, so give neither"
            )
        cap = checks.positive("max_failure_rate", max_failure_rate)
        return _advise_under_cap(system, conditions, cap, settings, progress)

    if failure_prices is None and system.costs.is_guessed and settings.policy is None:
        # The multiples are a low one, the guess and a high one. The guess decides the advice.
        failure_prices = [multiple * system.costs.preventive for multiple in FAILURE_PRICES]
    if failure_prices is not None:
        prices = _checked_prices(system, failure_prices)
        return _advise_at_prices(system, conditions, prices, settings, progress)

    policies = choose_policies(system, conditions.has_history, settings, progress)
    return decide(system, conditions, policies, settings.seed)


def _checked_prices(system: System, failure_prices: Sequence[float]) -> list[float]:
    """The distinct prices, in rising order. A failure costs at least a replacement."""
    prices = {
        checks.number("a failure's price", price, minimum=system.costs.preventive)
        for price in checks.listed("failure_prices", failure_prices)
    }
    if not prices:
        raise InputError("failure_prices needs at least one price")
    return sorted(prices)


def _advise_at_prices(
    system: System,
    conditions: PartConditions,
    prices: Sequence[float],
    settings: AdviceSettings,
    progress: Progress,
) -> Advice:
    """The advice at the middle price, which carries the advice at every price in `by_price`."""
    # Of an even number of prices, this is the higher of the two in the middle.
    middle = prices[len(prices) // 2]
    others = [price for price in prices if price != middle]
    # The middle price goes first, and the tunings at the others start from its answer.
    at_middle: PolicyPair | None = None
    advice_at = {}
    for index, price in enumerate([middle, *others]):
        priced = _at_price(system, price)
        report = progress_of_task(progress, index, len(prices))
        policies = choose_policies(priced, conditions.has_history, settings, report, at_middle)
        if price == middle:
            at_middle = policies
        advice_at[price] = decide(priced, conditions, policies, settings.seed)
    if not others:
        return advice_at[middle]
    by_price = {price: advice_at[price] for price in prices}
    return dataclasses.replace(advice_at[middle], by_price=by_price)


def _advise_under_cap(
    system: System,
    conditions: PartConditions,
    cap: float,
    settings: AdviceSettings,
    progress: Progress,
) -> Advice:
    """The advice at the price of a failure whose best policy just meets the cap."""
    from degrade_env.advice.capping import least_price, price_that_meets
    from degrade_env.evaluation.simulated import evaluate

    # The price that is searched for only steers the policy, and is never paid. So each policy is
    # evaluated with a failure at its stated price, or if there is none, at that of its new parts.
    at_least_price = _at_price(system, least_price(system))
    # As in tuning, a fitted system's variances are shrunk, since a short log gives noisy ones, and
    # the error of its rates is added to the noise of its wear. The rates then count as known.
    nominal = predictive_system(with_shrunk_variances(at_least_price))
    policies_at: dict[float, PolicyPair] = {}

    def evaluate_best(price: float, stream: int) -> "Evaluation":
        """The best policy at this price, evaluated. Each `stream` has its own random numbers."""
        if price not in policies_at:
            # It is not known how many prices will be tried, so each fills half the progress left.
            report = open_ended(progress, len(policies_at))
            # As in `_advise_at_prices`, later tunings start from the answer of the first.
            at_first_price = next(iter(policies_at.values()), None)
            policies_at[price] = choose_policies(
                _at_price(system, price), conditions.has_history, settings, report, at_first_price
            )
        best = policies_at[price].best
        return evaluate(
            # For a policy that never reallocates, this is the system with moves forbidden.
            best.played_on(nominal),
            best.policy,
            # Choosing the policy has used the seed and the next one.
            seed=settings.seed + 2 + stream,
            threads=settings.threads,
            common_random_numbers=True,
        )

    price, evaluation, warnings = price_that_meets(cap, system, evaluate_best)
    # The true rates are uncertain, but every evaluation ran at their estimates.
    if system.rate_uncertainty:
        warnings += (
            "the cap is met at the system's estimated rates. Faster true rates would exceed it; "
            "the chance of a failure in the next interval allows for that.",
        )
    policies = policies_at[price]
    advice = decide(_at_price(system, price), conditions, policies, settings.seed)
    # The cost's 95% interval joins the simulation's error to the fit's, in quadrature.
    half_width = evaluation.interval[1] - evaluation.cost
    return dataclasses.replace(
        advice,
        cost=evaluation.cost,
        cost_interval=interval_around(evaluation.cost, half_width, policies.fit_margins.cost),
        warnings=(*warnings, *advice.warnings),
        max_failure_rate=cap,
        failure_rate=evaluation.failure_rate,
        failure_rate_interval=evaluation.failure_rate_interval,
        implied_failure_price=price,
    )


def _at_price(system: System, price: float) -> System:
    """The system with this price of a failure."""
    return system.replace(costs=dataclasses.replace(system.costs, corrective=price))
