"""The tasks, and the episodes on which every policy is scored."""

from typing import NamedTuple

from degrade_env.envs.registration import ENVIRONMENTS, EPISODE_STEPS, PAIR_FAMILY_ID
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.presets import PRESETS
from degrade_env.model.system import System
from degrade_env.model.system_lists import held_out_pairs
from degrade_env.simulation.simulator import Simulator
from degrade_env.support import checks
from degrade_env.support.checks import InputError

# The tasks of one system each: their names, which are their presets', and their environments.
TASKS = {preset: env_id for env_id, preset in ENVIRONMENTS.items() if preset}
PAIR_FAMILY = "pair-family"
NAMED_TASKS = TASKS | {PAIR_FAMILY: PAIR_FAMILY_ID}
ANY_SYSTEM = "degrade_env/System-v0"
# The seed of the default episodes. Its value is arbitrary, but the shipped references depend on it.
EVALUATION_SEED = 20_200_501
# These put a good policy's cost within about 0.02%, in seconds.
DEFAULT_EPISODES = 2_000
# On each of the family's 16 test systems, for about the same precision of their mean.
_FAMILY_EPISODES = 200
# A run is a whole episode, lengthened where parts last so long that it would hold fewer cycles.
_FEWEST_LIVES = 10
# Runs without cycles are several times as long, and steadier the more slots there are. So such a
# task divides the default episodes by its slots, down to this many.
_FEWEST_EPISODES = 50


class Task(NamedTuple):
    """For the pair family, `system` is the first of its test list."""

    name: str
    system: System

    @property
    def is_shipped(self) -> bool:
        """Whether the task's reference scores come with the library."""
        return self.name in NAMED_TASKS

    @property
    def env_id(self) -> str:
        return NAMED_TASKS.get(self.name, ANY_SYSTEM)

    @property
    def episodes(self) -> int:
        if self.name == PAIR_FAMILY:
            return _FAMILY_EPISODES
        if not self.system.renews_parts:
            return DEFAULT_EPISODES
        return max(_FEWEST_EPISODES, DEFAULT_EPISODES // self.system.size)

    def simulator(self, described: bool = False) -> Simulator:
        """A simulator on common random numbers. `described` adds the system to observations."""
        horizon = max(EPISODE_STEPS, round(_FEWEST_LIVES * self.system.life))
        return Simulator(self.system, horizon, whole_cycles=True, common=True, described=described)


def load_task(task: SystemLike) -> Task:
    """A task by its name or its environment's id, or any system as one."""
    if isinstance(task, str):
        task = {env_id: name for name, env_id in NAMED_TASKS.items()}.get(task, task)
        if task == PAIR_FAMILY:
            return Task(PAIR_FAMILY, held_out_pairs()[0])
    try:
        system = load_system(task)
    except InputError as error:
        if not str(error).startswith("unknown system"):
            raise
        raise InputError(f"{checks.unknown('task', task, NAMED_TASKS)}, or a system file") from None
    # A system that equals a preset is that named task, however it was given.
    for name in TASKS:
        if PRESETS[name] == system:
            return Task(name, system)
    is_path = not isinstance(task, System) and not hasattr(task, "keys")
    return Task(str(task) if is_path else "custom", system)
