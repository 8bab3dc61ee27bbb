"""The file of a solved policy: a NumPy archive of plain arrays, with its system as JSON.

Format 1 holds the *table* of the exact method. Its `nodes` are a grid of wear levels. Its `values`
have an axis for each slot, and are the cost to come from that wear, less that from new parts.

Format 2 holds an *approximation*, and the policy's nodes and values are then empty. That is a value
network, or a *heuristic*: a tuned member of a built-in family, kept as a name and settings.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from degrade_env.model.files import as_fields, load_system
from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy
from degrade_env.solving.approximate.by_part.policy import PartValuePolicy, layer_shapes
from degrade_env.solving.approximate.greedy import FittedPolicy
from degrade_env.solving.approximate.value_network import blank_network
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.files import storage
from degrade_env.support.files.storage import PathLike
from degrade_env.tuning.catalogue import as_settings, from_settings

# The formats.
TABLE = 1
APPROXIMATION = 2
# The most that is read, packed or unpacked. A table from `solve` has at most 64 MB.
_MAX_BYTES = 200 * 10**6
# The names of a network's arrays of weights: two hidden layers, and the output layer.
_LAYERS = "first", "second", "last"
# What reading a damaged or foreign file can raise.
_DAMAGE = (
    ValueError,
    TypeError,
    LookupError,
    EOFError,
    MemoryError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


def write(
    path: PathLike,
    system: System,
    nodes: Floats,
    values: Floats,
    approximation: BuiltInPolicy | None,
) -> None:
    """Write the fields of an `OptimalPolicy`."""
    arrays: dict[str, Any]
    if approximation is None:
        version = TABLE
        arrays = {"nodes": nodes, "values": values}
    else:
        version = APPROXIMATION
        arrays = _as_arrays(approximation)
    content = io.BytesIO()
    np.savez_compressed(content, format=version, system=json.dumps(as_fields(system)), **arrays)
    storage.write_atomically(path, content.getvalue())


def read(path: PathLike) -> tuple[System, Floats, Floats, BuiltInPolicy | None]:
    """The fields of an `OptimalPolicy`: its system, nodes, values and approximation."""
    stream = io.BytesIO(storage.read_bytes(path, _MAX_BYTES))
    try:
        unpacked_bytes = sum(member.file_size for member in zipfile.ZipFile(stream).infolist())
        if unpacked_bytes > _MAX_BYTES:
            raise ValueError("it is far too large")
        stream.seek(0)
        with np.load(stream, allow_pickle=False) as arrays:
            version = arrays["format"].item()
            if version not in (TABLE, APPROXIMATION):
                raise ValueError(f"its format is {version}, and this degrade-env reads 1 and 2")
            system = load_system(dict(json.loads(str(arrays["system"]))))
            if version == TABLE:
                nodes, values = _table(system, arrays)
                return system, nodes, values, None
            return system, np.empty(0), np.empty(0), _approximation(system, arrays)
    except _DAMAGE as error:
        raise InputError(f"{path} is not a saved policy that can be read: {error}") from None


def _as_arrays(policy: Any) -> dict[str, Any]:
    """The arrays of an approximation. Their names tell `_approximation` which kind it is.

    A `FittedPolicy` renews all the parts together, and its network values the rest of the cycle. It
    has `rate`, the long-run cost for each unit of mean wear, and `draws`, the fixed normals
    [draw, slot] from which it estimates the chance of a failure.

    A `PartValuePolicy` has a network that follows each part, and `risk_price`, which is what it
    takes a breakdown to cost beyond a planned replacement.
    """
    if isinstance(policy, FittedPolicy):
        layers = dict(zip(_LAYERS, policy.network.layers, strict=True))
        return {**layers, "rate": policy.network.rate, "draws": policy.draws}
    if isinstance(policy, PartValuePolicy):
        layers = dict(zip(_LAYERS, policy.layers, strict=True))
        return {**layers, "risk_price": policy.risk_price}
    if saved := as_settings(policy):
        name, settings = saved
        return {"heuristic": name, "settings": json.dumps(settings)}
    raise InputError(f"only a policy that solve returned can be saved, unlike {policy!r}")


def _table(system: System, arrays: Mapping[str, Any]) -> tuple[Floats, Floats]:
    """The nodes and the values, checked against the system, whose `size` counts its slots."""
    nodes = _checked(arrays, "nodes", (arrays["nodes"].size,))
    # A policy takes the grid's spacing from the first two nodes.
    if not nodes[1] > nodes[0]:
        raise ValueError("its nodes do not rise")
    values = _checked(arrays, "values", (len(nodes),) * system.size)
    return nodes, values


def _approximation(system: System, arrays: Mapping[str, Any]) -> BuiltInPolicy:
    if "heuristic" in arrays:
        return from_settings(str(arrays["heuristic"]), json.loads(str(arrays["settings"])))
    if "risk_price" in arrays:
        return _policy_by_part(system, arrays)
    return _policy_by_cycle(system, arrays)


def _policy_by_part(system: System, arrays: Mapping[str, Any]) -> PartValuePolicy:
    layers = tuple(
        _checked(arrays, name, shape).astype(np.float32)
        for name, shape in zip(_LAYERS, layer_shapes(system), strict=True)
    )
    # `_checked` turns a single number into an array of one.
    risk_price = _checked(arrays, "risk_price", (1,)).item()
    return PartValuePolicy(system, layers, risk_price)


def _policy_by_cycle(system: System, arrays: Mapping[str, Any]) -> FittedPolicy:
    rate = checks.number("rate", arrays["rate"], maximum=np.inf)
    # Compiled code checks no index, so every shape is checked here, against a network that is made
    # for this system and then given the stored weights.
    network = blank_network(system, rate)
    for name, layer in zip(_LAYERS, network.layers, strict=True):
        layer[:] = _checked(arrays, name, layer.shape)
    # Any number of draws will do but 0, which this makes fail the check of the shape.
    draw_count = max(1, len(arrays["draws"]))
    draws = _checked(arrays, "draws", (draw_count, system.size))
    return FittedPolicy(system, network, draws)


def _checked(arrays: Mapping[str, Any], name: str, shape: tuple[int, ...]) -> Floats:
    """The array of this name, which must be finite and have this shape."""
    array = np.ascontiguousarray(arrays[name], np.float64)
    if array.shape != shape:
        raise ValueError(f"its array {name!r} does not match its system")
    if not np.isfinite(array).all():
        raise ValueError(f"its array {name!r} is not finite")
    return array
