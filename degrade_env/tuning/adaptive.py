"""A threshold policy that is tuned again as the hidden rates become known.

At set steps of an episode, (L, M) is chosen to minimise the long-run cost averaged over the rates'
present posterior, of which each replication takes B draws. Sun, Ye and Zhu (2020) average in this
way for unknown rates. The policy does nothing for the sake of learning faster: its learning is
passive. It replaces when a part's wear reaches M, and otherwise reallocates when the imbalance φ
exceeds L. That is the largest of the gaps between pairs of slots, or their mean.

The environment updates the posterior, and shows each rate's mean and standard deviation in the
observation. The `learner` holds the constants of that update.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from degrade_env.evaluation.simulated import resolve_seed
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.methods import ADAPTIVE_TUNING, CONJUGATE_POSTERIOR
from degrade_env.model.observation import layout_of
from degrade_env.model.wear.belief import Belief, conjugate_belief, make_learner, posterior_root
from degrade_env.policies.rules.threshold import ThresholdPolicy
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.tuning.black_box import BlackBox
from degrade_env.tuning.catalogue import load_family
from optimizers.methods.zoom.optimizer import Zoom

# `Zoom` is this project's optimizer for noisy costs. An episode tunes several times, so each search
# takes few rounds. The numbers are by judgement.
QUICK_ZOOM = functools.partial(Zoom, rounds=5, batch_size=12)

# The controller of a (policy, system), cached because `predict` needs it at every step.
_controller = functools.lru_cache(maxsize=64)(ThresholdPolicy.controller)

# An observation is in single precision, so it matches the prior only to within rounding.
_PRIOR_TOLERANCE = 1e-4


class Memory(NamedTuple):
    """What the policy remembers of one episode: the steps so far, and the latest thresholds."""

    steps: int
    policy: ThresholdPolicy


class AdaptivePolicy:
    """(L, M), tuned under the prior and then under the posterior at each step of `retune_at`.

    After n steps the posterior's width is about proportional to 1/√n, so the default schedule tunes
    whenever it has halved.

    The policy has memory: pass the state that `predict` returns back in with the next
    observation, as for a recurrent Stable-Baselines3 agent. `state[i].policy` is episode i's
    present `ThresholdPolicy`.

    Args:
        system: a `System`, a preset's name or the path of a system file.
        imbalance: φ, which L limits: "max-gap" or "mean-gap".
        retune_at: the steps after which it tunes again.
        budget: the replications of each tuning.
        rate_draws: B, the draws of the rates in each of those replications.
        estimator: as for `optimize`.
        seed: the same seed gives the same result.
    """

    # `evaluate` simulates this many episodes by default. They are few, as each tunes for seconds.
    default_runs = 20

    def __init__(
        self,
        system: SystemLike,
        *,
        imbalance: str = "max-gap",
        retune_at: Sequence[int] = (4, 16, 64, 256),
        budget: int = 300,
        rate_draws: int = 8,
        estimator: str = "conditional",
        seed: int | None = None,
    ) -> None:
        self._system = load_system(system)
        ADAPTIVE_TUNING.require(self._system)
        learner = make_learner(self._system)
        # Only a system without hidden rates has no learner, and `require` has refused that.
        assert learner is not None
        self._learner = learner
        self._family = load_family("threshold", self._system, imbalance)
        self._retune_at = {checks.count("retune_at", step) for step in retune_at}
        self._budget = budget
        self._rate_draws = rate_draws
        self._seed = resolve_seed(seed)
        self._estimator = estimator
        prior_means = np.array(self._system.rates)
        prior_deviations = np.array(self._system.rate_uncertainty)
        self._first = self._tune(prior_means, prior_deviations, steps=0)

    def predict(
        self,
        observation: ArrayLike,
        state: Sequence[Memory] | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Any, list[Memory]]:
        """The action for an observation, or for each of a batch, and the new state.

        `episode_start` flags the episodes that begin here. With no `state`, they all do. The policy
        has no random actions, so it ignores `deterministic`.
        """
        observations = np.atleast_2d(np.asarray(observation, np.float64))
        layout = layout_of(self._system)
        if observations.shape[1:] != (layout.width,):
            raise InputError(f"an observation must hold {layout.width} numbers")
        episodes = len(observations)
        earlier = _continued(state, episode_start, episodes)

        actions = np.empty(episodes, np.int64)
        memories = []
        for episode, row in enumerate(observations):
            memory = self._advance(
                earlier[episode], row[layout.rate_means], row[layout.rate_deviations]
            )
            actions[episode] = _controller(memory.policy, self._system)(row[None])[0]
            memories.append(memory)
        if np.ndim(observation) == 2:
            return actions, memories
        return int(actions[0]), memories

    def _advance(self, earlier: Memory | None, rates: Floats, deviations: Floats) -> Memory:
        """An episode's memory at this step, given that of the last step if there was one."""
        if earlier is None:
            self._require_prior(deviations)
            return Memory(steps=0, policy=self._first)
        steps = earlier.steps + 1
        if steps in self._retune_at:
            return Memory(steps, self._tune(rates, deviations, steps))
        return Memory(steps, earlier.policy)

    def _tune(self, rates: Floats, deviations: Floats, steps: int) -> ThresholdPolicy:
        """The best thresholds for rates with these posterior means and standard deviations."""
        if CONJUGATE_POSTERIOR.takes(self._system):
            # The increments are seen exactly, so the posterior is the conjugate normal one. Its
            # covariance follows from the number of steps alone.
            belief = conjugate_belief(self._system, self._learner, rates, steps)
        else:
            # A filter learns the rates, as when readings err or parts age. The covariance depends
            # on all that has happened, and the observation shows only its diagonal. So the rates
            # are taken to be independent.
            belief = Belief(rates, np.diag(deviations**2))
        box = BlackBox(
            self._system,
            self._family,
            rate_draws=self._rate_draws,
            belief=belief,
            estimator=self._estimator,
        )
        search = box.search(QUICK_ZOOM, self._budget, self._seed + steps)
        policy = self._family.policy_at(search.point)
        assert isinstance(policy, ThresholdPolicy)
        return policy

    def _require_prior(self, deviations: Floats) -> None:
        """Refuse to start an episode from an observation in which something has been learnt."""
        # The drifts' covariance is root rootᵀ, so each row's norm is a drift's standard deviation.
        prior_root = posterior_root(self._learner, steps=0)
        prior = np.linalg.norm(prior_root, axis=1) / self._system.interval
        if not np.allclose(deviations, prior, rtol=_PRIOR_TOLERANCE, atol=0):
            raise InputError(
                "this observation is not the start of an episode of this system: "
                "call predict(observation, state) with the state that the last call returned"
            )


def _continued(
    state: Sequence[Memory] | None, episode_start: ArrayLike | None, episodes: int
) -> list[Memory | None]:
    """The memory of each episode that goes on, and None for each that starts now."""
    if state is None:
        return [None] * episodes
    starts = np.broadcast_to(np.asarray(episode_start, bool), episodes).tolist()
    return [None if is_start else state[episode] for episode, is_start in enumerate(starts)]
