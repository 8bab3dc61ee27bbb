"""Telling points apart on fresh common random numbers, by their plain means.

A search ranks, caps or warps what it sees, and picks the luckiest of many points. A race does none
of that, so it can check a search.
"""

import numpy as np

from optimizers.protocol import Floats

# A favourite has more evidence behind it than the race's own, so a rival must lead by this many
# standard errors.
_UPSET = 1.0


def leads(values: Floats, over: int) -> tuple[Floats, Floats]:
    """How far each row's mean lies under that of the row `over`, and the standard error of that."""
    gains = values[over] - values
    return gains.mean(axis=1), gains.std(axis=1, ddof=1) / np.sqrt(values.shape[1])


def winner(values: Floats) -> int:
    """The row that has won, of which the first is the favourite's."""
    lead, stderr = leads(values, over=0)
    return int(np.argmax(lead - _UPSET * stderr))
