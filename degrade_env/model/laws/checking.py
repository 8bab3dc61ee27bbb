"""Whether a law can serve a system's slots. The checks run whenever a `System` is made.

A law's `increment(mean, deviation)` gives a SciPy distribution with that mean and standard
deviation, and its `only_grows` says that no increment is negative. `LAWS` has ours by name. Nothing
vouches for a user's own law, so it is *tried*: it is called, and its answers are checked.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from degrade_env.model.laws import LAWS, Law
from degrade_env.support import checks
from degrade_env.support.checks import InputError

# Where a law is compared with its rescaled self, in standard deviations from the mean.
_PROBES = np.array([-1.5, -0.7, 0.0, 0.8, 2.0, 4.0])
# The tolerance on a user's moments and chances. It is loose enough for a law that solves
# numerically for its shape parameter, as a Weibull law must.
_TOLERANCE = 1e-5


def checked_law(law: Any, drifts: Sequence[float], spreads: Sequence[float]) -> str | Law:
    """The law's name if it is one of ours, and otherwise the user's object, once it is tried."""
    # One of our own objects is replaced by its name.
    law = next((name for name, ours in LAWS.items() if ours is law), law)
    has_law_interface = hasattr(law, "only_grows") and callable(getattr(law, "increment", None))
    if isinstance(law, str):
        # This refuses any other name.
        checks.one_of("law", law, LAWS)
    elif not has_law_interface:
        raise InputError(
            f"law must be one of {', '.join(LAWS)}, or an object with `only_grows` and "
            f"`increment(mean, deviation)`; not {law!r}"
        )
    elif not law.only_grows:
        raise InputError(
            'a law of your own must have only_grows = True. Wear that can fall is law="wiener"'
        )
    only_grows = LAWS[law].only_grows if isinstance(law, str) else law.only_grows
    for slot, (drift, spread) in enumerate(zip(drifts, spreads, strict=True)):
        if spread > 0 and drift == 0 and only_grows:
            raise InputError(
                f"rates[{slot}] is 0, and under the {law} law wear only grows, so it cannot "
                f"vary: make volatilities[{slot}] 0 too"
            )
    if isinstance(law, str):
        return law
    for drift, spread in set(zip(drifts, spreads, strict=True)):
        # A slot without spread wears by just its drift, whatever the law.
        if spread > 0:
            _require_scaling(law, drift, spread)
    checked: Law = law
    return checked


def tried_increment(law: Law, mean: float, deviation: float) -> Any:
    """A user's distribution, if it has the moments that were asked for and lies wholly above 0."""
    call = f"law.increment({mean:.6g}, {deviation:.6g})"
    try:
        increment = law.increment(mean, deviation)
        its_mean = float(increment.mean())
        its_deviation = float(increment.std())
        chance_of_no_wear = float(increment.cdf(0.0))
        # The engine draws from tables of quantiles, and making those needs the upper tail too.
        increment.sf(mean)
    except Exception as error:
        raise InputError(f"{call} must give a SciPy distribution, and raised {error!r}") from error
    if not np.allclose((its_mean, its_deviation), (mean, deviation), rtol=_TOLERANCE, atol=0):
        raise InputError(
            f"{call} must have that mean and standard deviation, and has {its_mean:.6g} and "
            f"{its_deviation:.6g}"
        )
    if chance_of_no_wear > 0:
        raise InputError(
            f"{call} must be above 0, and has the chance {chance_of_no_wear:.3g} of not being"
        )
    return increment


def _require_scaling(law: Law, drift: float, spread: float) -> None:
    """Refuse a law whose shape depends on the unit of wear.

    The engine tabulates the quantiles of an increment divided by its mean. It looks them up by
    spread / drift alone, so they must not depend on anything else.
    """
    wear = drift + spread * _PROBES
    unscaled = tried_increment(law, drift, spread).cdf(wear)
    scaled = tried_increment(law, 1.0, spread / drift).cdf(wear / drift)
    if not np.allclose(unscaled, scaled, rtol=0, atol=_TOLERANCE):
        raise InputError(
            "the shape of law.increment(mean, deviation) must depend on deviation / mean alone, "
            "and not on the unit of wear"
        )
