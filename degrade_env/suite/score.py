"""What scoring one policy on one task returns.

A *task* is a system on which policies are scored against *reference* policies. Those are the
*heuristics*, which are the built-in rules tuned for the task, and the solver's policy. The solver's
is optimal where an exact method applies. Elsewhere it is the *best known*, and the optimum has only
a lower bound. The task "pair-family" is the exception: a fixed list of two-slot *test systems*.

A *gap* here is how far one cost lies above another, in percent of that other.
"""

from dataclasses import dataclass, field

from degrade_env.evaluation.result import Evaluation

# The labels of a task's limit, and of the solver's policy where that limit is a bound.
OPTIMUM = "optimum"
BOUND = "lower bound"
BEST_KNOWN = "best known"
# A bound says little about any policy if the best known one is over this many percent above it.
LOOSE = 25.0


@dataclass(frozen=True)
class BenchmarkScore:
    """A policy on one task. Costs are long-run, per unit of time, and lower is better.

    Attributes:
        task: its name.
        evaluation: the long-run cost with its interval.
        heuristic: the best of the tuned heuristics.
        difference: the policy's cost minus that heuristic's, on the same episodes.
        difference_interval: 95%.
        limit: "optimum" or "lower bound".
        gap: how far the cost is above that limit, in percent. Above a bound, the true gap to the
            optimum is smaller. `gap_interval` allows for the error of both.
        gap_interval: 95%.
        gaps: for each reference policy, the policy's gap to it in percent and the ends of its
            interval, paired on the same episodes.
        episode_costs: each episode's cost per unit of time.
        seed: that of the episodes.
        stochastic: whether the agent sampled its actions.
        versions: those of the task's environment and of the libraries.
        covers: the policies that the limit holds for.
        baseline: the label in `gaps` of the field's usual baseline, one tuned threshold of wear.
        system_gaps: on "pair-family", the gap in percent on each test system. There, every cost is
            a mean of multiples of the systems' optima, and `gap` is the mean gap.
    """

    task: str
    evaluation: Evaluation
    heuristic: str
    difference: float
    difference_interval: tuple[float, float]
    limit: str
    gap: float
    gap_interval: tuple[float, float]
    gaps: dict[str, tuple[float, float, float]] = field(default_factory=dict, hash=False)
    episode_costs: tuple[float, ...] = field(default=(), repr=False)
    seed: int | None = None
    stochastic: bool = False
    versions: dict[str, str] = field(default_factory=dict, hash=False)
    covers: str = ""
    baseline: str = ""
    system_gaps: tuple[float, ...] = field(default=(), repr=False)

    @property
    def at_most(self) -> float:
        """The most, in percent, that the policy can be above the optimum, at 97.5% confidence."""
        return self.gap_interval[1]

    @property
    def gains(self) -> dict[str, tuple[float, float, float]]:
        """What the policy saves on the usual baseline and on the best heuristic, by their labels.

        Each is a percentage of that one's cost, with the ends of its 95% interval.
        """
        gaps = {label: self.gaps[label] for label in (self.baseline, self.heuristic) if label}
        # A saving is minus a gap, so the ends of its interval change places.
        return {label: (-gap, -high, -low) for label, (gap, low, high) in gaps.items()}

    @property
    def is_loose(self) -> bool:
        """Whether `gap` is mostly the bound's own slack. If so, report `gaps["best known"]`."""
        if BEST_KNOWN not in self.gaps:
            return False
        # This ratio is (cost / bound) / (cost / best known), the best known cost over the bound.
        return (100 + self.gap) / (100 + self.gaps[BEST_KNOWN][0]) > 1 + LOOSE / 100

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.evaluation.warnings
