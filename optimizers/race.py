"""A race: a paired comparison of points on fresh common random numbers, by their plain means.

A search ranks, caps or warps what it sees, and picks the luckiest of many points. A race does none
of that, so it can check a search.
"""

import numpy as np

from optimizers.protocol import Floats

# A favourite has more evidence behind it than the race's own, so a rival must lead by this many
# standard errors. It is a round number by judgement: more would keep more bad favourites.
_LEAD_TO_WIN_STDERRS = 1.0


def leads(values: Floats, over: int) -> tuple[Floats, Floats]:
    """How far each row's mean lies under that of the row `over`, and the standard error of that.

    `values` has a row for each point, and a column for each replication.
    """
    differences = values[over] - values
    stderrs = differences.std(axis=1, ddof=1) / np.sqrt(values.shape[1])
    return differences.mean(axis=1), stderrs


def winner(values: Floats) -> int:
    """The row of the point that has won. The first row is the favourite's."""
    lead, stderr = leads(values, over=0)
    return int(np.argmax(lead - _LEAD_TO_WIN_STDERRS * stderr))
