"""The optimal policy as a table of values, and its file."""

import io
import json
import zipfile
import zlib
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy.ndimage import map_coordinates

from degrade_env.model.dynamics import fastest_first
from degrade_env.model.files import as_fields, load_system
from degrade_env.model.moves import sources
from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy, Controller, read_observations
from degrade_env.support import storage
from degrade_env.support.arrays import Floats, Integers
from degrade_env.support.checks import InputError
from degrade_env.support.storage import PathLike

FORMAT = 1
_MAX_BYTES = 200 * 10**6


@dataclass(frozen=True, eq=False)
class OptimalPolicy(BuiltInPolicy):
    """The policy that `solve` returns. It can be called on an observation or a batch of them.

    `values` holds the relative cost of starting an interval at each combination of `nodes`,
    with an axis for each slot from the fastest to the slowest.
    """

    system: System
    nodes: Floats = field(repr=False)
    values: Floats = field(repr=False)

    def __call__(self, observation: Any) -> Any:
        return self.bind(self.system)(observation)

    def save(self, path: PathLike) -> None:
        """Write a NumPy archive of plain arrays, with no pickle in it."""
        archive = io.BytesIO()
        system = json.dumps(as_fields(self.system))
        np.savez_compressed(
            archive, format=FORMAT, system=system, nodes=self.nodes, values=self.values
        )
        storage.write_atomically(path, archive.getvalue())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        stream = io.BytesIO(storage.read_bytes(path, _MAX_BYTES))
        try:
            if sum(member.file_size for member in zipfile.ZipFile(stream).infolist()) > _MAX_BYTES:
                raise ValueError("it is far too large")
            stream.seek(0)
            with np.load(stream, allow_pickle=False) as archive:
                if archive["format"] != FORMAT:
                    raise ValueError(f"its format is {archive['format']}, not {FORMAT}")
                system = load_system(dict(json.loads(str(archive["system"]))))
                nodes, values = archive["nodes"].astype(float), archive["values"].astype(float)
            if values.shape != nodes.shape * system.size or not nodes[1] > nodes[0]:
                raise ValueError("its table does not match its system")
            if not np.isfinite(values).all():
                raise ValueError("its table is not finite")
        except (ValueError, TypeError, LookupError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"{path} is not a saved policy that can be read: {error}") from None
        return cls(system, nodes, values)

    def controller(self, system: System) -> Controller:
        if system.size != self.system.size:
            raise InputError(f"this policy is for {self.system.size} slots, not {system.size}")
        costs = self.system.costs

        def control(observations: Any) -> Integers:
            wear, drift = read_observations(system, observations)
            order = fastest_first(drift)
            moved = np.take_along_axis(wear, sources(system, wear, drift), axis=1)
            by_action = [
                self._value_at(np.take_along_axis(wear, order, axis=1)),
                costs.reallocate + self._value_at(np.take_along_axis(moved, order, axis=1)),
                np.full(len(wear), costs.preventive),
            ]
            return np.asarray(np.argmin(by_action, axis=0))

        return control

    def _value_at(self, wear: Floats) -> Floats:
        index = (wear - self.nodes[0]) / (self.nodes[1] - self.nodes[0])
        return np.asarray(map_coordinates(self.values, index.T, order=1, mode="nearest"))
