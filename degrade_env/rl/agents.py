"""Saving and loading a Stable-Baselines3 model with the normalisation that it was trained under.

The normalisation is a `VecNormalize`, with the running statistics that scale the observations. It
is pickled in a file beside the model's. A *note* inside the model's archive holds that file's
digest, so that a file left by another agent is never taken for this one's. A model that was saved
by Stable-Baselines3 alone has no note.
"""

import hashlib
import io
import json
import pickle
import pkgutil
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from degrade_env.policies.agents.trained import Trained, was_normalized
from degrade_env.rl.sb3 import A2C, DQN, PPO, VecNormalize
from degrade_env.support.checks import InputError
from degrade_env.support.files import storage
from degrade_env.support.files.storage import PathLike

_NOTE = "degrade_env.json"
_SUFFIX = ".vecnormalize.pkl"
# A round limit on a normalisation's file, so that a wrong file cannot fill the memory.
_MAX_BYTES = 10**9
# The algorithms of sb3-contrib, by the module of the policy class that a saved model names.
_CONTRIBUTED = {
    "sb3_contrib.common.recurrent.policies": "sb3_contrib:RecurrentPPO",
    "sb3_contrib.qrdqn.policies": "sb3_contrib:QRDQN",
}


@dataclass(frozen=True)
class Agent(Trained):
    """A policy for `evaluate` and `benchmark`, which show it raw observations.

    It normalises and stacks them as in training. A model that still has its training environment
    brings its own `VecNormalize` and `VecFrameStack`.

    Attributes:
        model: a Stable-Baselines3 or sb3-contrib model.
        normalizer: its `VecNormalize`, if the model does not bring it.
        frames: how many observations it stacks.
        wrappers: the names of the wrappers that it was trained under, if known.
    """

    def save(self, path: PathLike) -> None:
        """Write NAME.zip, and any normalisation beside it as NAME.vecnormalize.pkl."""
        file = storage.writable_file(path if Path(path).suffix else f"{path}.zip")
        pickled = None if self.normalizer is None else _pickled(self.normalizer)
        note = {"normalizer": _digest(pickled), "frames": self.frames, "wrappers": self.wrappers}
        self.model.save(stream := io.BytesIO())
        with zipfile.ZipFile(stream, "a") as archive:
            archive.writestr(_NOTE, json.dumps(note))
        if pickled is not None:
            storage.write_atomically(_beside(file), pickled)
        storage.write_atomically(file, stream.getvalue())
        if pickled is None:
            _beside(file).unlink(missing_ok=True)


def load_agent(path: PathLike, normalizer: PathLike | None = None) -> Agent:
    """Open a saved PPO, A2C, DQN, RecurrentPPO or QRDQN model, with its `VecNormalize` file.

    Both are pickles, which can run any code: open only files that you trust.

    Args:
        path: the model's .zip file.
        normalizer: its `VecNormalize` file, if `Agent` did not save it.
    """
    file = Path(path if Path(path).is_file() or str(path).endswith(".zip") else f"{path}.zip")
    try:
        with zipfile.ZipFile(file) as archive:
            # Stable-Baselines3 keeps the model's settings in the entry "data".
            saved = json.loads(archive.read("data"))
            note = json.loads(archive.read(_NOTE)) if _NOTE in archive.namelist() else None
        model = _algorithm(saved).load(file, device="cpu")
    except Exception as error:
        raise InputError(f"{file} is not a saved PPO, A2C or DQN model: {error}") from error
    if normalizer is None:
        normalizer = _noted(file, note["normalizer"]) if note else _unnoted(file, model)
    note = note or {"frames": 1, "wrappers": None}
    wrappers = None if note["wrappers"] is None else tuple(note["wrappers"])
    agent = Agent(model, normalizer and _statistics(normalizer), note["frames"], wrappers)
    # The model keeps its last observations, from which `was_normalized` may tell that a file is
    # missing. It is asked only where nothing is known of the wrappers that it was trained under.
    if agent.normalizer is None and wrappers is None and was_normalized(model):
        raise _missing(file)
    return agent


def _algorithm(saved: dict[str, Any]) -> Any:
    """The class that loads a model. A file does not name it, so its settings must tell."""
    if name := _CONTRIBUTED.get(saved["policy_class"].get("__module__")):
        return pkgutil.resolve_name(name)
    return DQN if "exploration_rate" in saved else PPO if "clip_range" in saved else A2C


def _noted(file: Path, digest: str | None) -> Path | None:
    """The normalisation's file, which must have the note's `digest`. None means there was none."""
    if digest is None:
        return None
    if not _beside(file).exists() or _digest(_beside(file).read_bytes()) != digest:
        raise _missing(file)
    return _beside(file)


def _unnoted(file: Path, model: Any) -> Path | None:
    """For a model saved without a note, the file beside it if that can be its own."""
    # The two names differ only if the model's file has another suffix than .zip.
    found = [f for f in (_beside(file), file.with_suffix(_SUFFIX)) if f.exists()]
    # `was_normalized` is None if it cannot tell, and says nothing of a model that never trained.
    if not found or (model.num_timesteps and was_normalized(model) is False):
        return None
    statistics: Any = _statistics(found[0])
    # The model keeps the last observation that it was shown, and a normaliser keeps the last raw
    # one. If normalising the second gives the first, the two were saved from the same training.
    shown = vars(model)["_last_obs"]
    raw = vars(statistics).get("old_obs", 0)
    # One that is missing has the empty shape.
    are_comparable = np.shape(raw) == np.shape(shown) != ()
    if are_comparable and np.allclose(statistics.normalize_obs(raw), shown):
        return found[0]
    # Failing that, a file with the expected name is accepted if it is no older than the model.
    if found[0] == _beside(file) and found[0].stat().st_mtime >= file.stat().st_mtime:
        return found[0]
    raise InputError(
        f"{found[0]} may be the normalisation of another agent than {file}. If it is this one's, "
        "name it: load_agent(FILE, normalizer) or --normalizer"
    )


def _missing(file: Path) -> InputError:
    return InputError(
        f"{file} was trained under VecNormalize, and {_beside(file)} is missing or another "
        "agent's. Put its own there, or name it (--normalizer)"
    )


def _statistics(path: PathLike) -> VecNormalize:
    data = storage.read_bytes(path, _MAX_BYTES)
    try:
        statistics = pickle.loads(data)
    except Exception as error:
        raise InputError(f"{path} is not a saved VecNormalize: {error}") from error
    if not isinstance(statistics, VecNormalize):
        raise InputError(f"{path} is not a saved VecNormalize")
    return statistics


def _pickled(normalizer: VecNormalize) -> bytes:
    # Pickling a VecNormalize removes these three attributes, and fails on one that was loaded and
    # so lacks them. So a shallow copy is pickled, in which any that is missing is None.
    twin = object.__new__(type(normalizer))
    vars(twin).update(dict.fromkeys(["venv", "class_attributes", "returns"]) | vars(normalizer))
    return pickle.dumps(twin)


def _digest(data: bytes | None) -> str | None:
    return None if data is None else hashlib.sha256(data).hexdigest()


def _beside(file: Path) -> Path:
    return file.with_name(file.name.removesuffix(".zip") + _SUFFIX)
