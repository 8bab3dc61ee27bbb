"""Whether a policy that was made for one system is for another too."""

from typing import Any

import numpy as np

from degrade_env.model.acting.decision import price_list
from degrade_env.model.ageing import AgeingCurve
from degrade_env.model.system import System

# A system's numbers may have been through a text file, which can round them this much.
_SAME = 1e-6
_AGES = np.geomspace(1e-3, 100, 2_000)


def differences(made_for: System, used_on: System) -> list[str]:
    """The fields that decide a policy and differ. Names of slots and the gauge decide nothing.

    Being told the true rates or the true wear does not make it another system.
    """
    if made_for.size != used_on.size:
        return ["number of slots"]
    ours = _numbers(made_for)
    theirs = _numbers(used_on)
    told = [name for name in ("rate_uncertainty", "reading_error") if not np.any(theirs[name])]
    differing = [
        name
        for name in ours
        if name not in told and not np.allclose(ours[name], theirs[name], _SAME, atol=0)
    ]
    if made_for.renews_parts:
        made, used = [np.equal.outer(s.set_labels, s.set_labels) for s in (made_for, used_on)]
        setups = [s.costs.setup or 0.0 for s in (made_for, used_on)]
        differing += ["renewal"] * (not used_on.renews_parts)
        differing += ["sets"] * (not np.array_equal(made, used))
        differing += ["costs.setup"] * (not np.isclose(setups[0], setups[1], rtol=_SAME, atol=0))
    return differing + ["law"] * (made_for.law != used_on.law)


def _numbers(system: System) -> dict[str, Any]:
    """In one form, however the system was written."""
    labels = system.group_labels
    return {
        "rates": system.rates,
        "volatilities": system.volatilities,
        "failure_level": system.failure_level,
        "costs": [*system.costs.by_action, system.costs.corrective],
        "correlation": 2 + system.correlation_matrix,
        "interval": system.interval,
        "groups": np.equal.outer(labels, labels),
        "rate_uncertainty": system.rate_uncertainty or 0.0,
        "reading_error": system.reading_errors,
        "ageing": AgeingCurve(system.ageing, 1.0).wear_at(_AGES),
        "part_variation": system.part_variation,
        "needed": system.tolerated,
        "costs.inspect": [
            system.pays_to_inspect,
            price_list(system).reading * system.pays_to_inspect,
        ],
    }
