"""Checking the actions that callers and their policies give."""

import operator
import reprlib
from typing import Any

import numpy as np

from degrade_env.model.dynamics import NOTHING, REPLACE
from degrade_env.support.arrays import Integers
from degrade_env.support.checks import InputError


def checked_action(action: Any) -> int:
    try:
        index = operator.index(action)
    except TypeError:
        if getattr(action, "dtype", None) != np.bool_ or action.ndim:
            raise _invalid(action) from None
        index = int(action)
    if not NOTHING <= index <= REPLACE:
        raise _invalid(action)
    return index


def checked_actions(actions: Any, count: int) -> Integers:
    try:
        array = np.asarray(actions)
    except (TypeError, ValueError):
        raise _invalid(actions) from None
    if array.shape != (count,):
        raise InputError(f"expected {count} actions, one for each observation, not {array.shape}")
    if array.dtype.kind not in "iub":
        raise _invalid(array.tolist()[0])
    if array.min() < NOTHING or array.max() > REPLACE:
        raise _invalid(array[(array < NOTHING) | (array > REPLACE)][0].item())
    return np.ascontiguousarray(array, dtype=np.int64)


def _invalid(action: Any) -> InputError:
    return InputError(
        f"invalid action {reprlib.repr(action)}: an action is the integer "
        "0 (do nothing), 1 (reallocate) or 2 (replace)"
    )
