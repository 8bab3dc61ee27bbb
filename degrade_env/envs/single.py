"""The Gymnasium environment that plays one episode at a time, on an engine of one copy.

A step writes the action into the engine's `block`, and runs the compiled `driver`, which draws the
step's normals and plays it. The observation and the costs are then read from the arrays of the
engine's `display`.

The base class, `EngineEnvironment`, holds what is shared with the vector environment. It calls
`adopt`, `restart_copies` and the `_..._future` methods here. Its `_mixture` is None unless a list
of systems was given, and is then the engine, which can switch between them.
"""

import struct
from typing import Any

import gymnasium
import numpy as np

from degrade_env.envs.common import METADATA, EngineEnvironment
from degrade_env.envs.episode_noise import EpisodeNoise
from degrade_env.envs.states import (
    EnvironmentState,
    FutureSeeds,
    GeneratorState,
    VectorClock,
    restored,
)
from degrade_env.envs.systems import SystemsLike, load_systems
from degrade_env.model.acting.actions import checked_action, checked_rows, row_choices
from degrade_env.model.dynamics import Action
from degrade_env.model.files import SystemLike
from degrade_env.model.wear.belief import Belief
from degrade_env.simulation.engine import Engine
from degrade_env.support.arrays import Floats, Observations

# These read the display's costs by kind and then its reward, and are quicker than `tolist`. The
# fourth cost, where there is one, is that of paid inspection.
_THREE_COSTS_AND_REWARD = struct.Struct("4d")
_FOUR_COSTS_AND_REWARD = struct.Struct("5d")
_ROW_DTYPE = np.dtype(np.int64)
# An action of these types and values needs no further check.
_INTEGERS = frozenset({int, np.int64})
_ACTIONS = frozenset(map(int, Action))

Step = tuple[Observations, float, bool, bool, dict[str, Any]]


class DegradationEnv(EngineEnvironment, gymnasium.Env[Observations, Any]):
    """One system, inspected at intervals. The reward is minus the step's cost.

    Args:
        system: a `System`, a preset's name or the path of a system file.
        render_mode: "ansi" or "rgb_array".
        systems: in place of `system`, a list of them or its name. Each episode plays one at random.
        observe_system: end each observation with the system's rates, volatilities and prices.
    """

    metadata = METADATA
    _is_single = True

    def __init__(
        self,
        system: SystemLike | None = None,
        render_mode: str | None = None,
        *,
        systems: SystemsLike | None = None,
        observe_system: bool = False,
    ) -> None:
        # Under -v0 an episode uses up normals in batches of a fixed number of steps. This counts
        # the steps, so that a reset can skip the rest of the last batch.
        self._episode = EpisodeNoise()
        loaded = load_systems(system, systems)
        is_list = systems is not None
        self.set_up(loaded, is_list, observe_system, count=1, render_mode=render_mode)

    def adopt(self, engine: Engine) -> None:
        """Take this engine, at the start or when `system` is assigned, and prepare for `step`."""
        super().adopt(engine)
        # How many normals a step draws.
        self._draws = len(engine.block.normals)
        # Where parts are renewed singly, an action is a row. It has a mark for each slot (0 to keep
        # its part, 1 to renew it, 2 to pay for a reading), and then 1 to reallocate or else 0.
        self._singly = engine.dynamics.singly
        self._prices_readings = engine.system.costs.inspect is not None
        size = engine.system.size
        self._row_shape = (size + 1,)
        # The `struct` format of the marks, as 64-bit integers, and the values that a mark may take.
        self._marks_format = f"{size}q"
        self._marks = frozenset(range(row_choices(engine.system)[0]))
        self.observation_space, self.action_space = self.copy_spaces()

    def restart_copies(self, which: Any) -> None:
        self.engine.restart(which, self.np_random)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        # The options may choose the parts' first wear and ages, and a system from the list.
        start = self.checked_start(options)
        super().reset(seed=seed)
        if seed is not None:
            # The generators that `set_state` makes when it resamples must follow from the new seed.
            self._futures = FutureSeeds()
        self._episode.end_episode(self.np_random, reseeded=seed is not None)
        info: dict[str, Any] = {"failed": False, **dict.fromkeys(self.cost_keys, 0.0)}
        if self._mixture is not None:
            indices = start.system_indices
            if indices is None:
                indices = np.array([self.np_random.integers(len(self.systems))])
            self.assign_systems(np.arange(1), indices)
            info["system_index"] = indices.item()
        self.restart_copies(slice(None))
        self.place_parts(start, slice(None))
        self.started = True
        return self.engine.observe()[0], info

    def step(self, action: Any) -> Step:
        # A step takes about a microsecond, so it is written out with few calls.
        block = self.engine.block
        display = self.engine.display
        if self._singly:
            # On so short a row, plain Python is several times as quick as NumPy.
            is_row = type(action) is np.ndarray and action.shape == self._row_shape
            marks = action.tolist() if is_row and action.dtype is _ROW_DTYPE else None
            # Anything but a plainly valid row gets the full check, which converts or refuses it.
            if not (marks and marks[-1] < 2 and self._marks.issuperset(marks)):
                marks = checked_rows(self.engine.system, action).tolist()
            # The row's last entry is the action proper, and the marks go into `renewing`.
            block.actions[0] = marks.pop()
            struct.pack_into(self._marks_format, block.renewing, 0, *marks)  # type: ignore[arg-type]
        elif type(action) in _INTEGERS and action in _ACTIONS:
            block.actions[0] = action
        else:
            block.actions[0] = checked_action(action)
        if self.render_mode:
            # A frame shows which parts the step moved, so it needs the state before the step.
            self.note_places()

        # `noise` draws the normals, and is told of the generator unless it holds that already. It
        # holds none at the first step, so this is also where a missing reset is caught.
        rng = self._np_random
        if rng is None or rng is not self.noise.rng:
            self.require_reset("step()")
            rng = self.np_random
            self.noise.use(rng)
        # This is `EpisodeNoise.count_step`, written out. A new generator starts the count at 0.
        episode = self._episode
        if rng is not episode.source:
            episode.resume(rng, 0, self._draws)
        episode.steps += 1
        self.driver.run()

        costs: Any = display.costs
        reallocation, preventive, corrective, reward = _THREE_COSTS_AND_REWARD.unpack_from(costs)
        info = {
            "failed": block.failed.item() != 0,
            "reallocation_cost": reallocation,
            "preventive_cost": preventive,
            "corrective_cost": corrective,
        }
        if self._prices_readings:
            # The fourth number was then a cost, and the reward is the fifth.
            _, _, _, info["inspection_cost"], reward = _FOUR_COSTS_AND_REWARD.unpack(costs)
        if self._mixture is not None:
            info["system_index"] = self._mixture.system_indices.item()
        # An episode never terminates, and truncating it is left to Gymnasium's `TimeLimit`.
        return display.observations[0].copy(), reward, False, False, info

    def set_state(self, state: EnvironmentState, resample: bool = False) -> Observations:
        observation: Observations = super().set_state(state, resample)[0]
        return observation

    def _save_future(self) -> tuple[list[GeneratorState], None]:
        """What decides the noise to come. Only a vector environment has a clock to save with it."""
        rng = self.np_random
        return [GeneratorState(rng.bit_generator.state, self._episode.steps_from(rng))], None

    def _load_future(self, generators: list[GeneratorState], clock: VectorClock | None) -> None:
        (saved,) = generators
        self._np_random = restored(self._np_random, saved)
        self._episode.resume(self._np_random, saved.steps, self._draws)

    def _begin_future(self, rng: np.random.Generator, clock: VectorClock | None) -> None:
        """Draw from this new generator, so that a resampled state gets noise of its own."""
        self._np_random = rng

    def render(self) -> Any:
        return self.render_copy(0)

    @property
    def true_rates(self) -> Floats:
        """The episode's rates, which an agent must not read when they are hidden."""
        return np.asarray(self.rates_by_copy()[0])

    @property
    def belief(self) -> Belief:
        """The posterior over the hidden rates, with the covariance that observations omit."""
        return self.belief_in(0)
