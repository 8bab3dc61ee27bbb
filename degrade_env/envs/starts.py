"""The options of a Gymnasium environment's `reset`, which say where an episode starts.

    wear          the parts' wear, as one row of slots for all the copies or a row for each
    age           their ages, likewise, where parts age or differ
    system_index  which system to play, where the environment has a list of them

By default, parts are new and the system is drawn from the list. A part that is given only its wear
is as old as an average part with that wear.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from degrade_env.simulation.engine import Dynamics
from degrade_env.support import checks
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.checks import InputError


class Start(NamedTuple):
    """Where the copies start. A field is None if its option was not given.

    Attributes:
        system_indices: by copy, its system's index in the environment's list.
        wear, ages: those of the parts, as [copy, slot].
    """

    system_indices: Integers | None = None
    wear: Floats | None = None
    ages: Floats | None = None


def checked_start(
    options: Mapping[str, Any] | None,
    choices: Sequence[Dynamics],
    copies: int,
    other_options: Sequence[str],
) -> Start:
    """The start that these options ask for.

    `choices` has an entry for each system that the environment may play. They have the same number
    of slots. `other_options` names what the environment takes besides "wear" and "age", such as
    "system_index" or Gymnasium's "reset_mask". Any other option is refused.
    """
    if not options:
        return Start()
    has_ages = choices[0].layout.has_ages
    part_options = ("wear", "age") if has_ages else ("wear",)
    for name in options:
        checks.one_of("reset option", name, (*part_options, *other_options))
    given = {name: value for name, value in options.items() if value is not None}
    if "age" in given and "wear" not in given:
        raise InputError("the option age goes with the option wear")

    indices = None
    if "system_index" in given:
        indices = _system_indices(given["system_index"], len(choices), copies)
    if "wear" not in given:
        return Start(indices)

    size = choices[0].system.size
    # `bounds` is [lowest or highest, entry of an observation], and entry 0 is a reading. The lowest
    # may be under 0, since Wiener wear can fall and a gauge can err.
    least_wear = min(dynamics.bounds[0, 0] for dynamics in choices)
    wear = _rows("wear", given["wear"], copies, size, least_wear)
    ages = _rows("age", given["age"], copies, size, 0.0) if "age" in given else None
    for index, dynamics in enumerate(choices):
        # Unless the system is chosen, the wear must suit any that may be drawn.
        _require_running(dynamics, wear if indices is None else wear[indices == index])
    return Start(indices, wear, ages)


def _system_indices(given: Any, systems: int, copies: int) -> Integers:
    values = list(given) if checks.is_array(given) else [given]
    if len(values) not in (1, copies):
        raise InputError(f"the option system_index needs 1 entry or {copies}, not {len(values)}")
    indices = [checks.count("system_index", v, minimum=0, maximum=systems - 1) for v in values]
    return np.broadcast_to(indices, copies)


def _rows(name: str, given: Any, copies: int, size: int, least: float) -> Floats:
    """An option as [copy, slot], from a row for each copy or one for all.

    An entry under `least` is refused.
    """
    rows = checks.listed(f"the option {name}", given)
    is_one_row = not (rows and np.ndim(rows[0]))
    if is_one_row:
        rows = [rows]
    if len(rows) not in (1, copies):
        raise InputError(f"the option {name} needs 1 row or {copies}, not {len(rows)}")
    numbers = np.array([checks.numbers(name, row, size, minimum=least) for row in rows])
    return np.broadcast_to(numbers, (copies, size))


def _require_running(dynamics: Dynamics, wear: Floats) -> None:
    """Refuse wear that an observation cannot hold, or at which the system has broken down.

    A system with redundancy runs on with up to `tolerated` failed parts.
    """
    least = dynamics.bounds[0, 0]
    if (wear < least).any():
        raise InputError(f"the option wear must be at least {least:g} on this system")
    level = dynamics.system.failure_level
    tolerated = dynamics.system.tolerated
    if (wear >= level).sum(axis=1).max(initial=0) > tolerated:
        but = f", in all but {tolerated} of the slots" if tolerated else ""
        raise InputError(f"the option wear must be under the failure level, {level:g}{but}")
