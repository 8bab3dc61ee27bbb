"""No point is simulated twice on one seed, as it would only give the same values again.

Rounding to whole numbers and clipping to bounds can turn an optimizer's distinct points into one.
A *repeat* here is such a duplicate. With common random numbers a request's points share a seed, so
each distinct one is observed once, and the budget that this saves buys them all more replications.

Different requests have independent noise, unless they name the same *stream*: a number that stands
for one set of random numbers. What a stream has answered before is answered from memory.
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
    """Takes the repeats out of each request, and puts them back into its values.

    It stands between an optimizer and the simulation, so that the optimizer gets just the shape
    that it asked for. Each call of `removed_from` is followed by one of `restored_to`.
    """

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
        # The replications are multiplied by the largest whole number that the request pays for. A
        # stream gets no more, since its replications must be the same ones in all its requests.
        multiple = len(self._asked) // len(self._new) if request.stream is None else 1
        points = np.array([key.point for key in self._new])
        replications = multiple * request.replications
        return Request(points, replications, common_random_numbers=True, stream=request.stream)

    def restored_to(self, values: Floats) -> Floats:
        """The values [point, replication] of the last request, from those of its shortened form.

        If the replications were multiplied, each value is the mean of that many consecutive ones.
        """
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
