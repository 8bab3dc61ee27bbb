"""Starting a policy that filters its readings in the middle of the parts' lives.

It is told of an estimate of the wear, and of its standard deviation `doubt`, through the only
things that it takes in: readings, and the gauge's error.
"""

import numpy as np

from degrade_env.model.dynamics import NOTHING, Action
from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy, Controller
from degrade_env.support.arrays import Floats

_LONGEST_PAST = 8


def decide(policy: BuiltInPolicy, system: System, wear: Floats, doubt: Floats) -> Action:
    return Action(_trusting(policy, system, doubt)(wear[None])[0])


def under_way(
    policy: BuiltInPolicy, system: System, wear: Floats, doubt: Floats, count: int
) -> Controller:
    """For `count` episodes that are starting an interval with this wear."""
    control = policy.controller(system)
    if not policy.has_memory:
        return control
    # A made-up past of as many readings as the estimate is worth, along the mean path.
    worth = (
        np.median((system.reading_errors[doubt > 0] / doubt[doubt > 0]) ** 2) if doubt.any() else 1
    )
    ago = np.arange(np.clip(round(worth), 1, _LONGEST_PAST))[::-1]
    past = (np.tile(wear - steps * system.drift, (count, 1)) for steps in ago)
    if all(control(readings)[0] == NOTHING for readings in past):
        return control
    # It acted on that past, and its memory went with the act. This one errs less.
    control = _trusting(policy, system, doubt)
    control(np.tile(wear, (count, 1)))
    return control


def _trusting(policy: BuiltInPolicy, system: System, doubt: Floats) -> Controller:
    """The policy with a gauge that errs by `doubt`, as it then takes its first reading to."""
    if not (policy.has_memory and doubt.any()):
        return policy.controller(system)
    rule: BuiltInPolicy = getattr(policy, "approximation", policy)
    return rule.controller(system.replace(reading_error=doubt))
