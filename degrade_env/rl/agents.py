"""A Stable-Baselines3 model together with the normalisation that it was trained under."""

import json
import pickle
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

from degrade_env.support.checks import InputError
from degrade_env.support.storage import PathLike, writable_file


@dataclass(frozen=True)
class Agent:
    """A policy for `evaluate` and `benchmark`, which show it raw observations."""

    model: BaseAlgorithm
    normalizer: VecNormalize | None = None

    def predict(self, observation: Any, **options: Any) -> Any:
        if self.normalizer is not None:
            observation = self.normalizer.normalize_obs(observation)
        return self.model.predict(observation, **options)

    def save(self, path: PathLike) -> None:
        """Write NAME.zip, and the normalisation beside it as NAME.vecnormalize.pkl."""
        file = writable_file(path)
        self.model.save(file)
        if self.normalizer is None:
            _normalizer_beside(file).unlink(missing_ok=True)
        else:
            self.normalizer.save(str(_normalizer_beside(file)))


def load_agent(path: PathLike, normalizer: PathLike | None = None) -> Agent:
    """Open a saved PPO, A2C or DQN model, with any `VecNormalize` file named or beside it.

    Both are pickles, which can run any code: open only files that you trust.
    """
    file = Path(path)
    if normalizer is None and _normalizer_beside(file).exists():
        normalizer = _normalizer_beside(file)
    try:
        with zipfile.ZipFile(file) as archive:
            saved = json.loads(archive.read("data"))
        kind = DQN if "exploration_rate" in saved else PPO if "clip_range" in saved else A2C
        model = kind.load(file, device="cpu")
    except Exception as error:
        raise InputError(f"{file} is not a saved PPO, A2C or DQN model: {error}") from error
    if normalizer is None:
        # A model keeps the raw observation only if something changed it on the way in.
        if model._last_original_obs is not None:
            raise InputError(
                f"{file} was trained under VecNormalize. Name that file too (--normalizer), "
                f"or save it as {_normalizer_beside(file)}"
            )
        return Agent(model)
    try:
        statistics = pickle.loads(Path(normalizer).read_bytes())
    except Exception as error:
        raise InputError(f"{normalizer} is not a saved VecNormalize: {error}") from error
    if not isinstance(statistics, VecNormalize):
        raise InputError(f"{normalizer} is not a saved VecNormalize")
    return Agent(model, statistics)


def _normalizer_beside(file: Path) -> Path:
    return file.with_suffix(".vecnormalize.pkl")
