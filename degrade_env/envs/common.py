"""What the single and the vector environment share."""

import dataclasses
import enum
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded

from degrade_env.envs.generator_noise import GeneratorNoise
from degrade_env.model.acting.actions import row_choices
from degrade_env.model.dynamics import Action
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.system import System
from degrade_env.model.wear.belief import Belief
from degrade_env.simulation.driver import Driver
from degrade_env.simulation.engine import Dynamics, Engine
from degrade_env.simulation.tally import STEPS, cost_keys
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}


# These are AttributeErrors too, so that `hasattr` can probe an environment.
class NotYet(ResetNeeded, AttributeError):
    """An attribute that has no value before the first reset."""


class NoBelief(InputError, AttributeError):
    """The rates are known, so nothing is believed about them."""


class EngineEnvironment:
    """The part of an environment that does not depend on how many copies it has."""

    engine: Engine
    render_mode: str | None
    _spec: EnvSpec | None = None

    def set_up(self, system: SystemLike | None, count: int, render_mode: str | None) -> None:
        if system is None:
            raise InputError("System-v0 needs system=, a System or the path of a system file")
        if render_mode is not None:
            checks.one_of("render_mode", render_mode, METADATA["render_modes"])
        self.render_mode = render_mode
        self.started = False
        self.adopt(Engine(Dynamics(load_system(system)), count))

    def adopt(self, engine: Engine) -> None:
        """Take this engine, and make what suits it."""
        self.engine = engine
        self.noise = GeneratorNoise(engine.block)
        self.cost_keys = cost_keys(engine.system)
        self._before = engine.block.readings.copy()
        self._ranked_by = engine.block.drift.copy()
        vars(self).pop("driver", None)

    @functools.cached_property
    def driver(self) -> Driver:
        return Driver([self.noise.call, *self.engine.playing()])

    def restart_copies(self, which: Any) -> None:
        """Begin an episode in these copies, from the generator that each draws from."""
        raise NotImplementedError

    def copy_spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        seen = spaces.Box(*self.engine.dynamics.observation_bounds)
        if self.system.renews_parts:
            return seen, spaces.MultiDiscrete(row_choices(self.system))
        return seen, spaces.Discrete(len(Action))

    @property
    def system(self) -> System:
        """Assigning one applies from the next step. Parts keep their wear; hidden rates are new."""
        return self.engine.system

    @system.setter
    def system(self, system: SystemLike) -> None:
        old = self.engine
        new = Engine(Dynamics(load_system(system)), old.block.copies)
        was, now = ((e.dynamics.layout.width, e.system.size) for e in (old, new))
        if old.dynamics.layout != new.dynamics.layout:
            raise InputError(
                f"this system would change the observation from {was[0]} numbers for {was[1]} "
                f"slots to {now[0]} for {now[1]}. Make a new environment for it"
            )
        if len({(e.system.renewal, cost_keys(e.system)) for e in (old, new)}) > 1:
            raise InputError("this system has other actions. Make a new environment for it")
        self.adopt(new)
        if self.started:
            self.restart_copies(slice(None))
            new.take_parts_of(old)
            if new.posterior is None:
                new.block.tally[STEPS] = old.block.tally[STEPS]
        if self._spec is not None:
            self.spec = dataclasses.replace(
                self._spec, kwargs={**self._spec.kwargs, "system": None}
            )

    def starting_parts(self, options: Mapping[str, Any] | None, *others: str) -> list[Floats]:
        """The options "wear" and "age", as far as given, each with a row for each copy.

        Any option but these and the `others` is refused.
        """
        names = ("wear", "age") if self.system.part_fields else ("wear",)
        for name in options or ():
            checks.one_of("reset option", name, (*names, *others))
        given = {n: options[n] for n in names if options and options.get(n) is not None}
        if given and "wear" not in given:
            raise InputError("the option age goes with the option wear")
        found = [self._by_copy(name, value) for name, value in given.items()]
        if found:
            self._require_running(found[0])
        return found

    def _require_running(self, wear: Floats) -> None:
        """A system with redundancy may run on with failed parts."""
        level = self.system.failure_level
        tolerated = self.system.tolerated
        if (wear >= level).sum(axis=1).max() > tolerated:
            but = f", in all but {tolerated} of the slots" if tolerated else ""
            raise InputError(f"the option wear must be under the failure level, {level:g}{but}")

    def _by_copy(self, name: str, given: Any) -> Floats:
        rows = checks.listed(f"the option {name}", given)
        rows = rows if rows and np.ndim(rows[0]) else [rows]
        if len(rows) not in (1, copies := self.engine.block.copies):
            raise InputError(f"the option {name} needs 1 row or {copies}, not {len(rows)}")
        size = self.system.size
        least = self.engine.dynamics.bounds[0, 0] * (name == "wear")
        numbers = np.array([checks.numbers(name, row, size, minimum=least) for row in rows])
        return np.broadcast_to(numbers, (copies, size))

    def rates_by_copy(self) -> Floats:
        if not self.started:
            raise NotYet("call reset() before reading true_rates")
        return self.engine.block.drift.T / self.system.interval

    def belief_in(self, copy: int) -> Belief:
        if (belief := self.engine.belief(copy)) is None:
            raise NoBelief("the rates are known; a belief needs a system with rate_uncertainty")
        return belief

    def require_reset(self, what: str) -> None:
        if not self.started:
            raise ResetNeeded(f"call reset() before {what}")

    def note_places(self) -> None:
        """Before a step, keep what a frame needs to tell which parts that step moved."""
        self._before[:] = self.engine.block.readings
        if self.engine.posterior:
            self._ranked_by[:] = self.engine.posterior.expected

    def render_copy(self, copy: int) -> Any:
        if self.render_mode is None:
            return None
        # Training runs should not pay for loading the drawing library.
        from degrade_env.envs import rendering

        self.require_reset("render()")
        before = self._before[:, copy], self._ranked_by[:, copy]
        scene = rendering.Scene.of(self.engine, copy, *before)
        return rendering.as_text(scene) if self.render_mode == "ansi" else rendering.as_image(scene)

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        # A path, an array or an enum among the arguments would break `to_json`; a System does not.
        if spec is not None:
            plain = {k: v.value if isinstance(v, enum.Enum) else v for k, v in spec.kwargs.items()}
            if not isinstance(plain.get("system", ""), str):
                plain["system"] = self.system
            spec = dataclasses.replace(spec, kwargs=plain)
        self._spec = spec
