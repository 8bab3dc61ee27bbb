"""What the single and the vector environment share: their systems, spaces, starts and states.

An `Engine` steps copies of one system in compiled code. Its `block` holds their arrays, with the
copy as the last index, and its `Dynamics` holds what is worked out once for that system. Given a
list of systems, a `Mixture` keeps an engine for each, and a copy then sits in one column, or
*lane*, of its system's engine. `occupancy` lists each engine in use, with the copies that it holds
and their lanes. With one system, a copy's lane is its own index.

An engine's `posterior` is its belief about hidden rates, or None if they are known. A state's
*future* is its random generators, with the vector environment's *clock*: how many steps each copy's
episode has had, and whether it has ended. A *frame* is the text or the picture that `render` gives.

`block.readings` and `block.drift`, the true drifts, are [slot, copy]. An argument `which` picks
some of the copies, as a NumPy index does.
"""

import contextlib
import dataclasses
import enum
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded

from degrade_env.envs.generator_noise import GeneratorNoise
from degrade_env.envs.mixture import Mixture
from degrade_env.envs.starts import Start, checked_start
from degrade_env.envs.states import EnvironmentState, FutureSeeds, GeneratorState, VectorClock
from degrade_env.envs.systems import box_for, keep_within, require_same_interface
from degrade_env.model.acting.actions import row_choices
from degrade_env.model.dynamics import Action
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.system import System
from degrade_env.model.wear.belief import Belief
from degrade_env.simulation.driver import Driver
from degrade_env.simulation.engine import Dynamics, Engine
from degrade_env.simulation.resampling import resample
from degrade_env.simulation.snapshots import load_snapshot, take_snapshot
from degrade_env.simulation.tally import STEPS, cost_keys
from degrade_env.support import checks
from degrade_env.support.arrays import Floats, Integers, Observations
from degrade_env.support.checks import InputError

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}


# These are AttributeErrors too, so that `hasattr` can probe an environment.
class NotYet(ResetNeeded, AttributeError):
    """An attribute that has no value before the first reset."""


class NoBelief(InputError, AttributeError):
    """The rates are known, so nothing is believed about them."""


class NoOneSystem(InputError, AttributeError):
    """The copies play different systems."""


class EngineEnvironment:
    """The part of an environment that does not depend on how many copies it has.

    Attributes:
        engine: a `Mixture` if the environment was given a list of systems.
        started: whether an episode has begun.
    """

    engine: Engine
    render_mode: str | None
    np_random: np.random.Generator
    _spec: EnvSpec | None = None
    _is_single = False

    def set_up(
        self,
        systems: tuple[System, ...],
        is_list: bool,
        observe_system: bool,
        count: int,
        render_mode: str | None,
    ) -> None:
        """Make the engine for `count` copies.

        `is_list` says that the user gave `systems=`, and not `system=`. With `observe_system`, each
        observation ends with the system's own numbers, such as its drifts and prices.
        """
        if render_mode is not None:
            checks.one_of("render_mode", render_mode, METADATA["render_modes"])
        self.render_mode = render_mode
        self.started = False
        # This gives each resampled state a new generator, so that the true future stays unknown.
        self._futures = FutureSeeds()
        self._observes_system = checks.flag("observe_system", observe_system)
        self._systems = systems
        # The dynamics of each system that an episode may play.
        self._choices = [self._dynamics_of(system) for system in systems]
        for index, dynamics in enumerate(self._choices):
            remedy = "All must have the slots, the observation and the actions of the first"
            require_same_interface(self._choices[0], dynamics, f"systems[{index}]", remedy)
        # A box here is two rows: the lowest and the highest value of each entry of an observation.
        # This one is the observation space as wrappers and agents will have copied it.
        self._declared_box = box_for(self._choices)
        self.adopt(Mixture(self._choices, count) if is_list else Engine(self._choices[0], count))

    def _dynamics_of(self, system: System) -> Dynamics:
        dynamics = Dynamics(system, described=self._observes_system)
        # Tracking adds a Kalman filter for any hidden wear and factors, so that `set_state` can
        # resample them. In the vector environment it would slow every step.
        return dynamics.with_tracking() if self._is_single else dynamics

    def adopt(self, engine: Engine) -> None:
        """Switch to this engine, and make anew all that depends on it."""
        self.engine = engine
        self.noise = GeneratorNoise(engine.block)
        self.cost_keys = cost_keys(engine.system)
        self._mixture = engine if isinstance(engine, Mixture) else None
        # The readings and drifts before the last step. From them a frame tells which parts moved.
        self._readings_before = engine.block.readings.copy()
        self._drift_before = engine.block.drift.copy()
        vars(self).pop("driver", None)

    @functools.cached_property
    def driver(self) -> Driver:
        # One compiled step: draw the normals, then play. `vars(self).pop` discards it when stale.
        return Driver([self.noise.call, *self.engine.playing()])

    def restart_copies(self, which: Any) -> None:
        """Begin an episode in these copies, from the generator that each draws from."""
        raise NotImplementedError

    def copy_spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """One copy's observation space and action space."""
        system = self.engine.system
        seen = spaces.Box(*box_for(self._choices))
        # Where parts are renewed singly, an action is a row.
        if system.renews_parts:
            return seen, spaces.MultiDiscrete(row_choices(system))
        return seen, spaces.Discrete(len(Action))

    @property
    def systems(self) -> tuple[System, ...]:
        """The systems that an episode may play."""
        return self._systems

    @property
    def system(self) -> System:
        """Assigning one applies from the next step. Parts keep their wear; hidden rates are new."""
        if self.engine.block.copies > 1 and len(self._systems) > 1:
            raise NoOneSystem(
                'the copies play different systems: see systems, or get_attr("system")'
            )
        return self.system_in(0)

    @system.setter
    def system(self, system: SystemLike) -> None:
        if self._mixture is not None:
            raise InputError(
                "this environment draws its system from a list. To choose one of them, reset with "
                'options={"system_index": ...}'
            )
        old = self.engine
        dynamics = self._dynamics_of(load_system(system))
        require_same_interface(
            old.dynamics, dynamics, "this system", "Make a new environment for it"
        )
        # If the system's usual observations fit the declared box, its others are clipped to that.
        # If not, the box is widened, with a warning.
        self._declared_box = keep_within(self._declared_box, dynamics)
        self._systems = (dynamics.system,)
        self._choices = [dynamics]
        new = Engine(dynamics, old.block.copies)
        self.adopt(new)
        if self.started:
            self.restart_copies(slice(None))
            new.take_parts_of(old)
            # The count of steps that a frame shows goes on, unless there are new rates to learn.
            if new.posterior is None:
                new.block.tally[STEPS] = old.block.tally[STEPS]
        if self._spec is not None:
            # Given None, the setter of `spec` fills in the system that is now played.
            self.spec = dataclasses.replace(
                self._spec, kwargs={**self._spec.kwargs, "system": None}
            )

    @contextlib.contextmanager
    def showing(self, engine: Engine) -> Iterator[None]:
        """For a while, have `system`, `get_state` and the like tell of another engine.

        An evaluation through a user's wrappers steps its own engine, which they must then see.
        """
        own = self.engine, self._mixture, self._systems
        self.engine = engine
        self._mixture = None
        self._systems = (engine.system,)
        try:
            yield
        finally:
            self.engine, self._mixture, self._systems = own

    def system_in(self, copy: int) -> System:
        """The system that this copy plays. Before the first reset, that is the first of a list."""
        engine, _ = self.engine.lane_of(copy)
        return engine.system if self.started else self._systems[0]

    def assign_systems(self, copies: Integers, system_indices: Integers) -> None:
        """Have each of these copies play the system with its index in the list."""
        assert self._mixture is not None
        self._mixture.assign(copies, system_indices)
        vars(self).pop("driver", None)

    def checked_start(self, options: Mapping[str, Any] | None, *other_options: str) -> Start:
        """The wear, ages and systems that `reset` is asked for. It may take `other_options` too."""
        if self._mixture is not None:
            other_options += ("system_index",)
        return checked_start(options, self._choices, self.engine.block.copies, other_options)

    def place_parts(self, start: Start, which: Any) -> None:
        """Give these copies any wear and ages that the start has for them."""
        if start.wear is None:
            return
        for engine, copies, lanes in self.engine.occupancy(which):
            ages = None if start.ages is None else start.ages[copies]
            wear = start.wear[copies]
            engine.set_wear(lanes, wear, ages)
            # A `wear_column` other than 0 means that readings are kept apart from the true wear.
            # They start exact, except that a failed part shows `failed_reading`. That is D, or more
            # where readings have errors.
            if engine.block.wear_column:
                system = engine.system
                readings = np.where(wear >= system.failure_level, system.failed_reading, wear)
                engine.block.readings[:, lanes] = readings.T

    def get_state(self) -> EnvironmentState:
        """All that decides what the environment does next, for `set_state`.

        Wrappers are not part of it, so a `TimeLimit` goes on counting.
        """
        self.require_reset("get_state()")
        mixture = self._mixture
        generators, clock = self._save_future()
        return EnvironmentState(
            systems=self._systems,
            copies=self.engine.block.copies,
            system_indices=None if mixture is None else mixture.system_indices.copy(),
            snapshots=[take_snapshot(own, lanes) for own, _, lanes in self.engine.occupancy()],
            generators=generators,
            clock=clock,
            readings_before=self._readings_before.copy() if self.render_mode else None,
            drift_before=self._drift_before.copy() if self.render_mode else None,
        )

    def set_state(self, state: EnvironmentState, resample: bool = False) -> Observations:
        """Go on from a state, and return its observation.

        Args:
            state: from `get_state` of an environment with the same systems.
            resample: draw hidden wear, factors and rates anew from their posterior, and draw a new
                future, as a planner must. Without it, the same actions give the same steps again.
                With it, a single environment's state may fill every copy of a vector one.
        """
        self._require_fitting(state, resample)
        copies = self.engine.block.copies
        if state.system_indices is not None:
            self.assign_systems(np.arange(copies), np.broadcast_to(state.system_indices, copies))
        for (engine, _, lanes), snapshot in zip(
            self.engine.occupancy(), state.snapshots, strict=True
        ):
            load_snapshot(engine, lanes, snapshot)
        if resample:
            self._resample(state)
        else:
            self._load_future(state.generators, state.clock)
        self.started = True
        if self.render_mode:
            # A state that was taken without a render mode lacks these. Zeros show no part as moved.
            were_kept = state.readings_before is not None
            self._readings_before[...] = state.readings_before if were_kept else 0.0
            self._drift_before[...] = state.drift_before if were_kept else 0.0
        return self.engine.observe()

    def _resample(self, state: EnvironmentState) -> None:
        rng = self._futures.next_generator(self.np_random)
        for (engine, _, lanes), snapshot in zip(
            self.engine.occupancy(), state.snapshots, strict=True
        ):
            resample(engine, np.arange(engine.block.copies)[lanes], snapshot, rng)
        self._begin_future(rng, state.clock)

    def _require_fitting(self, state: EnvironmentState, resampling: bool) -> None:
        if not isinstance(state, EnvironmentState):
            raise InputError(f"set_state takes what get_state gave, not {state!r:.60}")
        is_from_list = state.system_indices is not None
        if state.systems != self._systems or is_from_list != (self._mixture is not None):
            raise InputError("the state is of another system, or list of them, than this one plays")
        # Only a vector environment's state has a clock.
        is_from_single = state.clock is None
        is_single = self._is_single
        if not is_from_single and (is_single or state.copies != self.engine.block.copies):
            raise InputError(f"the state fits only a vector environment of {state.copies} copies")
        if is_from_single and not (is_single or resampling):
            raise InputError(
                "the copies cannot all repeat a single environment's future. Pass resample=True"
            )
        if resampling and not is_from_single:
            for dynamics in self._choices:
                # `hides_parts` says that an observation leaves some wear or factor unknown, and
                # `filter_columns` is 0 if no Kalman filter follows the parts.
                if dynamics.hides_parts and not dynamics.filter_columns:
                    raise InputError(
                        "a vector environment keeps no posterior of hidden wear and factors, for "
                        "speed. To resample them, take the state from a single environment"
                    )

    def _save_future(self) -> tuple[list[GeneratorState], VectorClock | None]:
        """The generators' states, and the clock if there is one."""
        raise NotImplementedError

    def _load_future(self, generators: list[GeneratorState], clock: VectorClock | None) -> None:
        raise NotImplementedError

    def _begin_future(self, rng: np.random.Generator, clock: VectorClock | None) -> None:
        """Draw from `rng` from now on."""
        raise NotImplementedError

    def rates_by_copy(self) -> Floats:
        """The true rates μ, as [copy, slot]."""
        if not self.started:
            raise NotYet("call reset() before reading true_rates")
        rates = np.empty(self.engine.block.drift.shape[::-1])
        for engine, copies, lanes in self.engine.occupancy():
            rates[copies] = engine.block.drift.T[lanes] / engine.system.interval
        return rates

    def belief_in(self, copy: int) -> Belief:
        engine, lane = self.engine.lane_of(copy)
        belief = engine.belief(lane)
        if belief is None:
            raise NoBelief("the rates are known; a belief needs a system with rate_uncertainty")
        return belief

    def require_reset(self, what: str) -> None:
        if not self.started:
            raise ResetNeeded(f"call reset() before {what}")

    def note_places(self) -> None:
        """Before a step, keep what a frame needs to tell which parts that step moved."""
        for engine, copies, lanes in self.engine.occupancy():
            # Where the rates are hidden, a reallocation ranks the slots by their posterior means.
            drift = engine.posterior.expected if engine.posterior else engine.block.drift
            self._readings_before[:, copies] = engine.block.readings[:, lanes]
            self._drift_before[:, copies] = drift[:, lanes]

    def render_copy(self, copy: int) -> Any:
        if self.render_mode is None:
            return None
        # Training runs should not pay for loading the drawing library.
        from degrade_env.envs import rendering

        self.require_reset("render()")
        engine, lane = self.engine.lane_of(copy)
        readings = self._readings_before[:, copy]
        drift = self._drift_before[:, copy]
        scene = rendering.Scene.of(engine, lane, readings, drift)
        return rendering.as_text(scene) if self.render_mode == "ansi" else rendering.as_image(scene)

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        # A path, an array or an enum among the arguments would break `to_json`; a System does not.
        if spec is not None:
            plain = {k: v.value if isinstance(v, enum.Enum) else v for k, v in spec.kwargs.items()}
            if self._mixture is not None:
                if not isinstance(plain.get("systems", ""), str):
                    plain["systems"] = list(self._systems)
            elif not isinstance(plain.get("system", ""), str):
                plain["system"] = self.system
            spec = dataclasses.replace(spec, kwargs=plain)
        self._spec = spec
