"""No point is simulated twice on one seed, as it would only give the same values again.

Whole numbers and bounds can turn an optimizer's distinct points into one. Where a request's points
share a seed, each distinct one is observed once, and the copies' budget buys them all more
replications. What a stream has answered before is answered from memory.
"""

from typing import NamedTuple

import numpy as np

from optimizers.protocol import Floats, Request


class _Key(NamedTuple):
    """All that decides a point's values, among points that share their noise."""

    point: tuple[float, ...]
    stream: int | None
    replications: int


class Repeats:
    """Takes the repeats out of each request, and puts them back into its values."""

    def __init__(self) -> None:
        # The values that streams have given.
        self._known: dict[_Key, Floats] = {}
        # The last request's points if they shared their noise, and the distinct unknown ones.
        self._asked: list[_Key] = []
        self._new: list[_Key] = []

    def removed_from(self, request: Request) -> Request | None:
        """The request without its repeats, or None if all its values are known."""
        self._asked = []
        if not request.common_random_numbers:
            return request
        self._asked = [
            _Key(tuple(point), request.stream, request.replications)
            for point in request.points.tolist()
        ]
        distinct = dict.fromkeys(self._asked)
        self._new = [key for key in distinct if key not in self._known]
        if not self._new:
            return None
        # A stream's replications must be the same ones in all its requests.
        copies = len(self._asked) // len(self._new) if request.stream is None else 1
        points = np.array([key.point for key in self._new])
        replications = copies * request.replications
        return Request(points, replications, common_random_numbers=True, stream=request.stream)

    def restored_to(self, values: Floats) -> Floats:
        """A row for each point of the last request. Further replications are averaged in."""
        if not self._asked:
            return values
        stream = self._asked[0].stream
        rows = {
            key: row.reshape(key.replications, -1).mean(axis=1)
            for key, row in zip(self._new, values, strict=True)
        }
        if stream is not None:
            self._known |= rows
            rows = self._known
        return np.array([rows[key] for key in self._asked])
