"""A Stable-Baselines3 model with what stood between it and the environment in training.

A model plays properly only on observations like those of its training. Two of that library's
wrappers are therefore reproduced here: `VecNormalize`, which standardises each entry by a running
mean and variance, and `VecFrameStack`, which joins the latest few observations, its *frames*.
Others that matter are only named, so that the user can be asked for them.

Models are recognised without importing that library, so that nothing here needs it.
"""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np

from degrade_env.model.dynamics import Action
from degrade_env.model.system import set_frozen_fields
from degrade_env.support.arrays import Observations
from degrade_env.support.checks import InputError

# Wrappers that leave observations and actions as they are.
_HARMLESS = re.compile(
    r"(Vec)?(Monitor|CheckNan|VideoRecorder)|TimeLimit|OrderEnforcing|PassiveEnvChecker|Autoreset"
    r"|Record(EpisodeStatistics|Video)|\w*Reward|\w*Render\w*"
)
# A normalised observation is hardly ever this many standard deviations out.
_FAR_OUT = 5


def is_model(thing: Any) -> bool:
    packages = {kind.__module__.partition(".")[0] for kind in type(thing).__mro__}
    return "stable_baselines3" in packages and hasattr(thing, "predict")


@dataclass(frozen=True)
class Trained:
    """A model that takes raw observations.

    If the model still has its training environment, the wrappers are read from that. One that was
    loaded from a file has none, so whoever loads it supplies what is known of them.

    Attributes:
        normalizer: its `VecNormalize`.
        frames: how many observations its `VecFrameStack` holds.
        wrappers: the names of any others that changed what it saw or did; None if not known.
    """

    model: Any
    normalizer: Any = None
    frames: int = 1
    wrappers: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        envs = getattr(self.model, "env", None)
        if envs is None:
            return
        others = []
        normalizers = []
        stacks = []
        # Unwrap the vector environment. `norm_obs` marks a VecNormalize, and `stacked_obs` a
        # VecFrameStack. A wrapper passes on its inner ones' attributes, so only its own count.
        while hasattr(envs, "venv"):
            own = vars(envs)
            if "norm_obs" in own:
                normalizers.append(envs)
            elif "stacked_obs" in own:
                stacks.append(envs.stacked_obs.n_stack)
            else:
                others.append(type(envs).__name__)
            envs = envs.venv
        others += ["a second VecNormalize"] * len(normalizers[1:])
        others += ["a second VecFrameStack"] * len(stacks[1:])
        names = tuple(n for n in [*others, *_wrappers_in(envs)] if not _HARMLESS.fullmatch(n))
        set_frozen_fields(self, wrappers=names, frames=max(self.frames, *stacks, 1))
        if self.normalizer is None and normalizers:
            set_frozen_fields(self, normalizer=normalizers[0])

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """The actions and the next state, as from the model's own `predict`.

        The state is a recurrent model's memory, paired with the latest frames if they are stacked.
        Pass it back in the next call. `episode_start` marks the rows whose past is to be forgotten.
        """
        stacked = self.frames > 1
        # In training, either each frame was normalised or the whole stack was. The shape that the
        # normaliser expects tells which.
        normalises_stack = stacked and np.shape(observation)[-1:] != self._normalized_shape()
        seen = observation if normalises_stack else self._normalized(observation)
        if stacked:
            earlier, state = state or (None, None)
            seen = frames = self._stacked(np.asarray(seen), earlier, episode_start)
            seen = self._normalized(seen) if normalises_stack else seen
        # An ε-greedy model explores with a whole batch at once, which would link episodes. So it is
        # asked for its greedy actions, and each row explores by itself here, with `chance` as ε.
        chance = 0.0 if deterministic else getattr(self.model, "exploration_rate", 0.0)
        actions, state = self.model.predict(seen, state, episode_start, deterministic or chance > 0)
        if chance:
            import torch

            dice = torch.rand(actions.shape)
            # The actions are to do nothing, to reallocate and to replace.
            picks = torch.randint(len(Action), actions.shape)
            actions = np.where(dice.numpy() < chance, picks.numpy(), actions)
        if stacked:
            state = frames, state
        return actions, state

    def require_normalizer(self) -> None:
        """Refuse a model that has lost the normalisation that it was trained under."""
        # Where the wrappers are known, so is whether a normaliser was among them.
        if self.normalizer is not None or self.wrappers is not None:
            return
        remedy = "give it as load_agent(FILE, normalizer) or --normalizer, or save through Agent"
        if (normalized := was_normalized(self.model)) is None:
            warnings.warn(
                "this model's file does not show whether it was trained under VecNormalize. It "
                f"plays without normalisation. If it had any, {remedy}",
                stacklevel=2,
            )
        elif normalized:
            raise InputError(
                f"this model was trained under VecNormalize, which is missing: {remedy}"
            )

    def require_fit(self, low: Observations, high: Observations, vouched: bool = False) -> None:
        """Refuse to play on observations with these bounds if the model was trained on others.

        `vouched` means that the user has said which wrappers to play under, even if none. Only the
        normaliser and the observations' shape are then checked.
        """
        self.require_normalizer()
        remedy = (
            "Pass its wrappers to evaluate or benchmark, as wrappers=. To play it on raw "
            "observations anyway, pass wrappers=[] (--wrappers none)"
        )
        if self.wrappers and not vouched:
            names = ", ".join(self.wrappers)
            raise InputError(f"this agent was trained under the wrappers {names}. {remedy}")
        space = self.model.observation_space
        # The bounds as `VecFrameStack` states them: each entry's is repeated for every frame.
        given = np.repeat([low, high], self.frames, axis=-1)
        if space.shape != given[0].shape:
            raise InputError(
                f"this agent was trained on observations of shape {space.shape}, and gets "
                f"{given[0].shape}: those of another task, or stacked frames. Pass its wrappers to "
                "evaluate or benchmark, as wrappers=, and observe_system= as it was in training"
            )
        if not vouched and not np.allclose([space.low, space.high], given, rtol=1e-5, atol=0):
            raise InputError(
                "this agent was trained on observations with other bounds: those of another "
                f"task, or normalised or stacked by a wrapper. {remedy}"
            )

    def _normalized_shape(self) -> Any:
        return self.normalizer and self.normalizer.observation_space.shape

    def _normalized(self, seen: Any) -> Any:
        return seen if self.normalizer is None else self.normalizer.normalize_obs(seen)

    def _stacked(self, seen: Any, earlier: Any, episode_start: Any) -> Any:
        """The `earlier` frames less the oldest, and then `seen`. An episode starts from zeros."""
        width = seen.shape[-1]
        frames = np.zeros((*seen.shape[:-1], self.frames * width), seen.dtype)
        if earlier is not None:
            frames[..., :-width] = earlier[..., width:]
            if episode_start is not None:
                np.atleast_2d(frames)[np.atleast_1d(episode_start).astype(bool)] = 0
        frames[..., -width:] = seen
        return frames


def was_normalized(model: Any) -> bool | None:
    """Whether a model was trained under VecNormalize, or None if that cannot be told.

    A model stores its last observations, as [environment, entry]: `raw` as they came, and `shown`
    as it saw them. An on-policy model stores `raw` only if it was normalised.
    """
    raw, shown = (vars(model).get(name) for name in ("_last_original_obs", "_last_obs"))
    if raw is None or not hasattr(model, "replay_buffer"):
        return raw is not None
    # An off-policy model, which has a replay buffer, keeps both whether it normalised or not.
    if shown is None or np.array_equal(raw, shown) or not shown.any():
        return False
    # If it did, each entry of `shown` is a rising straight line in that of `raw`, with a
    # correlation of 1 but for rounding. An entry with 3 values or fewer is too weak a test.
    varied = [(x, z) for x, z in zip(raw.T, shown.T, strict=True) if len(set(x)) > 3]
    if varied:
        return all(np.ptp(z) > 0 and np.corrcoef(x, z)[0, 1] > 1 - 1e-7 for x, z in varied)
    if np.abs(shown).max() > _FAR_OUT:
        return False
    # Raw observations are hardly ever all negative, and centred ones can be.
    return True if (shown < 0).all() else None


def _wrappers_in(envs: Any) -> list[str]:
    """The names of the Gymnasium wrappers inside a vector environment, from its first member."""
    inner = vars(envs).get("envs")
    if inner is None:
        # The environments are in other processes, and only their description can be had.
        try:
            # That reads as <Outer<Inner<Env<id>>>>, and the last name found is the environment's.
            return re.findall(r"<(\w+)(?=<)", envs.env_method("__str__", indices=0)[0])[:-1]
        except (OSError, EOFError, AttributeError):
            return []
    env = inner[0] if isinstance(inner, list) else inner
    names = []
    while hasattr(env, "env"):
        if not isinstance(env, gymnasium.RewardWrapper | gymnasium.vector.VectorRewardWrapper):
            names.append(type(env).__name__)
        env = env.env
    return names
