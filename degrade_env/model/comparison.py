"""Whether a policy that was solved for one system also suits another.

Callers refuse such a policy if the systems differ, and name the fields to the user.
"""

from typing import Any

import numpy as np

from degrade_env.model.acting.decision import price_list
from degrade_env.model.ageing import AgeingCurve
from degrade_env.model.system import System
from degrade_env.support.arrays import Flags, Integers

# A system's numbers may have been through a text file, which can round them this much.
_SAME = 1e-6
# The ages at which two ageing curves are compared, in units of the failure level.
_AGES = np.geomspace(1e-3, 100, 2_000)


def differences(made_for: System, used_on: System) -> list[str]:
    """The names of the fields that bear on the best policy, and in which the systems differ.

    The slots' names do not bear on it. Nor does `gauge`, which only says how wear is displayed.
    """
    if made_for.size != used_on.size:
        return ["number of slots"]
    made = _numbers(made_for)
    used = _numbers(used_on)
    # Being told the true rates or the true wear does not make it another system. So each of these
    # two may differ if it is 0 in `used_on`.
    revealed = [name for name in ("rate_uncertainty", "reading_error") if not np.any(used[name])]
    differing = [
        name
        for name in made
        if name not in revealed and not np.allclose(made[name], used[name], rtol=_SAME, atol=0)
    ]
    if made_for.renews_parts:
        differing += _renewal_differences(made_for, used_on)
    if made_for.law != used_on.law:
        differing.append("law")
    return differing


def _renewal_differences(made_for: System, used_on: System) -> list[str]:
    """The differing fields that matter only to a policy that renews single parts."""
    differing = []
    if not used_on.renews_parts:
        differing.append("renewal")
    if not np.array_equal(_together(made_for.set_labels), _together(used_on.set_labels)):
        differing.append("sets")
    made_setup = made_for.costs.setup or 0.0
    used_setup = used_on.costs.setup or 0.0
    if not np.isclose(made_setup, used_setup, rtol=_SAME, atol=0):
        differing.append("costs.setup")
    return differing


def _together(labels: Integers) -> Flags:
    """For each pair of slots, whether they share a set or group, however those are numbered."""
    return np.asarray(np.equal.outer(labels, labels))


def _numbers(system: System) -> dict[str, Any]:
    """The numbers that decide a policy, by field, in one form however the system was written."""
    reading_price = price_list(system).reading if system.pays_to_inspect else 0.0
    return {
        "rates": system.rates,
        "volatilities": system.volatilities,
        "failure_level": system.failure_level,
        # The prices of doing nothing, reallocating, replacing all the parts, and a failure.
        "costs": [*system.costs.by_action, system.costs.corrective],
        # The tolerance is relative, so the correlations are moved away from 0.
        "correlation": 2 + system.correlation_matrix,
        "interval": system.interval,
        "groups": _together(system.group_labels),
        "rate_uncertainty": system.rate_uncertainty or 0.0,
        "reading_error": system.reading_errors,
        # With a failure level of 1, only the curves' shapes are compared.
        "ageing": AgeingCurve(system.ageing, 1.0).wear_at(_AGES),
        "part_variation": system.part_variation,
        # The parts that may fail tell those that are needed, even if `needed` is left as None.
        "needed": system.tolerated,
        "costs.inspect": [system.pays_to_inspect, reading_price],
    }
