"""Tuning a family of policies with any optimizer."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import degrade_env.support.own_optimizers  # noqa: F401
from degrade_env.evaluation.result import Evaluation
from degrade_env.evaluation.simulated import (
    evaluate,
    resolve_seed,
)
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.system import System
from degrade_env.model.wear.belief import Belief
from degrade_env.policies.base import BuiltInPolicy, Policy
from degrade_env.support.progress import Progress, silent
from degrade_env.tuning.black_box import BlackBox
from degrade_env.tuning.catalogue import load_family, plateaus_of
from degrade_env.tuning.families import PolicyFamily
from degrade_env.tuning.plateaus import search_plateaus
from optimizers.driver import Result, interrupts_keep
from optimizers.protocol import Batch
from optimizers.registry import Factory

PAPER_BUDGET = 10_300
DEFAULT_OPTIMIZER = "zoom"


@dataclass(frozen=True, eq=False)
class Tuning:
    """A tuned policy.

    Attributes:
        policy: the best that was found.
        parameters: the policy's parameters by name, such as L and M.
        evaluation: its cost from fresh simulation. This is the figure to report.
        search: the optimizer's history, its time, and the best value that it observed.
        estimator: what the optimizer saw, "conditional" or "paper".
    """

    policy: Policy
    parameters: dict[str, float]
    evaluation: Evaluation
    search: Result
    estimator: str = "paper"


class Tuned(NamedTuple):
    """A built-in family's best member, for the library's own use."""

    name: str
    policy: BuiltInPolicy
    parameters: dict[str, float]

    @property
    def title(self) -> str:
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
    """Search a family of the catalogue, or a `family` cut from it, with `budget` for each plateau.

    `plateaus` are those to search, if not all. `settings` are those of a `BlackBox`.
    """
    family = family or load_family(name, system)
    plateaus = plateaus or plateaus_of(name, family, system)
    box = BlackBox(system, family, **settings)
    search = search_plateaus(box, plateaus, optimizer, budget * len(plateaus), seed, progress)
    policy = family.policy_at(search.point)
    assert isinstance(policy, BuiltInPolicy)
    return Tuned(name, policy, family.parameters_at(search.point))


def optimize(
    system: SystemLike,
    family: str | PolicyFamily = "threshold",
    *,
    optimizer: str | Factory = DEFAULT_OPTIMIZER,
    budget: int = PAPER_BUDGET,
    imbalance: str = "max-gap",
    estimator: str = "conditional",
    horizon: int | None = None,
    rate_draws: int | None = None,
    belief: Belief | None = None,
    start: Iterable[Batch] = (),
    seed: int | None = None,
    threads: int | None = None,
    progress: Progress = silent,
) -> Tuning:
    """Find the cheapest policy of a family by simulation.

    Args:
        system: a `System`, a preset's name or the path of a system file.
        family: "threshold", "slot-aware", "filtered", "system-replacement", "component-
            replacement", "opportunistic", "renewing", "idling", or a `PolicyFamily`.
        optimizer: a name, `module:Class`, or a class. `functools.partial` changes its settings.
        budget: the most replications that the search may use.
        imbalance: φ, for the threshold family.
        estimator: "conditional" is the default of `evaluate`. "paper" counts failures over a fixed
            horizon, which is far noisier, and blind to those that are rare.
        horizon: H, the steps in a replication: 1,000, or more if components are long-lived.
        rate_draws: B, the draws of hidden rates in a replication.
        belief: draw hidden rates from this, in place of the system's prior.
        start: earlier observations of this family on this system, which count toward the budget.
            After Ctrl-C, they are the `batches` of the `KeyboardInterrupt`.
        seed: the same seed gives the same result.
        threads: the default is every core.
        progress: called now and then with the work done and the whole of it.

    Examples:
        >>> tuning = de.optimize("tire", budget=1_030, seed=0)
        >>> round(tuning.evaluation.cost, 2)
        1.19
    """
    system, seed = load_system(system), resolve_seed(seed)
    members = load_family(family, system, imbalance)
    box = BlackBox(system, members, horizon, rate_draws, belief, threads, estimator)
    plateaus = plateaus_of(family, members, system)
    search = search_plateaus(box, plateaus, optimizer, budget, seed, progress, start)
    policy = members.policy_at(search.point)
    # The search draws from generators spawned from the seed, never from the seed's own.
    with interrupts_keep(lambda: [step.batch for step in search.history]):
        fresh = evaluate(system, policy, belief=belief, seed=seed, threads=threads)
    return Tuning(policy, members.parameters_at(search.point), fresh, search, estimator)
