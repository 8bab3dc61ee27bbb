"""The Gymnasium environment, shared out among the agents of a PettingZoo `ParallelEnv`."""

from typing import Any

from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from degrade_env.envs.common import METADATA
from degrade_env.envs.single import DegradationEnv
from degrade_env.model.files import SystemLike
from degrade_env.model.system import System
from degrade_env.policies.agents.team import Roles
from degrade_env.support import checks
from degrade_env.support.arrays import Observations

ByAgent = dict[str, Any]


class ParallelDegradationEnv(ParallelEnv):  # type: ignore[misc]
    """An agent for each slot and one that reallocates, all with the same reward.

    A slot's agent keeps its part (0), renews it (1) or, under paid inspection, reads it (2). The
    last agent reallocates (1) or does not (0). The reward is minus the step's cost. `Roles` splits
    an observation among the agents, and joins their actions into one row.

    Args:
        local: a slot's agent sees only its own slot's entries, and not the whole observation.
        max_cycles: PettingZoo's name for the steps in an episode. Nothing else ends one, as the
            system carries on after a failure.
        same_spaces: pad the observations and the actions so that all agents have the same spaces,
            and add a one-hot code that tells each agent which it is.
    """

    # `METADATA` holds the render modes and their frame rate.
    metadata = {**METADATA, "name": "degrade_env_v0", "is_parallelizable": True}  # noqa: RUF012

    def __init__(
        self,
        system: SystemLike,
        local: bool,
        max_cycles: int,
        render_mode: str | None,
        same_spaces: bool = False,
    ) -> None:
        self._env = DegradationEnv(system, render_mode)
        self.render_mode = render_mode
        self.max_cycles = checks.count("max_cycles", max_cycles)
        self._steps = 0
        self._roles = Roles(self._env.system, bool(local), bool(same_spaces))
        self.possible_agents = list(self._roles.names)
        self.agents: list[str] = []
        self._make_spaces()

    @property
    def system(self) -> System:
        """The system in play. Assigning another keeps the parts, and applies from the next step."""
        return self._env.system

    @system.setter
    def system(self, system: SystemLike) -> None:
        self._env.system = system
        self._make_spaces()

    def _make_spaces(self) -> None:
        roles = self._roles
        low, high = self._env.engine.dynamics.observation_bounds
        self.state_space = spaces.Box(low, high)
        self.observation_spaces = {
            name: spaces.Box(*ends) for name, ends in roles.bounds(low, high).items()
        }
        self.action_spaces: ByAgent = {
            name: spaces.Discrete(count) for name, count in roles.choices.items()
        }

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[ByAgent, ByAgent]:
        # PettingZoo's API test requires that an option named "options" be passed over.
        options = {key: value for key, value in (options or {}).items() if key != "options"}
        self._state, info = self._env.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        self._steps = 0
        return self._roles.split(self._state), {agent: dict(info) for agent in self.agents}

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        agents = self.agents
        if not agents:
            raise ResetNeeded("no episode is under way: call reset() before step()")
        self._state, reward, _, _, info = self._env.step(self._roles.join(actions))
        self._steps += 1
        is_over = self._steps >= self.max_cycles
        if is_over:
            # PettingZoo marks the end of an episode by an empty list of agents.
            self.agents = []
        rewards = dict.fromkeys(agents, reward)
        terminated = dict.fromkeys(agents, False)
        truncated = dict.fromkeys(agents, is_over)
        infos = {agent: dict(info) for agent in agents}
        return self._roles.split(self._state), rewards, terminated, truncated, infos

    def state(self) -> Observations:
        """The whole observation, before it is split. It shows nothing that the system hides."""
        self._env.require_reset("state()")
        return self._state.copy()

    def render(self) -> Any:
        return self._env.render()
