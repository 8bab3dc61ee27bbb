"""Checking the actions that callers and their policies give.

An action is one of three integers or, where parts are renewed singly, a row: an entry for each
slot, and then whether to reallocate.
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


def row_choices(system: System) -> Integers:
    """How many values each entry of a row can take."""
    return np.array([2 + system.pays_to_inspect] * system.size + [2])


def checked_rows(system: System, actions: Any, count: int | None = None) -> Integers:
    """`count` rows, or one that stands alone."""
    shape = (system.size + 1,) if count is None else (count, system.size + 1)
    try:
        rows = np.asarray(actions)
    except (TypeError, ValueError):
        raise _invalid_row(system, actions) from None
    if rows.shape != shape:
        raise _invalid_row(system, actions, f", which has the shape {rows.shape} and not {shape}")
    whole = np.ascontiguousarray(rows, np.int64) if rows.dtype.kind in "iub" else None
    if whole is None and rows.dtype.kind == "f" and np.isin(rows, (KEEP, RENEW, READ)).all():
        whole = np.ascontiguousarray(rows, np.int64)
    if whole is None:
        raise _invalid_row(system, actions)
    # Without a sign, a negative entry is huge, and one pass finds both.
    unsigned = whole.view(np.uint64)
    most = READ if system.pays_to_inspect else RENEW
    if unsigned.max() > most or (most == READ and unsigned[..., -1].max() > REALLOCATE):
        wrong = (unsigned >= row_choices(system)).any(axis=-1)
        raise _invalid_row(system, whole[wrong][0].tolist())
    return whole


def checked_answers(system: System, actions: Any, count: int) -> Integers:
    """A policy's actions, which may be of either kind where parts are renewed singly."""
    try:
        are_rows = np.ndim(actions) > 1
    except (TypeError, ValueError):
        are_rows = False
    if are_rows and system.renews_parts:
        return checked_rows(system, actions, count)
    return checked_actions(actions, count)


def as_rows(system: System, actions: Integers) -> Integers:
    """The three actions as rows. They come from a policy that expects every slot to be read."""
    if actions.ndim > 1:
        return actions
    rows = np.full((len(actions), system.size + 1), READ if system.pays_to_inspect else KEEP)
    rows[actions == REPLACE], rows[:, -1] = RENEW, actions == REALLOCATE
    return rows


def _invalid_row(system: System, action: Any, why: str = "") -> InputError:
    reading = ", or 2 to read it" * system.pays_to_inspect
    shown = reprlib.repr(action.tolist() if isinstance(action, np.ndarray) else action)
    return InputError(
        f'invalid action {shown}{why}. Under renewal = "parts" an action is {system.size + 1} '
        f"integers: for each slot 1 to renew its part{reading}, or else 0; and last 1 to "
        "reallocate, or else 0"
    )


def _invalid(action: Any) -> InputError:
    is_row = isinstance(action, list | tuple) or getattr(action, "size", 1) > 1
    return InputError(
        f"invalid action {reprlib.repr(action)}: an action is the integer "
        "0 (do nothing), 1 (reallocate) or 2 (replace)"
        + '. An entry for each slot needs a system with renewal = "parts"'
        * is_row
    )
