"""Warnings about a whole log: a column that it lacks, slots that are alike, or the wrong law."""

from collections.abc import Set

import numpy as np
import pandas as pd
from scipy import stats

from degrade_env.fitting.diagnostics import FALSE_ALARM, FEW
from degrade_env.logs.reading.names import is_specimen

# Slots share their load, so a correlation that is surely below this needs explaining.
_OPPOSED = -0.1
# A law with an AIC this much higher than another's has no support to speak of.
_FAR_BETTER = 10.0
# Rates differ if equal ones would lie so far apart less often than this.
_ALIKE = 0.05


def blurred_together(estimates: pd.DataFrame, pairs: pd.DataFrame, roles: Set[str]) -> list[str]:
    """Signs that the log needs a column that it lacks, or that was not recognised."""
    fisher = np.arctanh(pairs["correlation"].clip(-0.999, 0.999)) - np.arctanh(_OPPOSED)
    chances = stats.norm.cdf(fisher * np.sqrt(pairs["increments"] - 3))
    opposed = pairs[chances * len(pairs) < FALSE_ALARM].sort_values("correlation")
    if "component" not in roles and len(opposed):
        return [
            f"{opposed['slot'].iloc[0]} gains wear as {opposed['other'].iloc[0]} loses it. If "
            "parts were rotated, the rates are blurred together and must not be used: write "
            '"rotated" in a column of remarks, or follow the parts with a column of ids '
            "(--component)."
        ]
    if "vehicle" not in roles and len(estimates) > 1 and (estimates["rate_low"] <= 0).all():
        return ["no slot shows wear. If the log mixes vehicles, give --vehicle."]
    return []


def all_alike(estimates: pd.DataFrame, pairs: pd.DataFrame) -> list[str]:
    """Slots whose rates do not differ, or that are named as specimens, make no system."""
    are_apart = estimates["rate_low"].max() > estimates["rate_high"].min()
    if (enough := estimates["increments"] >= FEW).any():
        estimates = estimates[enough | (estimates["rate_low"] <= 0)]
    count = len(estimates)
    stderr = estimates["rate_stderr"]
    if count < 2 or (estimates["rate_low"] <= 0).any() or not (stderr > 0).all():
        return []
    advice = "If they are specimens rather than the slots of one system, give --pool."
    weights = stderr**-2
    spread = (
        weights * (estimates["rate"] - np.average(estimates["rate"], weights=weights)) ** 2
    ).sum()
    # What slots have in common cancels in their differences.
    spread /= 1 - np.clip(pairs["correlation"].mean() if len(pairs) else 0.0, 0, 0.9)
    freedom = float((estimates["increments"] - 1).mean()) * (count + 1) / 3
    if not are_apart and stats.f.sf(spread / (count - 1), count - 1, freedom) > _ALIKE:
        return [
            "the slots' rates cannot be told apart, so the log gives no reason to move parts "
            f"between them. {advice}"
        ]
    if estimates["slot"].map(is_specimen).all():
        return [f"the slots are named like specimens, whose rates are their own. {advice}"]
    return []


def better_law(law: str, laws: pd.DataFrame) -> str | None:
    if laws.empty:
        return None
    best = laws["law"].iloc[0]
    gap = laws["aic"][laws["law"] == law].iloc[0] - laws["aic"].iloc[0]
    if not gap > _FAR_BETTER:
        return None
    return (
        f"the {best} law fits far better than {law} (its AIC is "
        f"{gap:.0f} lower). The tail decides when to replace, so give --law auto or --law {best}."
    )
