"""What can be done at an inspection: renew these parts, then reallocate or not."""

from typing import Any

import numpy as np

from degrade_env.model.acting.decision import Decision
from degrade_env.model.acting.renewal import AS_NEW, with_sets
from degrade_env.model.dynamics import Action
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate, at_face_value


def action_of(decision: Decision) -> Action:
    return Action.REPLACE if decision.renewed.any() else Action(int(decision.moves))


def parts_after(system: System, known: Estimate, decision: Decision) -> Estimate:
    new = at_face_value(system, np.zeros(system.size))
    renewed = Estimate(*np.where(decision.renewed, new, known))
    return renewed.moved(decision.sources(system, known.wear))


def made_sensible(system: System, known: Estimate, decision: Decision) -> Decision:
    """Failed parts are renewed, and one that is as good as new only with the rest of its set.

    A reallocation that would move no part is dropped.
    """
    level = system.failure_level
    renewed: Any = decision.renewed | (known.wear >= level)
    if system.renews_parts:
        # A spare's reading strays from new by the gauge's error alone.
        strays = 2 * np.sqrt(known.wear_variance.clip(0)) * (system.drift == 0)
        is_used = known.wear > np.minimum(AS_NEW * level + strays, level / 2)
        renewed = with_sets(system, renewed & is_used)
    else:
        renewed = np.full(system.size, renewed.any())
    sources = Decision.to_renew(renewed, decision.moves).sources(system, known.wear)
    return Decision.to_renew(renewed, bool((sources != np.arange(system.size)).any()))


def alternatives(system: System, known: Estimate) -> list[Decision]:
    """Those that renew the first parts to wear out, in their own slots or in any."""
    from degrade_env.solving.approximate.by_part.options import acting_options

    room = (system.failure_level - known.wear) / known.factor.clip(0.05)
    left = system.curve.age_at((system.curve.wear_at(known.age) + room).clip(0)) - known.age
    due = left / (system.drift + 1e-9 * system.drift.mean())
    options = acting_options(system, due[None], left[None], (room <= 0)[None])
    sensible = (made_sensible(system, known, options.at(0, i)) for i in range(options.moves.size))
    return list({each.as_actions(system).tobytes(): each for each in sensible}.values())
