"""Playing a policy through the user's own wrappers, on the simulator's random numbers.

The wrappers are put on real environments. Beneath them, each environment's `reset` and `step` are
replaced for the time of one run by those of the simulator, which also keeps the score.

An environment's `core`, or *bare* environment, is the one under all its wrappers. A `RunBatch` is
the simulator's run, here of one episode, and `Runs` holds the totals of all the finished ones. A
`Player` turns a policy into a function from observations to actions.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np

from degrade_env.model.acting.actions import checked_action, checked_rows
from degrade_env.policies.agents.adapter import Player, is_one_at_a_time, seeded_agents
from degrade_env.policies.agents.trained import Trained
from degrade_env.policies.base import BuiltInPolicy, Controller, Policy
from degrade_env.simulation import tally
from degrade_env.simulation.batch import RunBatch
from degrade_env.simulation.engine import Dynamics, Engine
from degrade_env.simulation.runs import Runs
from degrade_env.simulation.simulator import Simulator, play_all
from degrade_env.support.checks import InputError
from degrade_env.support.progress import Progress
from degrade_env.support.users_code import describe_error

Env = gymnasium.Env[Any, Any]
Wrapper = Callable[[Env], Env]
# So many episodes are played at once, to share the overhead of calling a neural network. More would
# gain little, since the wrappers then take most of the time.
_SIDE_BY_SIDE = 64
# Rewards that were rescaled in single precision agree to this.
_ROUNDING = 1e-5


@dataclass(frozen=True)
class Staging:
    """What stands between a policy and the system, as `benchmark`'s arguments of these names say.

    Attributes:
        wrappers: from the innermost out. An empty list vouches that a trained agent needs none.
        env: in place of that, a function that makes the wrapped environment.
        stochastic: whether an agent samples its actions.
    """

    wrappers: Sequence[Wrapper] | None = None
    env: Callable[[], Env] | None = None
    stochastic: bool = False

    @property
    def is_wrapped(self) -> bool:
        return bool(self.wrappers) or self.env is not None

    def play(
        self, simulator: Simulator, policy: Policy, count: int, seed: int, progress: Progress
    ) -> tuple[Runs, tuple[str, ...]]:
        """`count` runs, and a warning if the wrappers charge other prices than the system's."""
        if not self.is_wrapped:
            # `vouched` lets a trained agent play although it was trained on other observations.
            vouched = self.wrappers is not None
            runs = simulator.run(
                policy, count, seed, progress, stochastic=self.stochastic, vouched=vouched
            )
            return runs, ()
        make_env = self.env or functools.partial(self._wrapped_env, simulator)
        # A wrapper may take actions of its own kind, so the player does not check them.
        player = Player(policy, simulator.system, self.stochastic, any_action=True)
        return _play_wrapped(simulator, make_env, player, count, seed, progress)

    def _wrapped_env(self, simulator: Simulator) -> Env:
        env = gymnasium.make(
            "degrade_env/System-v0",
            system=simulator.system,
            observe_system=simulator.is_described,
            disable_env_checker=True,
        )
        for wrapper in self.wrappers or ():
            env = wrapper(env)
        return env


class _PriceWatch:
    """Notices wrappers that charge other prices than the bare environment does."""

    def __init__(self, env: Env) -> None:
        self._changed: set[str] = set()
        # Scaling all the rewards alike, even by a running deviation, changes no decision.
        self._is_normalised = any(
            isinstance(layer, gymnasium.wrappers.NormalizeReward) for layer in _layers_of(env)
        )
        # The wrappers' reward over the bare one, as the first step with a cost shows it.
        self._scale: float | None = None

    def compare(self, costs: dict[str, float], reward: float, info: dict[str, Any]) -> None:
        """`costs` are the bare environment's. The reward and the info have passed the wrappers."""
        self._changed.update(key for key, cost in costs.items() if info.get(key, cost) != cost)
        if self._is_normalised:
            return
        bare_reward = -sum(costs.values())
        if self._scale is None and bare_reward != 0:
            self._scale = reward / bare_reward
        expected = bare_reward * (self._scale or 1.0)
        if not math.isclose(reward, expected, rel_tol=_ROUNDING):
            self._changed.add("the reward")

    @property
    def warnings(self) -> tuple[str, ...]:
        if not self._changed:
            return ()
        return (
            f"the wrappers change {', '.join(sorted(self._changed))}, and this result is at the "
            "system's own prices. For other prices, give a system that has them.",
        )


def _play_wrapped(
    simulator: Simulator,
    make_env: Callable[[], Env],
    player: Player,
    episodes: int,
    seed: int,
    progress: Progress,
) -> tuple[Runs, tuple[str, ...]]:
    # The setup starts runs. These take the environment's own actions: rows, if it renews parts.
    setup = simulator.setup(simulator.system.renews_parts)
    # A planner may take the environment's state from within a wrapper. To resample that state it
    # needs a filter of the hidden wear, which `with_tracking` adds.
    setup = setup._replace(dynamics=setup.dynamics.with_tracking())
    # Each run writes its tally into its own row of this when it ends.
    totals = setup.blank_totals(episodes)
    # A plain function takes one observation, and not a batch, so it plays one episode at a time.
    plays_alone = is_one_at_a_time(player.policy)
    env_count = 1 if plays_alone else min(episodes, _SIDE_BY_SIDE)
    envs = [_checked_env(make_env, setup.dynamics) for _ in range(env_count)]
    # A factory that always gives the same environment can only play one episode at a time.
    envs = list({id(env.unwrapped): env for env in envs}.values())
    _require_fit(player.policy, envs[0].observation_space, plays_alone)
    watch = _PriceWatch(envs[0])

    def play(batch: range, control: Controller) -> None:
        """Play the episodes with these numbers side by side. There may be fewer than `envs`."""
        with contextlib.ExitStack() as cleanup:
            playing = []
            seen = []
            for env, episode in zip(envs, batch, strict=False):
                run = setup.start_runs(seed, range(episode, episode + 1), totals)
                costs = cleanup.enter_context(_driven_by(run, env.unwrapped))
                playing.append((env, run, costs))
                # A wrapper may draw from the environment's generator.
                wrappers_seed = int(np.random.default_rng([episode, seed]).integers(2**31))
                seen.append(env.reset(seed=wrappers_seed)[0])
            while not all(run.finished for _, run, _ in playing):
                actions = control(seen if plays_alone else np.stack(seen))
                for copy, (env, run, costs) in enumerate(playing):
                    if not run.finished:
                        seen[copy] = _step(env, actions[copy], costs, watch)
        progress(batch.stop, episodes)

    with seeded_agents(seed):
        play_all(player, episodes, len(envs), play)
    return setup.as_runs(totals), watch.warnings


def _step(env: Env, action: Any, costs: dict[str, float], watch: _PriceWatch) -> Any:
    """`costs` is where the bare environment adds up its own, over however many steps it takes."""
    costs.clear()
    # Truncation is ignored, since it is the run that decides when the episode is over.
    seen, reward, terminated, _, info = env.step(action)
    if terminated:
        raise InputError(
            "a wrapper ended the episode. The score is a long-run cost, so leave that wrapper out"
        )
    watch.compare(costs, float(reward), info)
    return seen


@contextlib.contextmanager
def _driven_by(run: RunBatch, core: Any) -> Iterator[dict[str, float]]:
    """Have a bare environment take its steps from a run. It yields where their costs add up."""
    system = run.engine.system
    prices = tally.prices(system, system.renews_parts)
    block = run.engine.block
    # `prices` is [event, kind of cost], and this is a live view of the run's count of each event.
    counts = block.tally[: len(prices), 0]
    charged: dict[str, float] = {}
    resets = 0
    own_engine = core.engine
    cleanup = contextlib.ExitStack()

    def require_same_system(engine: Engine) -> None:
        if core.engine is not engine and core.system != system:
            raise InputError(
                "a wrapper assigns another system, and the result would not be for that one. Leave "
                "the wrapper out, and give the system that is to be scored"
            )

    def reset(*, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        nonlocal resets
        resets += 1
        if options or resets > 1:
            raise InputError("a wrapper restarts episodes or gives reset options; leave it out")
        require_same_system(own_engine)
        _, info = type(core).reset(core, seed=seed)
        # A wrapper that asks the environment for its system or its state now gets the run's.
        cleanup.enter_context(core.showing(run.engine))
        return run.observe()[0], info

    def step(action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        require_same_system(run.engine)
        before = counts.copy()
        action = checked_rows(system, action) if system.renews_parts else checked_action(action)
        seen = run.step(np.array([action]))
        by_kind = ((counts - before) @ prices).tolist()
        costs = dict(zip(core.cost_keys, by_kind, strict=False))
        for key, cost in costs.items():
            charged[key] = charged.get(key, 0.0) + cost
        info = {"failed": bool(block.failed[0]), **costs}
        # Subtracting from 0.0 gives a free step the reward 0.0, and not −0.0.
        return seen[0], 0.0 - sum(by_kind), False, False, info

    # These attributes hide the class's methods, until they are deleted again.
    core.reset = reset
    core.step = step
    try:
        yield charged
    finally:
        del core.reset, core.step
        cleanup.close()


def _layers_of(env: Any) -> Iterator[Any]:
    while env is not env.unwrapped:
        yield env
        env = env.env


def _checked_env(make_env: Callable[[], Env], dynamics: Dynamics) -> Env:
    # A plain evaluation should not wait for the environments to load.
    from degrade_env.envs.single import DegradationEnv
    from degrade_env.envs.systems import require_same_interface

    try:
        env = make_env()
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the environment could not be made. {describe_error(error)}") from error
    core = getattr(env, "unwrapped", None)
    if not isinstance(core, DegradationEnv):
        raise InputError(f"the wrappers must give a single degrade_env environment, not {env!r}")
    # An environment that draws from a list of systems can play any with the same interface.
    if len(core.systems) == 1 and core.system != dynamics.system:
        raise InputError("the environment is of another system than the task that it is scored on")
    require_same_interface(
        core.engine.dynamics, dynamics, "the system to be scored", "Its wrappers would not fit"
    )
    # A description is the system's numbers, with which `observe_system` ends each observation.
    is_described = len(core.engine.dynamics.description) > 0
    if is_described != (len(dynamics.description) > 0):
        raise InputError(
            f"the environment has observe_system={is_described}, so pass that here too"
        )
    for layer in _layers_of(env):
        if isinstance(layer, gymnasium.wrappers.NormalizeObservation) and layer.update_running_mean:
            raise InputError(
                "NormalizeObservation is still learning its statistics. Give it the obs_rms that "
                "training ended with, and set update_running_mean = False"
            )
    return env


def _require_fit(policy: Any, space: Any, plays_alone: bool) -> None:
    """Refuse a policy that cannot take the wrapped observations, whose space is `space`."""
    if isinstance(policy, BuiltInPolicy):
        raise InputError(
            "a built-in policy or a rule reads the bare observation. To play it under wrappers, "
            "pass policy.bind(system)"
        )
    if not plays_alone and space.shape is None:
        raise InputError(
            f"observations of {space} cannot be batched. Pass a function of one observation, such "
            "as lambda seen: model.predict(seen, deterministic=True)[0]"
        )
    if isinstance(policy, Trained):
        # This checks the shape of the observations. With `vouched` their lower and upper bounds are
        # not compared with those in training, so blanks serve for both.
        blank = np.zeros(space.shape, np.float32)
        policy.require_fit(blank, blank, vouched=True)
