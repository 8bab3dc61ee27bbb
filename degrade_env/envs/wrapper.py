"""An environment that drives itself with a threshold policy."""

from typing import Any, SupportsFloat

import gymnasium
from gymnasium.utils import RecordConstructorArgs

from degrade_env.envs.single import DegradationEnv
from degrade_env.model.system import System
from degrade_env.policies.base import Controller
from degrade_env.policies.rules.threshold import ThresholdPolicy
from degrade_env.support.checks import InputError


class ThresholdWrapper(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Take the action of `ThresholdPolicy(reallocate_above, replace_at, imbalance)` each step.

    `step()` needs no action and ignores one that is given; `info["action"]` is the one taken.
    The policy reads the environment itself, so observation wrappers beneath do not disturb it.
    The imbalance is the largest or the mean of the gaps between all pairs of slots.

    Args:
        env: a single environment of this library's, under any wrappers.
        reallocate_above: L, the imbalance of wear above which to reallocate.
        replace_at: M, the wear at which to replace.
        imbalance: φ, which L limits: "max-gap" or "mean-gap".
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        reallocate_above: float,
        replace_at: float,
        imbalance: str = "max-gap",
    ) -> None:
        if not isinstance(env.unwrapped, DegradationEnv):
            raise InputError(f"ThresholdWrapper needs a single degrade_env environment, not {env}")
        self.policy = ThresholdPolicy(reallocate_above, replace_at, imbalance)
        # Gymnasium records the arguments, to make the wrapper again from an environment's spec.
        RecordConstructorArgs.__init__(self, **vars(self.policy))
        gymnasium.Wrapper.__init__(self, env)
        # Gymnasium needs an action space, so this one has a single action, which is ignored.
        self.action_space = gymnasium.spaces.Discrete(1)
        self._core = env.unwrapped
        # The policy as a function of observations, with the system that it was made for.
        self._control: tuple[System, Controller] | None = None

    def __getstate__(self) -> dict[str, Any]:
        # A copy or a pickle leaves out the controller, which its next step makes again.
        return {**vars(self), "_control": None}

    def step(self, action: Any = None) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        # An environment may play another system in each episode. `lane_of(0)` gives the engine that
        # is stepping its one copy, and that copy's position in the engine's block.
        engine, _ = self._core.engine.lane_of(0)
        if self._control is None or self._control[0] is not engine.system:
            self._control = engine.system, self.policy.env_controller(engine.system)
        # The readings are [slot, copy], so their transpose is a batch of one observation.
        seen: Any = engine.block.readings.T
        if len(engine.estimates):
            # The policy also needs the posterior of hidden rates or, under paid inspection, the
            # wear's standard deviations. The slice drops any of the system's numbers that
            # `observe_system` appends to an observation.
            seen = engine.observe()[:, : engine.dynamics.layout.width]
        chosen: Any = self._control[1](seen)[0]
        # Where parts are renewed singly, an action is a row and not one integer.
        chosen = chosen if chosen.ndim else int(chosen)
        observation, reward, terminated, truncated, info = self.env.step(chosen)
        return observation, reward, terminated, truncated, {**info, "action": chosen}
