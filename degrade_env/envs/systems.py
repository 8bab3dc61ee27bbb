"""Which systems an environment may play, and the box that holds their observations."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.system import System
from degrade_env.model.system_lists import SYSTEM_LISTS
from degrade_env.simulation.engine import Dynamics
from degrade_env.simulation.tally import cost_keys
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError

# A box's bounds lie 3.5 to 10 standard deviations out. One that reaches this share of the way to
# them clips only rare values. It is a round number, chosen by judgement.
_LEAST_REACH = 0.5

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
    loaded = tuple(map(load_system, checks.listed("systems", systems)))
    if not loaded:
        raise InputError("systems must list at least one system")
    return loaded


def require_same_interface(first: Dynamics, other: Dynamics, subject: str, remedy: str) -> None:
    """One agent can play two systems only if it sees and does the same kinds of thing in both."""
    if first.layout != other.layout:
        raise InputError(
            f"{subject} would change the observation from {first.layout.width} numbers for "
            f"{first.system.size} slots to {other.layout.width} for {other.system.size}. {remedy}"
        )
    has_same_renewal = first.system.renewal == other.system.renewal
    if not (has_same_renewal and cost_keys(first.system) == cost_keys(other.system)):
        raise InputError(f"{subject} has other actions. {remedy}")


def box_for(choices: Sequence[Dynamics]) -> Any:
    """Two rows: the lowest and the highest observation of any of these systems."""
    lows, highs = zip(*(dynamics.observation_bounds for dynamics in choices), strict=True)
    return np.array([np.min(lows, axis=0), np.max(highs, axis=0)])


def keep_within(declared: Floats, dynamics: Dynamics) -> Floats:
    """Fit a newly assigned system into the `declared` box, and return the box that holds from now.

    Vector environments, wrappers and agents have copied the declared box, and do not look again.
    So it stays, and clips, if that loses only rare values. If it cannot, they are warned of.
    """
    needed = box_for([dynamics])
    layout = dynamics.layout
    share = np.ones(needed.shape)
    share[:, : layout.width] = _LEAST_REACH
    # A failed part must show as one.
    share[1, layout.readings] = 1.0
    low, high = share * needed
    if (declared[0] <= low).all() and (declared[1] >= high).all():
        dynamics.bounds[:] = dynamics.bounds.clip(*declared[:, : layout.width])
        return declared
    warnings.warn(
        "this system's observations do not fit the observation_space that was declared, so it is "
        "now wider. A vector environment, wrapper or agent that was made before still has the old "
        "one. To declare a space that holds several systems, make System-v0 with systems=[...]",
        stacklevel=3,
    )
    return np.array([np.minimum(declared[0], needed[0]), np.maximum(declared[1], needed[1])])
