"""An environment's state, as `get_state` gives it and `set_state` takes it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from degrade_env.model.system import System
from degrade_env.simulation.snapshots import Snapshot
from degrade_env.support.arrays import Flags, Floats, Integers


class GeneratorState(NamedTuple):
    """Where a generator stands.

    Attributes:
        bits: NumPy's `bit_generator.state`.
        steps: how many steps of the episode it has served. That decides how many normals the next
            episode skips (`episode_noise.py`).
    """

    bits: Mapping[str, Any]
    steps: int


class VectorClock(NamedTuple):
    """By copy, the steps of its episode so far, and whether that has ended."""

    steps: Integers
    ended: Flags


class EnvironmentState(NamedTuple):
    """All that decides what an environment does next. Its fields are not for users.

    Attributes:
        systems: those that the environment plays.
        copies: how many it has.
        system_indices: by copy, which system it is playing. None if there is no list.
        snapshots: for each system in play, a copy of its engine's arrays, such as the parts' wear.
        generators: the environment's, and then any that its copies have.
        clock: None for the single environment.
        readings_before, drift_before: as [slot, copy] before the last step, from which a rendered
            frame tells what that step moved. None without a render mode.
    """

    systems: tuple[System, ...]
    copies: int
    system_indices: Integers | None
    snapshots: list[Snapshot]
    generators: list[GeneratorState]
    clock: VectorClock | None
    readings_before: Floats | None
    drift_before: Floats | None

    def __repr__(self) -> str:
        return f"<EnvironmentState of {self.copies} × {self.systems[0].size} slots>"


def restored(rng: np.random.Generator | None, saved: GeneratorState) -> np.random.Generator:
    """`rng` put where the saved one stood, or a new generator if it is of another kind."""
    kind = saved.bits["bit_generator"]
    if rng is None or type(rng.bit_generator).__name__ != kind:
        rng = np.random.Generator(getattr(np.random, kind)())
    rng.bit_generator.state = saved.bits
    return rng


class FutureSeeds:
    """Where resampled states get their generators: each is new, and all follow from the seed.

    To resample a state is to draw what it hides, and its coming noise, anew (see `set_state`).
    """

    def __init__(self, seeds: np.random.SeedSequence | None = None) -> None:
        self._seeds: Any = seeds

    def __deepcopy__(self, _: Any) -> "FutureSeeds":
        # A planner may copy its environment for each rollout, and those must not draw alike.
        return self

    def next_generator(self, present: np.random.Generator) -> np.random.Generator:
        """Going on with the `present` one would replay the very future that a state holds."""
        if self._seeds is None:
            self._seeds = present.bit_generator.seed_seq
        return np.random.default_rng(self._seeds.spawn(1)[0])
