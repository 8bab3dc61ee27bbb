"""Whether a law can serve a system's slots. A user's own is tried, as nothing vouches for it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from degrade_env.model.laws import LAWS, Law, law_of
from degrade_env.support import checks
from degrade_env.support.checks import InputError

# Where two distributions are compared, in standard deviations from the mean.
_PROBES = np.array([-1.5, -0.7, 0.0, 0.8, 2.0, 4.0])
# The tolerance on a user's moments and chances. It allows for a shape found by a root search.
_TOLERANCE = 1e-5


def checked_law(law: Any, drifts: Sequence[float], spreads: Sequence[float]) -> str | Law:
    """The law's name if it is one of ours, and otherwise the user's object, once it is tried."""
    law = next((name for name, ours in LAWS.items() if ours is law), law)
    is_object = hasattr(law, "only_grows") and callable(getattr(law, "increment", None))
    if isinstance(law, str):
        checks.one_of("law", law, LAWS)
    elif not is_object:
        raise InputError(
            f"law must be one of {', '.join(LAWS)}, or an object with `only_grows` and "
            f"`increment(mean, deviation)`; not {law!r}"
        )
    elif not law.only_grows:
        raise InputError(
            'a law of your own must have only_grows = True. Wear that can fall is law="wiener"'
        )
    for slot, (drift, spread) in enumerate(zip(drifts, spreads, strict=True)):
        if spread > 0 and drift == 0 and law_of(law).only_grows:
            raise InputError(
                f"rates[{slot}] is 0, and under the {law} law wear only grows, so it cannot "
                f"vary: make volatilities[{slot}] 0 too"
            )
    if isinstance(law, str):
        return law
    for drift, spread in set(zip(drifts, spreads, strict=True)):
        if spread > 0:
            _require_scaling(law, drift, spread)
    checked: Law = law
    return checked


def tried_increment(law: Law, mean: float, deviation: float) -> Any:
    """A user's distribution, if it has the moments that were asked for and no mass under 0."""
    call = f"law.increment({mean:.6g}, {deviation:.6g})"
    try:
        increment = law.increment(mean, deviation)
        its_mean = float(increment.mean())
        its_deviation = float(increment.std())
        at_zero = float(increment.cdf(0.0))
        # The tables need this too.
        increment.sf(mean)
    except Exception as error:
        raise InputError(f"{call} must give a SciPy distribution, and raised {error!r}") from error
    if not np.allclose((its_mean, its_deviation), (mean, deviation), rtol=_TOLERANCE, atol=0):
        raise InputError(
            f"{call} must have that mean and standard deviation, and has {its_mean:.6g} and "
            f"{its_deviation:.6g}"
        )
    if at_zero > 0:
        raise InputError(f"{call} must be above 0, and has the chance {at_zero:.3g} of not being")
    return increment


def _require_scaling(law: Law, drift: float, spread: float) -> None:
    """Refuse a law whose shape depends on the unit of wear.

    The engine tabulates an increment over its mean, by the ratio of spread to drift alone.
    """
    wear = drift + spread * _PROBES
    unscaled = tried_increment(law, drift, spread).cdf(wear)
    scaled = tried_increment(law, 1.0, spread / drift).cdf(wear / drift)
    if not np.allclose(unscaled, scaled, rtol=0, atol=_TOLERANCE):
        raise InputError(
            "the shape of law.increment(mean, deviation) must depend on deviation / mean alone, "
            "and not on the unit of wear"
        )
