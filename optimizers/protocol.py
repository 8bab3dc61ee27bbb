"""The ask/tell protocol between an optimizer and the `Search` that runs it.

The aim is the point at which a noisy function, the *objective*, has its lowest mean. A point is a
vector of parameters in their own units, and a replication is one value of the objective there. The
search asks the optimizer for a `Request`, has it observed, and tells it the `Batch` of values,
until the budget of replications is spent or the optimizer stops.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class SettingError(ValueError):
    """A setting, a name or a space cannot be used. The message says why."""


class SearchWarning(UserWarning):
    """A search goes on, but not quite as it was asked to. The message says how."""


@dataclass(frozen=True, eq=False)
class Request:
    """Points to observe, one in each row, `replications` times each.

    With `common_random_numbers`, replication j meets the same randomness at every point of the
    request. Different requests are independent, unless they name the same `stream`. `Search` fills
    in `seeds`, one for each point, to make that so; an optimizer leaves them out.

    Attributes:
        points: one in each row.
        replications: for each point.
        common_random_numbers: whether the points share their noise.
        seeds: for the objective, one for each point.
        stream: any whole number, as a label. All the points of all the requests with that label
            share their noise, whatever `common_random_numbers` says.
    """

    points: Floats
    replications: int = 10
    common_random_numbers: bool = False
    seeds: tuple[int, ...] = ()
    stream: int | None = None

    def within(self, budget: int) -> "Request | None":
        """The request cut to the first points that `budget` pays for, or None if there are none."""
        count = budget // whole_number_setting("a request's replications", self.replications)
        return replace(self, points=self.points[:count]) if count > 0 else None


@dataclass(frozen=True, eq=False)
class Batch:
    """The answer to a request: `values` has a row for each point, a column for each replication.

    Attributes:
        points: one in each row.
        values: NaN for a point at which the objective failed. An optimizer is told a poor value in
            place of that.
    """

    points: Floats
    values: Floats

    @property
    def means(self) -> Floats:
        """The mean of each point's replications."""
        return np.asarray(self.values.mean(axis=1))

    @property
    def mean_variances(self) -> Floats:
        """The variance of each mean: s² / m for m replications, or 0 if there is only one."""
        replications = self.values.shape[1]
        ddof = 1 if replications > 1 else 0
        return np.asarray(self.values.var(axis=1, ddof=ddof) / replications)

    def joined(self, later: "Batch") -> "Batch":
        """One batch with the points of this one, and then those of `later`."""
        if len(self.points) == 0:
            return later
        return Batch(np.vstack([self.points, later.points]), np.vstack([self.values, later.values]))


class Pooled(NamedTuple):
    """Every point of some batches, its mean, and the variance of that mean.

    The batches are only stacked, so a point that was observed twice has two rows.
    """

    points: Floats
    means: Floats
    mean_variances: Floats


def pooled(batches: Sequence[Batch]) -> Pooled:
    return Pooled(
        np.vstack([batch.points for batch in batches]),
        np.concatenate([batch.means for batch in batches]),
        np.concatenate([batch.mean_variances for batch in batches]),
    )


class OptimizationError(RuntimeError):
    """The objective or the optimizer failed. `batches` holds all that was observed before.

    Args:
        message: what went wrong.
        batches: the observations.
    """

    def __init__(self, message: str, batches: tuple[Batch, ...] = ()) -> None:
        super().__init__(message)
        self.batches = batches


class Optimizer(Protocol):
    """One run of a search. It is built as `Class(space, budget, rng)`.

    `space` has the parameters' bounds and any constraints, and `rng` is a NumPy generator.
    """

    def ask(self) -> Request | None:
        """What to observe next, or None to stop early."""

    def tell(self, batch: Batch) -> None:
        """Take the observations. The budget may have cut the last request to its first points.

        A search that starts from earlier observations tells those before its first `ask`.
        """

    def recommend(self) -> Floats:
        """The best guess so far. Asking for it must not change the search."""


def whole_number_setting(name: str, value: object, minimum: int = 1, maximum: int = 10**9) -> int:
    """The setting `name` as an int. It is refused unless it is a whole number in this range."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise SettingError(f"{name} must be a whole number, not {value!r}")
    if not minimum <= int(value) <= maximum:
        raise SettingError(f"{name} must be from {minimum:,} to {maximum:,}, not {value}")
    return int(value)


def require_budget(budget: int, points: int, replications: int) -> None:
    """Refuse a budget that does not pay for the points that an optimizer must start with."""
    if budget < points * replications:
        raise SettingError(
            f"a budget of {budget} is below the initial design of {points} points × "
            f"{replications} replications; give at least {points * replications}"
        )


def require_room(points: int, limit: int, replications: int) -> None:
    """Refuse a budget that pays for so many `points`, if a surrogate takes at most `limit`."""
    if points > limit:
        raise SettingError(
            f"this budget would fit a surrogate to {points:,} points, and the limit is "
            f"{limit:,}; give a budget of at most {limit * replications:,}"
        )
