"""Checking the actions that callers and their policies give.

An action is one of three integers or, where parts are renewed singly, a row: an entry for each
slot, and then whether to reallocate. The integers are NOTHING (0), REALLOCATE (1) and REPLACE (2).
A slot's entry is KEEP (0), RENEW (1) or, under paid inspection, READ (2), which keeps the
part and pays to read it. `system.renews_parts` says whether parts may be renewed singly.

A `count` is the number of observations in a batch, each of which needs an action. NumPy's kinds
"i", "u", "b" and "f" are signed integers, unsigned ones, booleans and floats.
"""

import operator
import reprlib
from typing import Any

import numpy as np

from degrade_env.model.acting.renewal import KEEP, READ, RENEW
from degrade_env.model.dynamics import NOTHING, REALLOCATE, REPLACE
from degrade_env.model.system import System
from degrade_env.support.arrays import Integers
from degrade_env.support.checks import InputError


def checked_action(action: Any) -> int:
    """One of the three actions, as an int."""
    try:
        index = operator.index(action)
    except TypeError:
        # `operator.index` takes integers and Python's booleans, but not NumPy's.
        is_numpy_boolean = getattr(action, "dtype", None) == np.bool_ and action.ndim == 0
        if not is_numpy_boolean:
            raise _invalid(action) from None
        index = int(action)
    if not NOTHING <= index <= REPLACE:
        raise _invalid(action)
    return index


def checked_actions(actions: Any, count: int) -> Integers:
    """`count` of the three actions, as an array."""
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


def row_choices(system: System) -> Integers:
    """How many values each entry of a row can take."""
    slot_choices = 3 if system.pays_to_inspect else 2
    return np.array([slot_choices] * system.size + [2])


def checked_rows(system: System, actions: Any, count: int | None = None) -> Integers:
    """`count` rows as an array of integers, or without `count` one row that stands alone."""
    shape = (system.size + 1,) if count is None else (count, system.size + 1)
    try:
        rows = np.asarray(actions)
    except (TypeError, ValueError):
        raise _invalid_row(system, actions) from None
    if rows.shape != shape:
        raise _invalid_row(system, actions, f", which has the shape {rows.shape} and not {shape}")
    are_integers = rows.dtype.kind in "iub"
    are_whole_floats = rows.dtype.kind == "f" and np.isin(rows, (KEEP, RENEW, READ)).all()
    if not (are_integers or are_whole_floats):
        raise _invalid_row(system, actions)
    whole = np.ascontiguousarray(rows, np.int64)
    # Read as unsigned, a negative entry is huge, so one maximum finds those too low and too high.
    unsigned = whole.view(np.uint64)
    if system.pays_to_inspect:
        is_out_of_range = unsigned.max() > READ or unsigned[..., -1].max() > REALLOCATE
    else:
        # RENEW and REALLOCATE are both 1, so this checks the last entry too.
        is_out_of_range = unsigned.max() > RENEW
    if is_out_of_range:
        wrong = (unsigned >= row_choices(system)).any(axis=-1)
        raise _invalid_row(system, whole[wrong][0].tolist())
    return whole


def checked_answers(system: System, actions: Any, count: int) -> Integers:
    """A policy's actions: integers or, where parts are renewed singly, either those or rows."""
    try:
        are_rows = np.ndim(actions) > 1
    except (TypeError, ValueError):
        are_rows = False
    if are_rows and system.renews_parts:
        return checked_rows(system, actions, count)
    return checked_actions(actions, count)


def as_rows(system: System, actions: Integers) -> Integers:
    """A batch of integer actions as rows. A batch of rows is returned as it is.

    A policy that gives integers cannot ask for readings, so under paid inspection it pays for all.
    """
    if actions.ndim > 1:
        return actions
    rows = np.full((len(actions), system.size + 1), READ if system.pays_to_inspect else KEEP)
    rows[actions == REPLACE] = RENEW
    rows[:, -1] = actions == REALLOCATE
    return rows


def _invalid_row(system: System, action: Any, why: str = "") -> InputError:
    reading = ", or 2 to read it" if system.pays_to_inspect else ""
    shown = reprlib.repr(action.tolist() if isinstance(action, np.ndarray) else action)
    return InputError(
        f'invalid action {shown}{why}. Under renewal = "parts" an action is {system.size + 1} '
        f"integers: for each slot 1 to renew its part{reading}, or else 0; and last 1 to "
        "reallocate, or else 0"
    )


def _invalid(action: Any) -> InputError:
    message = (
        f"invalid action {reprlib.repr(action)}: an action is the integer "
        "0 (do nothing), 1 (reallocate) or 2 (replace)"
    )
    is_row = isinstance(action, list | tuple) or getattr(action, "size", 1) > 1
    if is_row:
        message += '. An entry for each slot needs a system with renewal = "parts"'
    return InputError(message)
