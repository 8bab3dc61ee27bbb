"""Which systems an environment may play, and the box that holds their observations.

A *box* here is two rows: the lowest and the highest value of each entry of an observation. A
system's `Dynamics` has its `layout`, which says where the readings, the hidden rates' posterior and
the ages lie in an observation, and its `bounds`, the box to which the engine clips those entries.
Its `observation_bounds` also cover any entries after those, which give the system's own numbers.

`System-v0` is the general environment. Every other has its system or systems built in.
"""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from degrade_env.model.ageing import factor_at
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.system import System
from degrade_env.model.system_lists import SYSTEM_LISTS
from degrade_env.simulation.engine import Dynamics
from degrade_env.simulation.tally import cost_keys
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError

# A system's own box reaches far into the tails, so a somewhat smaller one can serve it too. These
# numbers, all chosen by judgement, say which values are too usual to be clipped.
# Hidden rates are usual within this many standard deviations of their prior's mean.
_USUAL_RATE_SCORE = 4.0
# Ages are usual up to the life of a part whose factor has this normal score: only 2% are slower.
_SLOW_FACTOR_SCORE = -2.0
# Ages up to this share of the box's greatest are always usual. So are readings down to this share
# of its lowest, which is negative if Wiener noise or a reading error can take one under 0.
_USUAL_SHARE_OF_BOX = 0.5

SystemsLike = Sequence[SystemLike] | str


def load_systems(system: SystemLike | None, systems: SystemsLike | None) -> tuple[System, ...]:
    """From an environment's two arguments, of which exactly one must be given."""
    if systems is None:
        if system is None:
            raise InputError(
                "System-v0 needs system=, a System or the path of a system file; or systems=, a "
                "list of them"
            )
        return (load_system(system),)
    if system is not None:
        raise InputError("give system= or systems=, not both. Only System-v0 has neither already")
    if isinstance(systems, str):
        return SYSTEM_LISTS[checks.one_of("list of systems", systems, SYSTEM_LISTS)]()
    if isinstance(systems, Mapping) or not isinstance(systems, Iterable):
        raise InputError("systems must be a list of systems. For just one, give system=")
    loaded = tuple(map(load_system, systems))
    if not loaded:
        raise InputError("systems must list at least one system")
    return loaded


def require_same_interface(first: Dynamics, other: Dynamics, subject: str, remedy: str) -> None:
    """One agent can play two systems only if it sees and does the same kinds of thing in both."""
    if first.layout.width != other.layout.width or first.system.size != other.system.size:
        raise InputError(
            f"{subject} would change the observation from {first.layout.width} numbers for "
            f"{first.system.size} slots to {other.layout.width} for {other.system.size}. {remedy}"
        )
    if first.layout != other.layout:
        raise InputError(f"{subject} would change what the observation's numbers mean. {remedy}")
    if first.system.renewal != other.system.renewal:
        raise InputError(f"{subject} has other actions. {remedy}")
    # The kinds of cost differ only if one system has a price for inspection and the other has none.
    if cost_keys(first.system) != cost_keys(other.system):
        raise InputError(f"{subject} has other actions or costs, by costs.inspect. {remedy}")


def box_for(choices: Sequence[Dynamics]) -> Any:
    """Two rows: the lowest and the highest observation of any of these systems."""
    lows, highs = zip(*(dynamics.observation_bounds for dynamics in choices), strict=True)
    return np.array([np.min(lows, axis=0), np.max(highs, axis=0)])


def keep_within(declared: Floats, dynamics: Dynamics) -> Floats:
    """Fit a newly assigned system into the `declared` box, and return the box that holds from now.

    `declared` is the environment's observation space. Vector environments, wrappers and agents have
    copied it, and do not look again. So if it holds the system's usual values, it stays, and
    `dynamics.bounds` is narrowed in place. Otherwise it is widened, with a warning.
    """
    needed = box_for([dynamics])
    low, high = _usual_range(dynamics)
    if (declared[0] <= low).all() and (declared[1] >= high).all():
        # Entries past the layout's width describe the system. They are constant, and not clipped.
        dynamics.bounds[:] = dynamics.bounds.clip(*declared[:, : dynamics.layout.width])
        return declared
    warnings.warn(
        "this system's observations do not fit the observation_space that was declared, so it is "
        "now wider. A vector environment, wrapper or agent that was made before still has the old "
        "one. To declare a space that holds several systems, make System-v0 with systems=[...]",
        stacklevel=3,
    )
    return np.array([np.minimum(declared[0], needed[0]), np.maximum(declared[1], needed[1])])


def _usual_range(dynamics: Dynamics) -> tuple[Floats, Floats]:
    """A system's box without its far tails."""
    system = dynamics.system
    layout = dynamics.layout
    low, high = box_for([dynamics])
    # The lowest reading is 0 or negative, so this brings it nearer to 0.
    low[layout.readings] *= _USUAL_SHARE_OF_BOX
    if system.rate_uncertainty is not None:
        reach = _USUAL_RATE_SCORE * np.array(system.rate_uncertainty)
        low[layout.rate_means] = np.minimum(np.array(system.rates) - reach, 0)
        high[layout.rate_means] = np.array(system.rates) + reach
        # A posterior's standard deviation starts at the prior's.
        high[layout.rate_deviations] = system.rate_uncertainty
    if layout.has_ages:
        # Factors are lognormal, with the mean 1 and the variation `part_variation`.
        slow_factor = factor_at(_SLOW_FACTOR_SCORE, system.part_variation)
        # The age at which so slow a part fails, and one more interval in the fastest slot.
        slow_life = system.curve.age_at(system.failure_level / slow_factor) + system.drift.max()
        box_ages = high[layout.ages]
        high[layout.ages] = np.clip(slow_life, _USUAL_SHARE_OF_BOX * box_ages, box_ages)
    return low, high
