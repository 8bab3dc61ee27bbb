"""The tasks of the RL benchmark, and the episodes on which every policy is scored.

A *task* is a system on which a user's policy is compared with *references*: the tuned built-in
rules, and the solver's policy. A *preset* is a built-in system with a name. The *pair family* is
one task of many two-slot systems, with a list to train on and a held-out list to be tested on.
"""

from typing import NamedTuple

from degrade_env.envs.registration import ENVIRONMENTS, EPISODE_STEPS, PAIR_FAMILY_ID
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.presets import PRESETS
from degrade_env.model.system import System
from degrade_env.model.system_lists import held_out_pairs
from degrade_env.simulation.simulator import Simulator
from degrade_env.support import checks
from degrade_env.support.checks import InputError

# The tasks of one system each: from the preset's name to the id of its Gymnasium environment.
TASKS = {preset: env_id for env_id, preset in ENVIRONMENTS.items() if preset}
PAIR_FAMILY = "pair-family"
NAMED_TASKS = TASKS | {PAIR_FAMILY: PAIR_FAMILY_ID}
# The one environment that has no preset, and takes its system from the caller.
ANY_SYSTEM = "degrade_env/System-v0"
# The seed of the default episodes. Its value is arbitrary, but the shipped references depend on it.
EVALUATION_SEED = 20_200_501
# So many episodes estimate a good policy's cost to about 0.02%, and take seconds.
DEFAULT_EPISODES = 2_000
# The episodes on each of the pair family's 16 test systems. Their mean is about as precise.
_FAMILY_EPISODES = 200
# A scored episode has the environment's EPISODE_STEPS, or this many of the system's lives if that
# is longer, so that it holds several cycles.
_FEWEST_LIVES = 10
# Where parts are renewed singly (`renews_parts`), runs have no cycles. They are then several times
# as long, and steadier the more slots there are. So such a task divides the default episodes by its
# slots, down to this many.
_FEWEST_EPISODES = 50


class Task(NamedTuple):
    """A system to score policies on. For the pair family, it is the first of the held-out list."""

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
        """A simulator on common random numbers. Its runs finish the cycle that they end in.

        With `described`, observations end with the system's drifts, spreads, prices and failure
        level, for a policy that was trained on many systems.
        """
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
    # What has `keys` is a mapping of a system's fields.
    is_path = not isinstance(task, System) and not hasattr(task, "keys")
    return Task(str(task) if is_path else "custom", system)
