"""Getting and setting an attribute of one copy in a vector environment.

Gymnasium and Stable-Baselines3 expect each copy to be an environment object, whose attributes they
reach by `get_attr` and `set_attr`. Our copies are only entries in shared arrays, so this module
answers in their place. `envs` is the vector environment, and `index` is a copy's number in it.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

from degrade_env.support.checks import InputError

# How to get each attribute whose value for one copy is not that of the whole environment.
_OWN: dict[str, Callable[[Any, int], Any]] = {
    "system": lambda envs, index: envs.system_in(index),
    "true_rates": lambda envs, index: envs.true_rates[index],
    "belief": lambda envs, index: envs.belief_in(index),
    "observation_space": lambda envs, _: envs.single_observation_space,
    "action_space": lambda envs, _: envs.single_action_space,
    "render": lambda envs, index: functools.partial(envs.render_copy, index),
    # `generators` has a (generator, seed) for each copy, or is empty if they share one.
    "np_random": lambda envs, i: envs.generators[i][0] if envs.generators else envs.np_random,
    "np_random_seed": lambda envs, i: (
        envs.generators[i][1] if envs.generators else envs.np_random_seed
    ),
}
# These can be set, but only to one value for all the copies. "system" is in `_OWN` too, since the
# copies of an environment that was made with a list of systems each play one from that list.
_SHARED = ("system", "render_mode", "max_episode_steps")
# These methods act on all the copies at once, and cannot be called on one.
_TOGETHER = ("reset", "step", "get_state", "set_state")


class Copies:
    """`get_attr` and `set_attr` by copy.

    A caller may set a name that the environment lacks. Its values are stored, to be read back, and
    have no effect on the simulation.
    """

    def __init__(self, envs: Any) -> None:
        self._envs = envs
        # The callers' own attributes, by name and then by copy.
        self._assigned: dict[str, dict[int, Any]] = {}

    def get(self, name: str, index: int) -> Any:
        if index in self._assigned.get(name, ()):
            return self._assigned[name][index]
        if name in _TOGETHER:
            raise InputError(f"the copies {name} together: call {name}() on the whole, not on one")
        return _OWN[name](self._envs, index) if name in _OWN else getattr(self._envs, name)

    def set(self, name: str, by_copy: Mapping[int, Any]) -> None:
        """Set an attribute. `by_copy` maps a copy's index to its value."""
        if name in _SHARED:
            first, *others = by_copy.values()
            if len(by_copy) < self._envs.num_envs or any(other != first for other in others):
                raise InputError(
                    f"the copies share one {name}, so give all of them the same. For one each, "
                    'make_vec with systems=[...], or with vectorization_mode="sync"'
                )
            setattr(self._envs, name, first)
        elif name in _OWN or hasattr(self._envs, name):
            # The value would be read back, while the simulation went on with the old one.
            raise InputError(f"{name} cannot be set, as the copies would not follow it")
        else:
            self._assigned.setdefault(name, {}).update(by_copy)
