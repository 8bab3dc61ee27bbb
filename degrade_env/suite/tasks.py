"""The tasks, and the episodes on which every policy is scored."""

from typing import NamedTuple

from degrade_env.envs.registration import ENVIRONMENTS, EPISODE_STEPS
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.presets import PRESETS
from degrade_env.model.system import System
from degrade_env.simulation.simulator import Simulator
from degrade_env.support import checks
from degrade_env.support.checks import InputError

# Each task's name, which is its preset's, and its environment.
TASKS = {preset: env_id for env_id, preset in ENVIRONMENTS.items() if preset}
ANY_SYSTEM = "degrade_env/System-v0"
EVALUATION_SEED = 20_200_501
DEFAULT_EPISODES = 2_000
# A run is a whole episode, lengthened where parts last so long that it would hold fewer cycles.
_FEWEST_LIVES = 10
# Runs without cycles are several times as long, and steadier the more slots there are.
_FEWEST_EPISODES = 50


class Task(NamedTuple):
    name: str
    system: System

    @property
    def is_shipped(self) -> bool:
        return self.name in TASKS

    @property
    def env_id(self) -> str:
        return TASKS.get(self.name, ANY_SYSTEM)

    @property
    def episodes(self) -> int:
        if not self.system.renews_parts:
            return DEFAULT_EPISODES
        return max(_FEWEST_EPISODES, DEFAULT_EPISODES // self.system.size)

    def simulator(self) -> Simulator:
        horizon = max(EPISODE_STEPS, round(_FEWEST_LIVES * self.system.life))
        return Simulator(self.system, horizon, whole_cycles=True, common=True)


def load_task(task: SystemLike) -> Task:
    """A task by its name or its environment's id, or any system as one."""
    if isinstance(task, str):
        task = {env_id: name for name, env_id in TASKS.items()}.get(task, task)
    try:
        system = load_system(task)
    except InputError as error:
        if not str(error).startswith("unknown system"):
            raise
        raise InputError(f"{checks.unknown('task', task, TASKS)}, or a system file") from None
    named = [name for name in TASKS if PRESETS[name] == system]
    is_path = not isinstance(task, System) and not hasattr(task, "keys")
    return Task(named[0] if named else str(task) if is_path else "custom", system)
