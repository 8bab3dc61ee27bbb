"""Playing a policy through the user's own wrappers, on the benchmark's random numbers."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import gymnasium
import numpy as np

from degrade_env.envs.single import DegradationEnv
from degrade_env.model.acting.actions import checked_action, checked_rows
from degrade_env.model.system import System
from degrade_env.policies.agents.adapter import Player, is_one_at_a_time, seeded_agents
from degrade_env.policies.agents.trained import Trained
from degrade_env.policies.base import BuiltInPolicy, Controller
from degrade_env.simulation import tally
from degrade_env.simulation.batch import Batch
from degrade_env.simulation.runs import Runs
from degrade_env.simulation.simulator import Simulator, play_all
from degrade_env.support import checks
from degrade_env.support.checks import InputError
from degrade_env.support.progress import Progress
from degrade_env.support.users_code import describe

Env = gymnasium.Env[Any, Any]
Wrapper = Callable[[Env], Env]
# Enough to share a network's overhead, after which the wrappers take the time.
_SIDE_BY_SIDE = 64


def share_out(wrappers: Any, count: int, system: System) -> list[Sequence[Wrapper] | None]:
    """Each of so many policies' wrappers. A flat list is one stack, which they all share."""
    if wrappers is None or callable(wrappers):
        return [None if wrappers is None else [wrappers]] * count
    given = checks.listed("wrappers", wrappers)
    if any(isinstance(each, list | tuple) for each in given):
        if len(given) != count:
            raise InputError(f"wrappers has {len(given)} lists, for {count} policies")
        return [[each] if callable(each) else each for each in given]
    kinds = {_layers(wrap, system) for wrap in given} if len(given) > 1 and count > 1 else set()
    if len(kinds) != 1 or not (names := kinds.pop()):
        return [given] * count
    # One normaliser on top of another is never meant.
    normalise = any("Normali" in name for name in names)
    if normalise and len(given) == count:
        return [[each] for each in given]
    if normalise or len(given) == count:
        raise InputError(
            f"these {len(given)} wrappers all add {names[0]}. Give each of the {count} policies a "
            "list of its own, as in wrappers=[[first], [second]], or [[first, second]] * 2 to stack"
        )
    return [given] * count


def _layers(wrap: Wrapper, system: System) -> tuple[str, ...] | None:
    """The wrappers that it puts on a bare environment, if it takes one."""
    try:
        env: Any = wrap(DegradationEnv(system))
    except Exception:
        return None
    names: list[str] = []
    while hasattr(env, "env"):
        names = [*names, type(env).__name__]
        env = env.env
    return tuple(names)


def play_wrapped(
    simulator: Simulator,
    make_env: Callable[[], Env],
    player: Player,
    episodes: int,
    seed: int,
    progress: Progress,
) -> tuple[Runs, tuple[str, ...]]:
    """The runs, and a warning if the wrappers charge other prices than those that are scored."""
    repriced: set[str] = set()
    setup = simulator.setup(simulator.system.renews_parts)
    totals = setup.blank_totals(episodes)
    alone = is_one_at_a_time(player.policy)
    envs = [_checked(make_env, simulator.system) for _ in range(1 if alone else _SIDE_BY_SIDE)]
    # A factory that always gives the same environment can only play one episode at a time.
    envs = list({id(env.unwrapped): env for env in envs}.values())
    _require_fit(player.policy, envs[0].observation_space, alone)

    def play(batch: range, control: Controller) -> None:
        with contextlib.ExitStack() as stack:
            copies = []
            seen = []
            for env, episode in zip(envs, batch, strict=False):
                runs = setup.start_runs(seed, range(episode, episode + 1), totals)
                stack.enter_context(_following(env.unwrapped, runs))
                copies.append((env, runs))
                own_seed = int(np.random.default_rng([episode, seed]).integers(2**31))
                seen.append(env.reset(seed=own_seed)[0])
            while not all(runs.finished for _, runs in copies):
                actions = control(seen if alone else np.stack(seen))
                for copy, (env, runs) in enumerate(copies):
                    if not runs.finished:
                        seen[copy] = _step(env, actions[copy], repriced)
        progress(batch.stop, episodes)

    with seeded_agents(seed):
        play_all(player, episodes, len(envs), play)
    if not repriced:
        return setup.as_runs(totals), ()
    warning = (
        f"the wrappers change {', '.join(sorted(repriced))}, and the score is at the task's own "
        "prices. For other prices, benchmark on a system that has them."
    )
    return setup.as_runs(totals), (warning,)


def _step(env: Env, action: Any, repriced: set[str]) -> Any:
    """It adds to `repriced` the costs that the wrappers have changed."""
    seen, _, terminated, _, info = env.step(action)
    for key, cost in vars(env.unwrapped).get("last_costs", {}).items():
        if info.get(key, cost) != cost:
            repriced.add(key)
    if terminated:
        raise InputError(
            "a wrapper ended the episode. The score is a long-run cost, so leave that wrapper out"
        )
    return seen


@contextlib.contextmanager
def _following(core: Any, runs: Batch) -> Iterator[None]:
    """Have a bare environment take its steps from a run, beneath whatever wraps it."""
    system = core.system
    own = dict(vars(core))
    resets = 0
    prices = tally.prices(system, system.renews_parts)
    block = runs.engine.block
    counts = block.tally[: len(prices), 0]

    def reset(*, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        nonlocal resets
        if options or (resets := resets + 1) > 1:
            raise InputError("a wrapper restarts episodes or gives reset options; leave it out")
        _, info = type(core).reset(core, seed=seed)
        core.engine = runs.engine
        return runs.observe()[0], info

    def step(action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        before = counts.copy()
        action = checked_rows(system, action) if system.renews_parts else checked_action(action)
        seen = runs.step(np.array([action]))
        costs = ((counts - before) @ prices).tolist()
        core.last_costs = dict(zip(core.cost_keys, costs, strict=False))
        info = {"failed": bool(block.failed[0]), **core.last_costs}
        return seen[0], 0.0 - sum(costs), False, False, info

    core.reset = reset
    core.step = step
    try:
        yield
    finally:
        del core.reset, core.step
        vars(core).pop("last_costs", None)
        core.engine = own["engine"]


def _checked(make_env: Callable[[], Env], system: System) -> Env:
    try:
        env = make_env()
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the environment could not be made. {describe(error)}") from error
    core = getattr(env, "unwrapped", None)
    if not isinstance(core, DegradationEnv):
        raise InputError(f"the wrappers must give a single degrade_env environment, not {env!r}")
    if core.system != system:
        raise InputError("the environment is of another system than the task that it is scored on")
    layer: Any = env
    while layer is not core:
        if isinstance(layer, gymnasium.wrappers.NormalizeObservation) and layer.update_running_mean:
            raise InputError(
                "NormalizeObservation is still learning its statistics. Give it the obs_rms that "
                "training ended with, and set update_running_mean = False"
            )
        layer = layer.env
    return env


def _require_fit(policy: Any, space: Any, alone: bool) -> None:
    if isinstance(policy, BuiltInPolicy):
        raise InputError(
            "a built-in policy or a rule reads the bare observation. To play it under wrappers, "
            "pass policy.bind(system)"
        )
    if not alone and space.shape is None:
        raise InputError(
            f"observations of {space} cannot be batched. Pass a function of one observation, such "
            "as lambda seen: model.predict(seen, deterministic=True)[0]"
        )
    if isinstance(policy, Trained):
        blank = np.zeros(space.shape, np.float32)
        policy.require_fit(blank, blank, vouched=True)
