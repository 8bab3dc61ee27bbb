"""Whether a log's wear is what a system says that it should be."""

import numpy as np
import pandas as pd
from scipy import stats

from degrade_env.advice.uncertainty import freedom_of
from degrade_env.model.system import System

# The chance of a false alarm over all the slots, and the least ratios that are worth one.
_FALSE_ALARM = 0.005
_RATE_RATIO = 1.15
_SCATTER_RATIO = 1.5


def contradiction(system: System, paths: dict[str, pd.DataFrame]) -> str | None:
    """`paths` has by slot its part's increments, each with its `due` wear and that's `variance`."""
    paths = {slot: path for slot, path in paths.items() if path["due"].sum() > 0}
    if not paths:
        return None
    freedom = min(freedom_of(system), 1e6)
    chance = _FALSE_ALARM / (len(paths) + 1)
    found = []
    squares = 0.0
    degrees = 0
    for slot, path in paths.items():
        wear = path["wear"].sum()
        due = path["due"].sum()
        # The error of a rate, and a part's own factor, do not average out along its path.
        variance = path["variance"].sum() + 2 * path["error"].max() ** 2
        variance += path["rate_error"].sum() ** 2 + (system.part_variation * due) ** 2
        is_sure = abs(wear - due) > stats.t.isf(chance / 2, freedom) * np.sqrt(variance)
        if is_sure and not 1 / _RATE_RATIO < wear / due < _RATE_RATIO:
            found.append(f"the part in {slot} has worn {wear / due:.2g} times as fast as it says")
        residuals = path["wear"] - path["due"] * wear / due
        usual = path["variance"] * max(1.0, wear / due) ** 2 + 2 * path["error"] ** 2
        squares += float((residuals**2 / usual.where(usual > 0)).sum())
        degrees += len(path) - 1
    if degrees and system.law == "wiener":
        ratio = squares / degrees
        if ratio > max(_SCATTER_RATIO**2, stats.f.isf(chance, degrees, freedom)):
            found.append(f"the wear scatters {ratio**0.5:.2g} times as much as it says")
    if not found:
        return None
    return f"the log contradicts the system: {'; '.join(found)}. Fit the system again, to this log."
