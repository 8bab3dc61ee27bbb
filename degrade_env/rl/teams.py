"""The way in to the PettingZoo environment. PettingZoo is needed only when it is called."""

from typing import TYPE_CHECKING

from degrade_env.envs.registration import ENVIRONMENTS, EPISODE_STEPS
from degrade_env.model.files import SystemLike
from degrade_env.policies.agents.team import Team as Team
from degrade_env.support.installation import require_extra

if TYPE_CHECKING:
    from degrade_env.rl.parallel import ParallelDegradationEnv


def parallel_env(
    system: SystemLike,
    *,
    local: bool = False,
    same_spaces: bool = False,
    max_cycles: int = EPISODE_STEPS,
    render_mode: str | None = None,
) -> "ParallelDegradationEnv":
    """A PettingZoo `ParallelEnv`, with the agents slot_0, slot_1, … and reallocator.

    All of them get the Gymnasium environment's reward, and `state()` is its observation.

    Args:
        system: a `System`, a preset's name or id, or the path of a system file.
        local: show a slot's agent only its own slot's entries, and not the whole observation.
        same_spaces: give all the agents one observation space and one action space, so that they
            can share a network. Each sees its slot's entries, the whole, and a code of its role.
        max_cycles: the steps after which an episode is truncated.
        render_mode: "ansi" or "rgb_array".
    """
    require_extra("pettingzoo", "pettingzoo")
    from degrade_env.rl.parallel import ParallelDegradationEnv

    if isinstance(system, str):
        # An environment's id stands for its preset. Any other text is a preset's name or a path.
        system = ENVIRONMENTS.get(system) or system
    return ParallelDegradationEnv(system, local, max_cycles, render_mode, same_spaces)
