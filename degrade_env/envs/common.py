"""What the single and the vector environment share."""

import dataclasses
from typing import Any

from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded

from degrade_env.model.dynamics import Action
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.lanes import Lanes
from degrade_env.model.system import System
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}


class LaneEnvironment:
    """The part of an environment that does not depend on how many lanes it has."""

    system: System
    render_mode: str | None
    _spec: EnvSpec | None = None

    def _set_up(self, system: SystemLike | None, count: int, render_mode: str | None) -> None:
        if system is None:
            raise InputError("System-v0 needs system=, a System or the path of a system file")
        if render_mode is not None:
            checks.one_of("render_mode", render_mode, METADATA["render_modes"])
        self.system = load_system(system)
        self.render_mode = render_mode
        self._lanes = Lanes(self.system, count)
        self._action_prices = self.system.costs.by_action
        self._started = False

    def _spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        return spaces.Box(*self._lanes.observation_bounds), spaces.Discrete(len(Action))

    def _true_rates(self) -> Floats:
        self._require_reset("reading true_rates")
        return self._lanes.drift / self.system.interval

    def _require_reset(self, what: str) -> None:
        if not self._started:
            raise ResetNeeded(f"call reset() before {what}")

    def _render_lane(self, lane: int, action: int, failed: bool) -> Any:
        # Training runs should not pay for loading the drawing library.
        from degrade_env.envs import rendering

        self._require_reset("render()")
        scene = rendering.Scene(
            self.system, self._lanes.wear[lane], self._lanes.steps, Action(action), failed
        )
        return rendering.as_text(scene) if self.render_mode == "ansi" else rendering.as_image(scene)

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        # A path or an array among the arguments would break `to_json`; a System does not.
        if spec is not None and not isinstance(spec.kwargs.get("system", ""), str):
            spec = dataclasses.replace(spec, kwargs={**spec.kwargs, "system": self.system})
        self._spec = spec
