"""The native vector environment: many systems in one compiled loop.

A step writes the actions into the engine's `block`, runs the compiled `driver`, and reads the
results from the engine's `display`. The engine's `posterior` is None unless the rates are hidden.

The base class, in `common.py`, makes the engine in `set_up`. Given a list of `systems`, from which
each episode draws one, the engine is a `_mixture` of one for each. The base class also saves and
restores states, and leaves their *future* to this one: the generators and the episodes' clocks.

Episodes end only by the time limit. Gymnasium's autoreset mode says when a copy then restarts: in
the next step, during which it is *resting*; in the same step; or only when it is reset.
"""

from collections.abc import Container, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from degrade_env.envs.common import METADATA, EngineEnvironment
from degrade_env.envs.copies import Copies
from degrade_env.envs.episode_noise import EpisodeNoise
from degrade_env.envs.registration import EPISODE_STEPS
from degrade_env.envs.states import FutureSeeds, GeneratorState, VectorClock, restored
from degrade_env.envs.systems import SystemsLike, load_systems
from degrade_env.model.acting.actions import checked_actions, checked_rows
from degrade_env.model.files import SystemLike
from degrade_env.simulation.engine import Engine
from degrade_env.simulation.tally import COST_KEYS
from degrade_env.support import checks
from degrade_env.support.arrays import Flags, Floats, Integers, Observations
from degrade_env.support.checks import InputError

# The most parts in all the copies together. It refuses a mistyped count before memory fills.
MAX_COMPONENTS = 50_000_000
# Gymnasium's own signs for these two.
_NO_TIME_LIMIT = -1
_UNKNOWN_SEED = -1
# In bytes: under the 32 MB beyond which glibc never keeps freed memory. See `adopt`.
_LARGEST_KEPT = 2**24

Info = dict[str, Any]


class DegradationVectorEnv(EngineEnvironment, VectorEnv[Any, Any, Any]):
    """`num_envs` copies of a system.

    Given one seed they share a generator, which is quickest. Given a list, each copy has its own,
    and plays what the single environment would with that seed. The other arguments are as in
    the single environment.
    """

    metadata = {**METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        system: SystemLike | None = None,
        max_episode_steps: int | None = EPISODE_STEPS,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        *,
        systems: SystemsLike | None = None,
        observe_system: bool = False,
    ) -> None:
        loaded = load_systems(system, systems)
        most = MAX_COMPONENTS // loaded[0].size
        self.num_envs = checks.count("num_envs", num_envs, maximum=most)
        self.max_episode_steps = EPISODE_STEPS if max_episode_steps is None else max_episode_steps
        if self.max_episode_steps != _NO_TIME_LIMIT:
            checks.count("max_episode_steps", self.max_episode_steps)
        mode = str(getattr(autoreset_mode, "value", autoreset_mode))
        checks.one_of("autoreset_mode", mode, (known.value for known in AutoresetMode))
        self.autoreset_mode = AutoresetMode(mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        # Gymnasium expects each copy to be an object with attributes. This answers in their place.
        self.copies = Copies(self)
        # Each copy's own generator and its seed, once it has been given one.
        self.generators: list[tuple[np.random.Generator, int]] = []
        # Under -v0, the single environment uses up normals in batches of steps, and skips the rest
        # of a batch when an episode ends. These count the steps, so each generator can do the same.
        self._noises: list[EpisodeNoise] = []
        # The clock counts all the steps taken. An episode's start is the clock when it began.
        self._clock = 0
        self._starts = np.zeros(self.num_envs, np.int64)
        self._oldest_start = 0
        self._ended = np.zeros(self.num_envs, np.bool_)
        self.set_up(loaded, systems is not None, observe_system, self.num_envs, render_mode)

    def adopt(self, engine: Engine) -> None:
        """Take this engine, at the start or when the system is changed."""
        super().adopt(engine)
        # glibc returns freed memory to the system at once, unless it has freed a larger block
        # before. Without this, fetching it again for each step's results takes a third of the time.
        # So a large block is made and freed here. 16 times a step's costs is a round, ample size.
        np.empty(min(16 * engine.display.costs.nbytes, _LARGEST_KEPT), np.uint8)
        self.single_observation_space, self.single_action_space = self.copy_spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def restart_copies(self, which: Any) -> None:
        # A restart draws nothing but hidden rates, and only then does its generator matter.
        if not (self.generators and self.engine.posterior):
            self.engine.restart(which, self.np_random if self.engine.posterior else None)
            return
        for copy in np.arange(self.num_envs)[which].tolist():
            self.engine.restart([copy], self.generators[copy][0])

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Observations, Info]:
        # The options may say what wear and ages the parts start with, and which systems are played.
        start = self.checked_start(options, "reset_mask")
        mask = self._checked_mask(options)
        reseeded = self._take_seed(seed, mask)
        self._begin_episodes(mask, reseeded, start.system_indices)
        self.place_parts(start, mask)
        self.started = True
        costs = np.zeros((len(self.cost_keys), self.num_envs))
        return self.engine.observe(), self._info(np.zeros_like(mask), costs, mask)

    def step(self, actions: Any) -> tuple[Observations, Floats, Flags, Flags, Info]:
        self.require_reset("step()")
        block = self.engine.block
        display = self.engine.display
        # Where parts are renewed singly, each copy's action is a row and not one integer.
        if self.engine.dynamics.singly:
            self.engine.take(checked_rows(self.engine.system, actions, self.num_envs))
        else:
            block.actions[:] = checked_actions(actions, self.num_envs)
        if self.render_mode:
            # A frame shows which parts moved, so it needs the readings from before the step.
            self.note_places()
        resting = self._ended.copy() if self._any_ended() else None
        if resting is not None and self.autoreset_mode == AutoresetMode.DISABLED:
            ended = np.flatnonzero(resting)[0]
            raise ResetNeeded(f"autoreset is off, so reset copy {ended} with reset_mask")

        self._draw(self._ended)
        self.driver.run()
        self._clock += 1
        seen = display.observations.copy()
        # This is [kind of cost, copy], with the rewards as a last row.
        charged = display.costs.copy()
        if resting is not None:
            # A copy whose episode had ended took this step too, which its reset undoes.
            self._begin_episodes(resting)
            seen = self.engine.observe()
            charged[:, resting] = 0.0
        costs = charged[:-1]
        rewards = charged[-1]
        failed = block.failed.astype(np.bool_)

        limit = self.max_episode_steps
        # No episode can be over before the oldest is, which spares most steps a look at them all.
        if limit != _NO_TIME_LIMIT and self._clock - self._oldest_start >= limit:
            self._ended = self._clock - self._starts >= limit
        truncated = self._ended.copy()
        if self.autoreset_mode == AutoresetMode.SAME_STEP and self._any_ended():
            final = self._final_info(seen, failed, costs, truncated)
            self._begin_episodes(truncated)
            seen = self.engine.observe()
            info = self._info(failed & ~truncated, np.where(truncated, 0.0, costs), True) | final
        else:
            info = self._info(failed, costs, True)
        return seen, rewards, np.zeros(self.num_envs, np.bool_), truncated, info

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        return tuple(map(self.render_copy, range(self.num_envs)))

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Each copy's attribute, or what its method returns."""
        found = (self.copies.get(name, index) for index in range(self.num_envs))
        return tuple(value(*args, **kwargs) if callable(value) else value for value in found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Give each copy its entry of a list or a tuple, or else the one value."""
        values = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(f"expected {self.num_envs} values, one a copy, not {len(values)}")
        self.copies.set(name, dict(enumerate(values)))

    @property
    def true_rates(self) -> Floats:
        """The episodes' rates, a row for each environment."""
        return self.rates_by_copy()

    def _checked_mask(self, options: Info | None) -> Flags:
        mask = np.array((options or {}).get("reset_mask", np.ones(self.num_envs, np.bool_)))
        if mask.shape != (self.num_envs,) or mask.dtype != np.bool_ or not mask.any():
            raise InputError(f"reset_mask must be {self.num_envs} booleans, at least one True")
        if not mask.all():
            self.require_reset("resetting only some copies")
        return mask

    def _take_seed(self, seed: Any, mask: Flags) -> set[int]:
        """Reseed as asked, and say which copies now have a new generator of their own."""
        if seed is None:
            return set()
        if np.ndim(seed) == 0:
            seed = checks.count("seed", seed, minimum=0)
            if mask.all():
                super().reset(seed=seed)
                # A state that is resampled gets a new generator from here, which follows the seed.
                self._futures = FutureSeeds()
                self.generators = []
                self._noises = []
                return set()
            # The shared generator cannot be reseeded for only some copies. So these get their own,
            # with the seeds seed + index, as in Gymnasium.
            seed = range(seed, seed + self.num_envs)
        if len(seed) != self.num_envs:
            raise InputError(f"seed needs one entry for each of {self.num_envs} copies")
        given = {
            copy: checks.count("seed", value, minimum=0)
            for copy, value in enumerate(seed)
            if mask[copy] and value is not None
        }
        if given:
            self._futures = FutureSeeds(np.random.SeedSequence(list(given.values())))
        # Once one copy has its own generator, all need one. The shared one seeds the others.
        if given and not self.generators:
            drawn = self.np_random.integers(2**63, size=self.num_envs).tolist()
            self.generators = [seeding.np_random(value) for value in drawn]
            self._noises = [EpisodeNoise() for _ in drawn]
        for copy, value in given.items():
            self.generators[copy] = seeding.np_random(value)
        return set(given)

    def _begin_episodes(
        self, mask: Flags, reseeded: Container[int] = (), system_indices: Integers | None = None
    ) -> None:
        copies = np.flatnonzero(mask)
        if self.generators:
            for copy in copies.tolist():
                self._noises[copy].end_episode(self.generators[copy][0], copy in reseeded)
        if self._mixture is not None:
            chosen = self._draw_systems(copies) if system_indices is None else system_indices[mask]
            self.assign_systems(copies, chosen)
        self.restart_copies(mask)
        self._starts[mask] = self._clock
        self._ended[mask] = False
        self._oldest_start = int(self._starts.min())

    def _draw_systems(self, copies: Integers) -> Integers:
        count = len(self.systems)
        if not self.generators:
            return self.np_random.integers(count, size=len(copies))
        return np.array([self.generators[copy][0].integers(count) for copy in copies])

    def _any_ended(self) -> bool:
        return bool(np.count_nonzero(self._ended))

    def _draw(self, resting: Flags) -> None:
        """Draw the step's normals, or have the driver do so. `resting` copies need none.

        `noise.use` gives the driver its generator. With None, it leaves the block's normals alone.
        """
        if not self.generators:
            # The first copy is seldom resting, so testing it first spares a look at them all.
            all_rest = resting[0] and resting.all()
            self.noise.use(None if all_rest else self.np_random)
            return
        self.noise.use(None)
        normals = self.engine.block.normals
        for copy in np.flatnonzero(~resting).tolist():
            rng, _ = self.generators[copy]
            self._noises[copy].count_step(rng, len(normals))
            normals[:, copy] = rng.standard_normal(len(normals))

    def _save_future(self) -> tuple[list[GeneratorState], VectorClock]:
        # The shared generator skips nothing between episodes, so its steps are not counted.
        saved = [GeneratorState(self.np_random.bit_generator.state, 0)]
        for (rng, _), noise in zip(self.generators, self._noises, strict=True):
            saved.append(GeneratorState(rng.bit_generator.state, noise.steps_from(rng)))
        return saved, VectorClock(self._clock - self._starts, self._ended.copy())

    def _load_future(self, generators: list[GeneratorState], clock: VectorClock | None) -> None:
        shared, *by_copy = generators
        # Present generators are put back in place, and keep their seeds. A state holds no seeds.
        known: list[Any] = self.generators or [(None, _UNKNOWN_SEED)] * len(by_copy)
        self._begin_future(restored(self._np_random, shared), clock)
        for saved, (rng, seed) in zip(by_copy, known, strict=False):
            rng = restored(rng, saved)
            noise = EpisodeNoise()
            noise.resume(rng, saved.steps, len(self.engine.block.normals))
            self.generators.append((rng, seed))
            self._noises.append(noise)

    def _begin_future(self, rng: np.random.Generator, clock: VectorClock | None) -> None:
        self._np_random = rng
        self.generators = []
        self._noises = []
        # A single environment's state has no clock, and begins an episode in each copy.
        self._starts[:] = self._clock if clock is None else self._clock - clock.steps
        self._ended[:] = False if clock is None else clock.ended
        self._oldest_start = int(self._starts.min())

    def _info(self, failed: Flags, costs: Floats, present: Flags | bool) -> Info:
        """Gymnasium pairs each key with "_key", which tells the copies that have it."""
        # The last key is the cost of readings, for which `costs` may have no row.
        info = {"failed": failed, **dict(zip(COST_KEYS, costs, strict=False))}
        if self._mixture is not None:
            indices = self._mixture.system_indices
            info["system_index"] = (
                indices.copy() if present is True else np.where(present, indices, 0)
            )
        masks = np.full((len(info), len(failed)), present)
        return info | {f"_{key}": mask for key, mask in zip(info, masks, strict=True)}

    def _final_info(self, seen: Observations, failed: Flags, costs: Floats, ended: Flags) -> Info:
        """What a step tells of the episodes that it ends, if it resets them at once."""
        final = np.full(len(seen), None, object)
        for copy in np.flatnonzero(ended):
            final[copy] = seen[copy]
        return {
            "final_obs": final,
            "_final_obs": ended.copy(),
            "final_info": self._info(failed & ended, np.where(ended, costs, 0.0), ended),
            "_final_info": ended.copy(),
        }
