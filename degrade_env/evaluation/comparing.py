"""Which of some policies is the cheapest, from runs on common random numbers.

Each difference has a paired t interval, and Bonferroni's correction makes them all hold at once.
Costs are per unit of time, and an `Estimate` is the tuple (mean, low, high).

A policy's `Sample` has its `evaluation`, and its `contributions`, which are what is paired. A run
that costs Y in the time T contributes r + (Y − r T) / mean(T), where r = ΣY / ΣT, by the delta
method and after any control variates. With hidden rates it contributes Y / T. Either way, the mean
of the contributions is the policy's cost.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from degrade_env.evaluation.estimates import Sample
from degrade_env.evaluation.pairing import Estimate, paired_difference
from degrade_env.evaluation.precision import relative
from degrade_env.evaluation.result import Evaluation, cost_columns, failure_columns
from degrade_env.evaluation.simulated import Sampler, resolve_seed
from degrade_env.evaluation.wrapped import Staging
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.wear.belief import Belief
from degrade_env.policies.base import Policy
from degrade_env.support.checks import InputError
from degrade_env.support.progress import Progress, progress_of_task, silent

_DIFFERENCE = "difference", "difference_low", "difference_high"


@dataclass(frozen=True, eq=False)
class PolicyComparison:
    """Policies side by side. The intervals of all the differences hold at once, with 95%.

    Attributes:
        table: a row for each name: `cost`, `cost_low`, `cost_high`; `difference` from the first,
            `difference_low`, `difference_high`; and `failure_rate` with its `_low` and `_high`.
        pairs: a row for every two: `policy`, `against`, and the three columns of their difference.
        best: those that no other is surely cheaper than, from the cheapest. Several are a tie.
        evaluations: each policy's own.
        warnings: why the result may not be trusted, and what to do.
    """

    table: pd.DataFrame
    pairs: pd.DataFrame
    best: tuple[str, ...]
    evaluations: dict[str, Evaluation]
    warnings: tuple[str, ...]


def compare_policies(
    system: SystemLike,
    policies: Mapping[str, Policy],
    *,
    method: str = "simulate",
    precision: float | None = None,
    replications: int | None = None,
    horizon: int | None = None,
    rate_draws: int | None = None,
    belief: Belief | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: Progress = silent,
) -> PolicyComparison:
    """Play policies on common random numbers, and give each one's difference from the first.

    The method "simulate" is the conditional estimator over whole cycles. "horizon" is the paper's,
    which counts the failures that occur and stops at the horizon, even within a cycle.

    Args:
        system: a `System`, a preset's name or the path of a system file.
        policies: two or more by name, each of any kind that `evaluate` takes.
        method: "simulate" or "horizon", as in `evaluate`.
        precision: run until each difference's half-width is this share of the first one's cost.
        replications: m, for each policy. With `precision` it is the cap on the work.
        horizon: H, the steps in a run.
        rate_draws: B, the runs in a replication when the rates are hidden.
        belief: draw the rates from this, in place of the system's prior.
        seed: the same seed gives the same result, on any number of threads.
        threads: the default is every core.
        progress: called now and then with the work done and the whole of it.

    Examples:
        >>> rivals = {"paper": de.ThresholdPolicy(5.34, 11.77), "aware": de.SlotAwarePolicy(7, 2.5)}
        >>> de.compare_policies("tire", rivals, seed=0).best
        ('aware',)
    """
    if not isinstance(policies, Mapping) or len(policies) < 2:
        raise InputError('policies must be two or more by name, as in {"old": ..., "new": ...}')
    if not all(isinstance(name, str) for name in policies):
        raise InputError(f"the policies' names must be text, not {list(policies)}")
    system = load_system(system)
    names = list(policies)
    sampler = Sampler(
        system,
        list(policies.values()),
        method,
        horizon,
        rate_draws,
        resolve_seed(seed),
        # An empty staging puts no environment wrappers between the policies and the system.
        Staging(),
        belief=belief,
        threads=threads,
        # Each run meets the same random numbers under every policy.
        common=True,
    )

    def play_one(index: int, name: str, count: int) -> Sample:
        """`count` replications of one policy. Its `index` gives its stretch of the progress."""
        try:
            return sampler.play(
                policies[name], count, progress_of_task(progress, index, len(names))
            )
        except InputError as error:
            raise InputError(f"with the policy {name!r}: {error}") from error

    def play(count: int) -> list[Sample]:
        return [play_one(index, name, count) for index, name in enumerate(names)]

    def width(samples: Sequence[Sample]) -> float:
        """The widest half-width of any difference, as a share of the first policy's cost."""
        widest = max(high - middle for middle, _, high in _differences(samples).values())
        return relative(widest, samples[0].evaluation.cost)

    # This calls `play` once or, with a `precision`, with ever more replications until `width` is
    # within it. It warns if the replications run out first.
    samples, warnings = sampler.repeat(play, width, precision, replications)
    return _comparison(names, samples, warnings)


def _differences(samples: Sequence[Sample]) -> dict[tuple[int, int], Estimate]:
    """Each later policy's cost less each earlier one's, with its interval, by their indices."""
    pair_count = math.comb(len(samples), 2)
    found = {}
    for earlier, later in itertools.combinations(range(len(samples)), 2):
        own = samples[later]
        rival = samples[earlier]
        middle, low, high = paired_difference(own.contributions, rival.contributions, pair_count)
        if own.is_too_short or rival.is_too_short:
            # Pairing cancels noise, but not the bias of runs too short to show the long-run cost.
            # Each policy's own interval allows for its bias, so the difference's must span all
            # the differences that the two intervals allow.
            ours = own.evaluation.interval
            theirs = rival.evaluation.interval
            low, high = min(low, ours[0] - theirs[1]), max(high, ours[1] - theirs[0])
        found[later, earlier] = middle, low, high
    return found


def _comparison(
    names: list[str], samples: Sequence[Sample], warnings: tuple[str, ...]
) -> PolicyComparison:
    evaluations = {name: sample.evaluation for name, sample in zip(names, samples, strict=True)}
    differences = _differences(samples)
    # The first policy's difference from itself is exactly 0.
    rows = [
        _row(sample.evaluation, differences.get((index, 0), (0.0, 0.0, 0.0)))
        for index, sample in enumerate(samples)
    ]
    pairs = [(names[own], names[rival], *found) for (own, rival), found in differences.items()]
    # A policy is beaten if the whole interval of some difference says that it is the dearer.
    beaten = {own for own, _, _, low, _ in pairs if low > 0}
    beaten |= {rival for _, rival, _, _, high in pairs if high < 0}
    by_cost = sorted(names, key=lambda name: evaluations[name].cost)
    for name, result in evaluations.items():
        warnings += tuple(f"about {name}: {warning}" for warning in result.warnings)
    return PolicyComparison(
        table=pd.DataFrame(rows, index=pd.Index(names, name="policy")),
        pairs=pd.DataFrame(pairs, columns=["policy", "against", *_DIFFERENCE]),
        best=tuple(name for name in by_cost if name not in beaten),
        evaluations=evaluations,
        warnings=warnings,
    )


def _row(result: Evaluation, difference: Estimate) -> dict[str, float]:
    differing = dict(zip(_DIFFERENCE, difference, strict=True))
    return cost_columns(result) | differing | failure_columns(result)
