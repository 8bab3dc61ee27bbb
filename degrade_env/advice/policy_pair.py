"""The two policies behind a piece of advice: one that may reallocate, and a baseline that does not.

Each is a `Choice`: a policy with its cost per unit of time. A `Chooser` finds one by solving or
tuning. It is slow to import, so it is loaded only if one of the two is missing from the cache.
"""

import functools
from typing import TYPE_CHECKING, NamedTuple

from degrade_env.advice.choices import AdviceCache, Choice, cache_key
from degrade_env.advice.savings import NO_MARGINS, FitMargins, fit_margins
from degrade_env.advice.uncertainty import predictive_system, with_shrunk_variances
from degrade_env.model.acting.decision import without_standing_cost
from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy
from degrade_env.support.files.storage import PathLike
from degrade_env.support.progress import Progress

if TYPE_CHECKING:
    from degrade_env.advice.choosing import Chooser


class AdviceSettings(NamedTuple):
    """The arguments of `advise` that hold for every price of a failure and every vehicle.

    Attributes:
        policy: the user's, or its file. With None, the best one is sought.
        memory: the cache of the policies that have been found.
        seed: for every tuning and simulation.
        threads: for the simulations. None means every core.
    """

    policy: BuiltInPolicy | PathLike | None
    memory: AdviceCache
    seed: int
    threads: int | None


class PolicyPair(NamedTuple):
    """The policies that advice chooses between. The saving is the difference of their costs.

    Attributes:
        nominal: the system that both were made for, without any cost that no policy can change.
        reallocating: the best policy that may reallocate, or the user's.
        baseline: the best policy that never reallocates.
        is_given: whether `reallocating` is the user's, which is followed even if it is dearer.
        fit_margins: how far the error of a fitted system may put the cost and the saving off, as
            the ends of 95% intervals.
    """

    nominal: System
    reallocating: Choice
    baseline: Choice
    is_given: bool
    fit_margins: FitMargins = NO_MARGINS

    @property
    def best(self) -> Choice:
        """The policy that the advice follows."""
        if self.is_given or self.reallocating.cost < self.baseline.cost:
            return self.reallocating
        return self.baseline


def choose_policies(
    system: System,
    has_history: bool,
    settings: AdviceSettings,
    progress: Progress,
    neighbour: PolicyPair | None = None,
) -> PolicyPair:
    """The pair for a system, which is worked out only once for each `settings.memory`.

    Args:
        has_history: whether the parts' earlier readings are known, so that a policy may use them.
        neighbour: the pair for the same system at another price of a failure, if the advice has
            tried one already. It shows where to search.
    """
    compute = functools.partial(_choose, system, has_history, settings, progress, neighbour)
    return settings.memory.once((system, has_history), compute)


def _choose(
    system: System,
    has_history: bool,
    settings: AdviceSettings,
    progress: Progress,
    neighbour: PolicyPair | None,
) -> PolicyPair:
    # The price of reading every slot at each inspection changes no decision. It is left out here,
    # and `deciding.py` adds it to the cost that is reported.
    stated = without_standing_cost(system)
    if settings.policy is None:
        # A short log says little of the variances, so they are shrunk toward what is usual. Then
        # the fit's uncertainty becomes extra noise in a system whose parameters count as known.
        nominal = predictive_system(with_shrunk_variances(stated))
        given = None
        uses_history = has_history
    else:
        from degrade_env.advice.saved_policies import load_given

        # A policy that the user gives was made for the system as it is stated.
        nominal = stated.replace(rate_uncertainty=None, evidence=None)
        given = load_given(settings.policy, nominal)
        uses_history = given.policy.has_memory

    source = _CachedChooser(nominal, uses_history, settings, progress)
    baseline = source.never_reallocating(neighbour.baseline if neighbour else None)
    if given is None:
        reallocating = source.reallocating(neighbour.reallocating if neighbour else None)
    else:
        reallocating = source.given(given.name, given.policy, given.digest)
    policies = PolicyPair(nominal, reallocating, baseline, is_given=given is not None)
    # Only a system that was fitted to a log has `evidence`, and so an error of the fit.
    if stated.evidence is None:
        return policies
    fitted = with_shrunk_variances(stated)
    # The policies that were made for `nominal` are simulated on plausible draws from `fitted`.
    margins = fit_margins(fitted, nominal, policies.best, baseline, settings.seed)
    return policies._replace(fit_margins=margins)


class _CachedChooser:
    """The methods of a `Chooser`, each of which looks in the cache first.

    A search starts from the neighbour's `contenders`, which are the tuned parameters of its best
    families. They bear on the answer, and so are part of the key.
    """

    def __init__(
        self, system: System, uses_history: bool, settings: AdviceSettings, progress: Progress
    ) -> None:
        self._system = system
        self._uses_history = uses_history
        self._settings = settings
        self._progress = progress
        self._memory = settings.memory

    def never_reallocating(self, neighbour: Choice | None) -> Choice:
        key = self._key("unmoved", neighbour.contenders if neighbour else {})
        return self._memory.choice(key, lambda: self._chooser().never_reallocating(neighbour))

    def reallocating(self, neighbour: Choice | None) -> Choice:
        key = self._key("moving", neighbour.contenders if neighbour else {})
        return self._memory.choice(key, lambda: self._chooser().reallocating(neighbour))

    def given(self, name: str, policy: BuiltInPolicy, digest: str | None) -> Choice:
        # Only a file has a digest by which to know the policy again.
        key = None if digest is None else self._key(name, digest)
        return self._memory.choice(key, lambda: self._chooser().given(name, policy), policy)

    def _key(self, *details: object) -> str | None:
        """The cache's key; or None under a user's own law of wear, which no key can describe."""
        if not isinstance(self._system.law, str):
            return None
        return cache_key(self._system, self._uses_history, self._settings.seed, *details)

    def _chooser(self) -> "Chooser":
        from degrade_env.advice.choosing import Chooser

        settings = self._settings
        return Chooser(
            self._system, self._uses_history, settings.seed, settings.threads, self._progress
        )
