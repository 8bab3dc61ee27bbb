"""A saved search: plain JSON that holds no code, written whole or not at all.

A `Search` is an optimizer's run that a user drives, by asking for points and telling their values.
The optimizer's state is not saved. `Search.load` *replays* it: it makes the optimizer anew from the
same seed, and tells it the same batches. A batch's `values` are [point, replication].
"""

import json
import os
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from optimizers.protocol import Batch, Request, SettingError, whole_number_setting
from optimizers.space import Space

# The version of the file's layout.
FORMAT = 1
# Reading stops here, so that a wrong file cannot fill the memory. A round number by judgement.
_MAX_BYTES = 500 * 10**6


@dataclass(frozen=True, eq=False)
class SavedSearch:
    """The arguments of a `Search`, and all that is needed to replay it.

    Attributes:
        optimizer: its name, or None if it was given as a class.
        start: the observations that the optimizer began from.
        told: the answers to its requests since.
        pending: the request that has been asked and not yet answered, if any.
    """

    space: Space
    optimizer: str | None
    budget: int
    seed: int
    # Whether to "stop" or to "continue" at a point whose values are not finite.
    on_failure: str
    start: Sequence[Batch]
    told: Sequence[Batch]
    pending: Request | None

    def write(self, path: str | os.PathLike[str]) -> None:
        text = json.dumps(self._content(), default=_listed, allow_nan=False)
        _write_atomically(path, text)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "SavedSearch":
        try:
            with Path(path).open("rb") as stream:
                content = json.loads(stream.read(_MAX_BYTES))
            if content["format"] != FORMAT:
                raise SettingError(f"its format is {content['format']!r}; a newer release may help")
            return cls._from_content(content)
        except OSError as error:
            raise SettingError(f"cannot read {path}: {error.strerror}") from None
        except (ValueError, TypeError, KeyError, RecursionError) as error:
            raise SettingError(f"{path} is not a whole saved search: {error}") from None

    def _content(self) -> dict[str, Any]:
        space = self.space
        return {
            "format": FORMAT,
            "space": {
                "lower": space.lower,
                "upper": space.upper,
                # Pairs (a, b) for a·x ≤ b. The next two keys list axes.
                "constraints": list(zip(space.coefficients, space.limits, strict=True)),
                "integers": space.integers,
                "logarithmic": space.logarithmic,
            },
            "optimizer": self.optimizer,
            "budget": self.budget,
            "seed": self.seed,
            "on_failure": self.on_failure,
            "start": [vars(batch) for batch in self.start],
            "told": [vars(batch) for batch in self.told],
            "pending": None if self.pending is None else vars(self.pending),
        }

    @classmethod
    def _from_content(cls, content: dict[str, Any]) -> "SavedSearch":
        name = content["optimizer"]
        pending = content["pending"]
        return cls(
            space=Space(**content["space"]),
            # Opening a file must not run the code that a `module:Class` in it names. Whoever loads
            # such a search must give the optimizer again.
            optimizer=None if name is None or ":" in name else name,
            budget=content["budget"],
            seed=content["seed"],
            on_failure=content["on_failure"],
            start=[_batch(**batch) for batch in content["start"]],
            told=[_batch(**batch) for batch in content["told"]],
            pending=None if pending is None else _request(**pending),
        )


def _write_atomically(path: str | os.PathLike[str], text: str) -> None:
    """Write a draft beside the file, and rename it once it is whole."""
    file = Path(path).resolve()
    if file.exists() and not file.is_file():
        raise SettingError(f"cannot write {path}: it is not a regular file. Give a file name")
    draft = file.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        with draft.open("w") as stream:
            print(text, file=stream, flush=True)
            os.fsync(stream.fileno())
        draft.replace(file)
    except OSError as error:
        raise SettingError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if draft.exists():
            draft.unlink()


def _listed(numbers: Any) -> Any:
    """An array as lists. JSON has no NaN, so the values of a failed point are null."""
    return np.ma.masked_invalid(numbers).tolist()


def _batch(points: Any, values: Any) -> Batch:
    batch = Batch(np.array(points, np.float64), np.array(values, np.float64))
    if batch.points.ndim != 2 or batch.values.ndim != 2 or len(points) != len(values):
        raise ValueError("a batch needs a row of values for each point")
    return batch


def _request(
    points: Any, replications: Any, common_random_numbers: Any, seeds: Any, stream: Any = None
) -> Request:
    """A request from its saved fields.

    `seeds` has one for each point, to pass to the objective. Requests that name the same `stream`,
    a whole number, share their random numbers.
    """
    points = np.array(points, np.float64)
    seeds = tuple(whole_number_setting("a seed", seed, minimum=0, maximum=2**64) for seed in seeds)
    if points.ndim != 2 or len(points) != len(seeds):
        raise ValueError("an open request needs a seed for each point")
    replications = whole_number_setting("replications", replications)
    return Request(points, replications, bool(common_random_numbers), seeds, stream)
