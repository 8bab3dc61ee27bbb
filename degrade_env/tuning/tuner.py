"""Tuning a family of policies with any optimizer, by simulation optimization.

`optimize` is for users: it searches (`plateaus.py`), evaluates the answer on fresh runs, and checks
it (`answer_checks.py`). Under a cap on the rate of failures it follows `capping.py`. `tune` is just
the search, for the library's own use.

In the code, `plateaus` are the pieces into which a family is cut at its plateaus. Each is a family
with narrower bounds, and gets its own search. A `point` is a vector of a family's parameters.
"""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

# This stops with a clear error if a file of the user's hides the package `optimizers`.
import degrade_env.support.own_optimizers  # noqa: F401
from degrade_env.evaluation.result import Evaluation
from degrade_env.evaluation.simulated import resolve_seed
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.system import System
from degrade_env.model.wear.belief import Belief
from degrade_env.policies.base import BuiltInPolicy, Policy
from degrade_env.policies.compiler.rule import Rule
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.progress import Progress, progress_of_task, silent
from degrade_env.tuning.answer_checks import check_answer
from degrade_env.tuning.black_box import BlackBox, Penalty
from degrade_env.tuning.capping import (
    PENALISED_SEARCHES,
    CappedSearch,
    about_the_cap,
    meets,
    replacement_rate,
    search_under_cap,
)
from degrade_env.tuning.catalogue import bounded_family, load_family, natural_ends, plateaus_of
from degrade_env.tuning.families import PolicyFamily
from degrade_env.tuning.plateaus import search_plateaus
from degrade_env.tuning.racing import batches_of, joined, replications_in
from degrade_env.tuning.starts import search_from, split_start
from degrade_env.tuning.whole_numbers import by_whole_numbers
from optimizers.driver import Result, interrupts_keep
from optimizers.protocol import Batch, SettingError, whole_number_setting
from optimizers.registry import Factory

# The paper's optimizer, the stochastic response surface method (SRSM), stops once it has tried more
# than 1,010 points. This many replications end it at the same place.
PAPER_BUDGET = 10_300
# The library's own optimizer, in `optimizers/methods/zoom`.
DEFAULT_OPTIMIZER = "zoom"
# From this share of the intervals on, a warning says that most of them end in a failure.
_MOSTLY_FAILING = 0.5


@dataclass(frozen=True, eq=False)
class Tuning:
    """A tuned policy.

    Attributes:
        policy: the best that was found.
        parameters: the policy's parameters by name, such as L and M.
        evaluation: its cost from fresh simulation. This is the figure to report.
        search: the optimizer's history, its time, and the best value that it observed.
        estimator: what the optimizer saw, "conditional" or "paper".
        warnings: why the result is not what was asked for, or cannot be trusted. They include a
            search that was still improving, and an answer on a bound or tied with a distant one.
        max_failure_rate: the cap on breakdowns per unit of time, if there was one.
        meets_cap: whether fresh runs put the whole interval of the rate under any cap.
        implied_failure_price: about the `costs.corrective` at which this policy would be the
            cheapest without the cap. It is the system's own if the cap does not bind, and None
            unless a cap is met.
    """

    policy: Policy
    parameters: dict[str, float]
    evaluation: Evaluation
    search: Result
    estimator: str = "paper"
    warnings: tuple[str, ...] = ()
    max_failure_rate: float | None = None
    meets_cap: bool = True
    implied_failure_price: float | None = None


class Tuned(NamedTuple):
    """A built-in family's best member, for the library's own use."""

    name: str
    policy: BuiltInPolicy
    parameters: dict[str, float]

    @property
    def title(self) -> str:
        """The policy in words, with its parameters."""
        settings = ", ".join(f"{key} = {value:.4g}" for key, value in self.parameters.items())
        return f"the tuned {self.name} policy ({settings})"


def tune(
    system: System,
    name: str,
    budget: int,
    seed: int,
    progress: Progress = silent,
    *,
    family: PolicyFamily | None = None,
    plateaus: Sequence[PolicyFamily] = (),
    optimizer: str | Factory = DEFAULT_OPTIMIZER,
    **settings: Any,
) -> Tuned:
    """Search the built-in family `name`, or a `family` cut from it, with `budget` for each piece.

    `plateaus` are the pieces to search, if not all. `settings` go to the `BlackBox` that simulates
    the costs, and are such as `horizon` and `threads`.
    """
    if family is None:
        family = load_family(name, system)
    if not plateaus:
        plateaus = plateaus_of(name, family, system)
    box = BlackBox(system, family, **settings)
    search = search_plateaus(box, plateaus, optimizer, budget * len(plateaus), seed, progress)
    policy = family.policy_at(search.point)
    assert isinstance(policy, BuiltInPolicy)
    return Tuned(name, policy, family.parameters_at(search.point))


def optimize(
    system: SystemLike,
    family: str | PolicyFamily | Rule = "threshold",
    *,
    optimizer: str | Factory = DEFAULT_OPTIMIZER,
    budget: int = PAPER_BUDGET,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    max_failure_rate: float | None = None,
    imbalance: str = "max-gap",
    estimator: str = "conditional",
    horizon: int | None = None,
    rate_draws: int | None = None,
    belief: Belief | None = None,
    start: Policy | Mapping[str, float] | Iterable[Batch] = (),
    seed: int | None = None,
    threads: int | None = None,
    progress: Progress = silent,
) -> Tuning:
    """Find the cheapest policy of a family by simulation.

    Args:
        system: a `System`, a preset's name or the path of a system file.
        family: "threshold", "slot-aware", "filtered", "system-replacement",
            "component-replacement", "opportunistic", "single-threshold", "renewing", "idling" or
            "breakdown-risk"; a `PolicyFamily`; or a `rule`.
        optimizer: a name, `module:Class`, or a class. `functools.partial` changes its settings.
        budget: the most replications that the search may use.
        bounds: (low, high) for any of the parameters by name, in place of the family's own.
        max_failure_rate: keep to policies with at most this many breakdowns per unit of time.
        imbalance: φ, for the threshold family.
        estimator: "conditional" is the default of `evaluate`. "paper" counts failures over a fixed
            horizon, which is far noisier, and blind to those that are rare.
        horizon: H, the steps in a replication: 1,000, or more if components are long-lived.
        rate_draws: B, the draws of hidden rates in a replication.
        belief: draw hidden rates from this, in place of the system's prior.
        start: a member of the family, or its numbers by name, which the answer must then beat in a
            race. Or earlier observations of this family on this system, which count toward the
            budget; after Ctrl-C, they are the `batches` of the `KeyboardInterrupt`.
        seed: the same seed gives the same result.
        threads: the default is every core.
        progress: called now and then with the work done and the whole of it.

    Examples:
        >>> tuning = de.optimize("tire", budget=1_030, seed=0)
        >>> round(tuning.evaluation.cost, 2)
        1.19
    """
    system = load_system(system)
    seed = resolve_seed(seed)
    members, plateaus = bounded_family(family, system, imbalance, bounds)
    box = BlackBox(system, members, horizon, rate_draws, belief, threads, estimator)
    whole_number_setting("budget", budget)
    # `start` is either earlier observations or a point to beat. The other comes back empty.
    batches, start_point = split_start(start, members, plateaus)
    if max_failure_rate is not None:
        cap = checks.positive("max_failure_rate", max_failure_rate)
        return _optimize_under_cap(
            cap, box, plateaus, optimizer, budget, seed, progress, batches, start_point
        )
    search = search_from(start_point, box, plateaus, optimizer, budget, seed, progress, batches)
    policy = members.policy_at(search.point)
    with interrupts_keep(lambda: batches_of([search])):
        # These runs are fresh: the search draws only from generators spawned from the seed.
        evaluation = box.evaluation_at(search.point, seed)
        # A built-in family's own bounds hold every sensible policy, unlike those that a user gives.
        ends = natural_ends(family, system)
        # As in the search, the pieces may be cut further by their whole-number parameters.
        warnings = check_answer(search, box, by_whole_numbers(plateaus), ends, seed)
    return Tuning(
        policy=policy,
        parameters=members.parameters_at(search.point),
        evaluation=evaluation,
        search=search,
        estimator=estimator,
        warnings=warnings + evaluation.warnings,
    )


def _optimize_under_cap(
    cap: float,
    box: BlackBox,
    plateaus: Sequence[PolicyFamily],
    optimizer: str | Factory,
    budget: int,
    seed: int,
    progress: Progress,
    batches: Sequence[Batch],
    start: Floats | None,
) -> Tuning:
    """The cheapest member that meets the cap, from several searches that share the budget.

    The first search ignores the cap. If its answer fails too often, the others add to the cost a
    `Penalty` that grows with the rate of failures. `search_under_cap` sets the penalties.
    """
    if box.estimator != "conditional":
        raise InputError('max_failure_rate needs estimator="conditional", which sees rare failures')
    searches = PENALISED_SEARCHES + 1
    new_replications = (budget - replications_in(batches)) // searches
    # These are what Ctrl-C keeps, as a user can resume only from observations without a penalty.
    unpenalised = list(batches)

    def search(penalty: Penalty | None, number: int) -> Result:
        is_first = number == 0
        earlier = batches if is_first else ()
        try:
            result = search_from(
                start,
                dataclasses.replace(box, penalty=penalty),
                plateaus,
                optimizer,
                budget=new_replications + replications_in(earlier),
                seed=seed + number,
                progress=progress_of_task(progress, number, searches),
                batches=earlier,
            )
        except SettingError as error:
            shared = f"under a cap, the budget is shared among {searches} searches"
            raise SettingError(f"{shared}. For each, {error}") from None
        if is_first:
            unpenalised[:] = batches_of([result])
        return result

    def evaluate_at(point: Floats, stream: int) -> Evaluation:
        """Points that are evaluated on the same `stream` get common random numbers."""
        return box.evaluation_at(point, seed + stream, common=True)

    # The penalty is scaled by the first answer's cost. If that is 0, this stands in: the cost per
    # unit of time of one replacement in each life, or a tiny number if replacements are free too.
    usual_cost = replacement_rate(box.system)
    if usual_cost == 0:
        usual_cost = 1 / checks.LARGEST
    with interrupts_keep(lambda: unpenalised):
        capped = search_under_cap(cap, search, evaluate_at, usual_cost, start)
    return _capped_tuning(box, capped, cap)


def _capped_tuning(box: BlackBox, capped: CappedSearch, cap: float) -> Tuning:
    """The result of a search under a cap, with its warnings."""
    point, evaluation = capped.answer
    is_met = meets(evaluation, cap)
    warnings = about_the_cap(evaluation, cap, "member of this family")
    if evaluation.failure_rate * box.system.interval >= _MOSTLY_FAILING:
        warnings += (
            "most intervals end in a failure, and one counts once however long it lay unnoticed. "
            "So this rate says how often you inspect, and not how safe the policy is.",
        )
    # `capped.multiplier` is the cap's Lagrange multiplier: what it adds to a failure's price.
    return Tuning(
        policy=box.family.policy_at(point),
        parameters=box.family.parameters_at(point),
        evaluation=evaluation,
        search=joined(capped.searches, point),
        estimator=box.estimator,
        warnings=warnings + evaluation.warnings,
        max_failure_rate=cap,
        meets_cap=is_met,
        implied_failure_price=box.system.costs.corrective + capped.multiplier if is_met else None,
    )
