"""A threshold policy that is tuned again as the hidden rates become known."""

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

# An episode tunes several times, so each search takes few rounds.
QUICK_ZOOM = functools.partial(Zoom, rounds=5, batch_size=12)

_controller = functools.lru_cache(maxsize=64)(ThresholdPolicy.controller)


class Memory(NamedTuple):
    """What the policy remembers of one episode."""

    steps: int
    policy: ThresholdPolicy


class AdaptivePolicy:
    """(L, M), tuned under the prior and then under the posterior at each step of `retune_at`.

    The posterior's width falls as 1/√n, so the default schedule tunes whenever it has halved.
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

    # Each episode tunes for seconds, so `evaluate` runs few unless it is asked for more.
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
        assert learner is not None
        self._learner = learner
        self._family = load_family("threshold", self._system, imbalance)
        self._retune_at = {checks.count("retune_at", step) for step in retune_at}
        self._budget = budget
        self._rate_draws = rate_draws
        self._seed = resolve_seed(seed)
        self._estimator = estimator
        self._first = self._tune(
            np.array(self._system.rates), np.array(self._system.rate_uncertainty), 0
        )

    def predict(
        self,
        observation: ArrayLike,
        state: Sequence[Memory] | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Any, list[Memory]]:
        """The action for an observation, or for each of a batch, and the new state."""
        system = self._system
        seen = np.atleast_2d(np.asarray(observation, np.float64))
        layout = layout_of(system)
        if seen.shape[1:] != (layout.width,):
            raise InputError(f"an observation must hold {layout.width} numbers")
        starts = np.broadcast_to(state is None or np.asarray(episode_start, bool), len(seen))
        rates = seen[:, layout.rate_means]
        deviations = seen[:, layout.rate_deviations]
        actions = np.empty(len(seen), np.int64)
        memories = []
        for episode, starting in enumerate(starts.tolist()):
            if starting or state is None:
                self._require_prior(deviations[episode])
                steps = 0
                policy = self._first
            else:
                steps = state[episode].steps + 1
                policy = state[episode].policy
            if steps in self._retune_at:
                policy = self._tune(rates[episode], deviations[episode], steps)
            control = _controller(policy, system)
            actions[episode] = control(seen[episode, None])[0]
            memories.append(Memory(steps, policy))
        return actions if np.ndim(observation) == 2 else int(actions[0]), memories

    def _tune(self, rates: Floats, deviations: Floats, steps: int) -> ThresholdPolicy:
        if CONJUGATE_POSTERIOR.takes(self._system):
            belief = conjugate_belief(self._system, self._learner, rates, steps)
        else:
            # The filter's covariance depends on all that has happened, and only this is shown.
            belief = Belief(rates, np.diag(deviations**2))
        box = BlackBox(
            self._system,
            self._family,
            rate_draws=self._rate_draws,
            belief=belief,
            estimator=self._estimator,
        )
        policy = self._family.policy_at(
            box.search(QUICK_ZOOM, self._budget, self._seed + steps).point
        )
        assert isinstance(policy, ThresholdPolicy)
        return policy

    def _require_prior(self, deviations: Floats) -> None:
        prior = np.linalg.norm(posterior_root(self._learner, 0), axis=1) / self._system.interval
        if not np.allclose(deviations, prior, rtol=1e-4, atol=0):
            raise InputError(
                "this observation is not the start of an episode of this system: "
                "call predict(observation, state) with the state that the last call returned"
            )
