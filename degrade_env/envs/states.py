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
        steps: how many steps of the episode it has served. Under -v0 an episode uses up normals
            in batches of a fixed number of steps, so this tells how many the next one must skip.
    """

    bits: Mapping[str, Any]
    steps: int


class VectorClock(NamedTuple):
    """By copy of a vector environment, its episode's steps so far, and whether it has ended."""

    steps: Integers
    ended: Flags


class EnvironmentState(NamedTuple):
    """All that decides what an environment does next. Its fields are not for users.

    Attributes:
        systems: the environment's one system, or the list from which each episode plays one.
        copies: how many independent episodes it steps at once.
        system_indices: by copy, which system it is playing. None if there is no list.
        snapshots: for each system in play, a copy of its engine's arrays, such as the parts' wear.
        generators: the environment's, and then one for each copy if they were seeded singly.
        clock: None unless it is a vector environment.
        readings_before, drift_before: the readings and the drifts before the last step, as
            [slot, copy]. Only rendering needs them, to show which parts that step moved, so they
            are None without a render mode.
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
    """A generator in the saved state: `rng` itself, or a new one if `rng` is not of that kind."""
    kind = saved.bits["bit_generator"]
    if rng is None or type(rng.bit_generator).__name__ != kind:
        rng = np.random.Generator(getattr(np.random, kind)())
    rng.bit_generator.state = saved.bits
    return rng


class FutureSeeds:
    """Where resampled states get their generators: each is new, and all follow from the seed.

    To resample a state is to draw its hidden wear, factors and rates from their posterior, and to
    give it new noise to come. A planner does so, in order not to learn the true future.
    """

    def __init__(self, seeds: np.random.SeedSequence | None = None) -> None:
        self._seeds: Any = seeds

    def __deepcopy__(self, _: Any) -> "FutureSeeds":
        # A planner may copy its environment for each rollout, and those must not draw alike.
        return self

    def next_generator(self, present: np.random.Generator) -> np.random.Generator:
        """A new generator, since the environment's `present` one would replay the true future.

        If no seeds were given, they are spawned from the seed of the `present` one.
        """
        if self._seeds is None:
            self._seeds = present.bit_generator.seed_seq
        return np.random.default_rng(self._seeds.spawn(1)[0])
