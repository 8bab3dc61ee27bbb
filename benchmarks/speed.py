"""Speed as ratios, each measured warm and side by side, in turns, by its best round.

python benchmarks/speed.py
python benchmarks/speed.py --against OTHER_CHECKOUT
"""

import argparse
import functools
import json
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import gymnasium
import numpy as np

import degrade_env as de

Work = Callable[[], object]

POLICY = de.ThresholdPolicy(5.72, 11.77)
TUNED = {"tire": POLICY, "battery": de.ThresholdPolicy(10.159, 17.411)}
# The tasks' tuned references. Releases before 048a510 have no such policies.
HAS_PARTS = hasattr(de, "OpportunisticPolicy")
if HAS_PARTS:
    OPPORTUNISTIC = {
        "pair": de.OpportunisticPolicy(1000, 0.582, 0.566),
        "pumps": de.OpportunisticPolicy(0.167, 0.729, 0.209, 0.091),
        "pack": de.OpportunisticPolicy(0.336, 0.775, 0.647),
        "farm": de.OpportunisticPolicy(0.648, 0.924, 0.732),
    }
    RENEWING = de.RenewingPolicy(0.247, 3.39, 9.48, 0.11, 18.2, 0.081)
COMMAND = [sys.executable, "-m", "degrade_env", "evaluate", "--L", "5", "--M", "11"]


def seconds(*works: Work, rounds: int = 7) -> list[float]:
    """Each one's least time. The first round only warms up."""
    times = np.empty((rounds + 1, len(works)))
    for turn, index in np.ndindex(times.shape):
        started = time.perf_counter()
        works[index]()
        times[turn, index] = time.perf_counter() - started
    return list(times[1:].min(axis=0))


def stepping(env_id: str, steps: int) -> Work:
    env = gymnasium.make(env_id)
    env.reset(seed=0)
    actions = np.random.default_rng(0).integers(env.action_space.n, size=steps).tolist()

    def work() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return work


def vector_stepping(env_id: str, count: int, steps: int) -> Work:
    envs = gymnasium.make_vec(env_id, count)
    envs.reset(seed=0)
    actions = np.random.default_rng(0).integers(envs.single_action_space.n, size=(steps, count))

    def work() -> None:
        for row in actions:
            envs.step(row)

    return work


def evaluating(
    system: de.System | str,
    steps: int,
    threads: int = 1,
    runs: int = 200,
    policy: object = POLICY,
    method: str = "horizon",
) -> Work:
    options = {"replications": runs, "horizon": steps // runs, "threads": threads, "seed": 0}
    return functools.partial(de.evaluate, system, policy, method=method, **options)


def own_threshold(wear, gap_limit, replace_at):
    if max(wear[0], wear[1]) >= replace_at:
        return 2
    return 1 if wear[0] - wear[1] > gap_limit else 0


def with_numpy(wear, gap_limit, replace_at):
    if wear.max() >= replace_at:
        return 2
    return 1 if wear[0] - wear[1] > gap_limit else 0


def in_plain_numpy(system: de.System, policy: de.ThresholdPolicy, runs: int, steps: int) -> float:
    """The threshold policy as one would write it without us, for slots listed fastest first."""
    rng = np.random.default_rng(0)
    root = np.linalg.cholesky(system.step_covariance)
    wear = np.zeros((system.size, runs))
    drift = system.drift[:, None]
    prices = system.costs
    spent = 0.0
    for _ in range(steps):
        replacing = wear.max(axis=0) >= policy.replace_at
        if system.size == 2:
            gaps = wear[0] - wear[1]
        else:
            gaps = (np.maximum.accumulate(wear) - wear).max(axis=0)
        moving = np.flatnonzero(~replacing & (gaps > policy.gap_limit))
        wear[:, moving] = np.sort(wear[:, moving], axis=0)
        wear *= ~replacing
        wear += drift + root @ rng.standard_normal(wear.shape)
        failed = wear.max(axis=0) >= system.failure_level
        wear *= ~failed
        spent += prices.reallocate * len(moving) + prices.preventive * np.count_nonzero(replacing)
        spent += prices.corrective * np.count_nonzero(failed)
    return spent / runs / steps


def by_part_in_plain_numpy(task: str, runs: int, steps: int) -> float:
    """The opportunistic policy as one would write it without us, for a task with the gamma law."""
    system = de.load_system(task)
    policy = OPPORTUNISTIC[task]
    rng = np.random.default_rng(0)
    drift = system.drift[:, None]
    scale = (system.spread**2 / system.drift)[:, None]
    scatter = np.log1p(system.part_variation**2)
    prices = system.costs
    wear, age = np.zeros((2, system.size, runs))
    factor = rng.lognormal(-scatter / 2, scatter**0.5, wear.shape)
    columns = [wear, age, factor] if system.part_fields else [wear]
    spent = 0.0
    for _ in range(steps):
        is_down = (wear >= 1).sum(axis=0) > system.tolerated
        visits = is_down | (wear.max(axis=0) >= policy.replace_at)
        renewed = visits & (wear >= policy.renew_above)
        count = np.count_nonzero(renewed)
        wear *= ~renewed
        if system.part_fields:
            age *= ~renewed
            factor[renewed] = rng.lognormal(-scatter / 2, scatter**0.5, count)
        gaps = (np.maximum.accumulate(wear) - wear).max(axis=0)
        moving = np.flatnonzero(gaps > policy.reallocate_above)
        order = wear[:, moving].argsort(axis=0)
        for column in columns:
            column[:, moving] = np.take_along_axis(column[:, moving], order, 0)
        if system.part_fields:
            mean = (age + drift) ** system.ageing - age**system.ageing
            age += drift
            wear += factor * scale * rng.standard_gamma(mean / scale)
        else:
            wear += (wear < 1) * scale * rng.standard_gamma(drift / scale, wear.shape)
        spent += prices.reallocate * len(moving) + prices.setup * np.count_nonzero(visits)
        spent += (prices.preventive - prices.setup) / system.size * count
        spent += (prices.corrective - prices.preventive) * np.count_nonzero(is_down)
    return spent / runs / steps


def by_part(task: str, method: str, runs: int, steps: int, policy: object = None) -> Work:
    return evaluating(task, runs * steps, 1, runs, policy or OPPORTUNISTIC[task], method)


def tasks_against_numpy() -> None:
    """By the time of a slot's step. The conditional estimator's warm-up counts as steps too."""
    from degrade_env.simulation.simulator import Simulator

    for task, method in [("pack", "horizon"), *((t, "simulate") for t in ("pack", "pair", "farm"))]:
        system = de.load_system(task)
        runs = 256 * max(1, 40 // system.size)
        steps = 1000
        simulator = Simulator(system, steps, whole_cycles=method == "simulate", common=False)
        taken = simulator.setup(singly=True).schedule.last_step
        plain = functools.partial(by_part_in_plain_numpy, task, runs, steps // 4)
        own, theirs = seconds(by_part(task, method, runs, steps), plain, rounds=3)
        report_by_slot(
            f"{task}, method {method}", own / taken, theirs / (steps // 4), runs * system.size
        )
    stepping = playing(de.load_system("pack"), OPPORTUNISTIC["pack"], 1024)
    own, theirs = seconds(stepping, functools.partial(by_part_in_plain_numpy, "pack", 1024, 200))
    report_by_slot("make_vec, pack", own, theirs, 1024 * 200 * 20)


def report_by_slot(what: str, own: float, theirs: float, slot_steps: int) -> None:
    times = f"{1e9 * own / slot_steps:.1f} against {1e9 * theirs / slot_steps:.1f} ns a slot"
    print(f"{what}, against NumPy: {theirs / own:.2f}x; {times}", flush=True)


def many_slots(count: int, correlation: float = 0.0) -> de.System:
    rates = np.linspace(2, 0.4, count)
    return de.load_system("battery").replace(
        rates=rates, volatilities=rates / 6, correlation=correlation
    )


def adaptive_episode() -> None:
    env = gymnasium.make("degrade_env/BatteryUnknownRates-v0")
    policy = de.AdaptivePolicy("battery-unknown-rates", seed=0)
    (observation, _) = env.reset(seed=0)
    state = None
    for _ in range(1000):
        action, state = policy.predict(observation, state)
        observation, *_ = env.step(action)


def peak_bytes(work: Work) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def report(what: str, steps: int, ours: Work, other: Work) -> None:
    own, theirs = seconds(ours, other)
    rates = f"{steps / own:,.0f} against {steps / theirs:,.0f} steps/s"
    print(f"{what}: {theirs / own:.2f}x; {rates}", flush=True)


def starting_up() -> Work:
    return functools.partial(subprocess.run, [*COMMAND, "tire"], check=True, capture_output=True)


def cpu_seconds(command: list[str], **variables: str) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, check=True, capture_output=True, env={**os.environ, **variables})
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def start_up() -> None:
    """Whole processes, each by its least CPU time."""
    correlation = np.array([[1, 0.5, 0.2], [0.5, 1, 0.4], [0.2, 0.4, 1]])
    other = many_slots(3).replace(correlation=correlation, reading_error=0.5)
    rounds = []
    for _ in range(5):
        with tempfile.TemporaryDirectory() as folder:
            de.save_system(other, file := f"{folder}/other.toml")
            commands = [[sys.executable, "-c", "import numba, gymnasium"]]
            commands += [[*COMMAND, system] for system in ("tire", "tire", file, file)]
            rounds.append([cpu_seconds(c, NUMBA_CACHE_DIR=folder) for c in commands])
    importing, cold, warm, other_cold, other_warm = np.min(rounds, axis=0)
    for what, taken in {
        "degrade evaluate tire": warm,
        "the same with an empty cache": cold,
        "what another kind of system then adds": other_cold - other_warm,
    }.items():
        print(f"{what}: {taken / importing:.1f}x the CPU time of importing numba and gymnasium")


def searching(system: str, estimator: str, family: object = "threshold") -> Work:
    """Random search, so that nearly all the time is simulation."""
    settings = {"optimizer": "random", "estimator": estimator, "threads": 1, "seed": 0}
    return functools.partial(de.optimize, system, family, **settings)


def wrapped_stepping(steps: int) -> Work:
    env = de.ThresholdWrapper(
        gymnasium.make("degrade_env/Tire-v0", max_episode_steps=-1), 5.7, 11.8
    )
    env.reset(seed=0)
    return lambda: [env.step() for _ in range(steps)]


def scoring(task: str) -> Work:
    policy = de.batched(lambda wear: np.where(wear[:, 0] > 11, de.Action.REPLACE, 0))
    return functools.partial(de.benchmark, task, policy)


# What any release can run.
SHARED: dict[str, Callable[[], Work]] = {
    "gym.make, tire": lambda: stepping("degrade_env/Tire-v0", 50_000),
    "gym.make, noisy tire": lambda: stepping("degrade_env/TireNoisy-v0", 50_000),
    "make_vec, tire": lambda: vector_stepping("degrade_env/Tire-v0", 4096, 500),
    "make_vec, battery": lambda: vector_stepping("degrade_env/Battery-v0", 4096, 200),
    "make_vec, unknown rates": lambda: vector_stepping(
        "degrade_env/BatteryUnknownRates-v0", 4096, 50
    ),
    "thresholds, tire": lambda: evaluating("tire", 6_000_000),
    "thresholds, battery": lambda: evaluating("battery", 3_000_000),
    "thresholds, fleet": lambda: evaluating("fleet", 600_000),
    "thresholds, unknown rates": lambda: evaluating("battery-unknown-rates", 30_000, runs=30),
    "thresholds, conditional, tire": lambda: evaluating("tire", 6_000_000, method="simulate"),
    "thresholds, conditional, gamma": lambda: evaluating(
        de.load_system("tire").replace(law="gamma"), 2_000_000, method="simulate"
    ),
    "thresholds, four long runs": lambda: evaluating("tire", 2_000_000, runs=4),
    "slot-aware, battery": lambda: evaluating(
        "battery", 2_000_000, policy=de.SlotAwarePolicy(12, 2.7)
    ),
    "filtered, noisy battery": lambda: evaluating(
        "battery-noisy", 1_000_000, policy=de.FilteredPolicy(11, 2.8)
    ),
    "components, tire": lambda: evaluating("tire", 2_000_000, policy=de.ComponentReplacement(11)),
    "a plain function, tire": lambda: evaluating(
        "tire", 20_000, runs=20, policy=lambda wear: own_threshold(wear, 5.72, 11.77)
    ),
    "ThresholdWrapper, tire": lambda: wrapped_stepping(10_000),
    "ten replications a point, tire": lambda: searching("tire", "conditional"),
    "ten replications a point, the paper's estimator": lambda: searching("tire", "paper"),
    "ten replications a point, a user's rule": lambda: searching(
        "tire", "conditional", de.PolicyFamily(de.rule(own_threshold), {"L": (0, 15), "M": (0, 15)})
    ),
    "ten replications a point, battery": lambda: searching("battery", "conditional"),
    "optimize, tire": lambda: functools.partial(de.optimize, "tire", seed=0, threads=1),
    "an exact cost of a rule": lambda: functools.partial(
        de.evaluate_exactly, "tire", de.SlotAwarePolicy(7, 2.5)
    ),
    "scoring a batched policy, tire": lambda: scoring("tire"),
    "degrade evaluate tire, whole process": starting_up,
}
if HAS_PARTS:
    for method in ("horizon", "simulate"):
        for label, policy in (("opportunistic", None), ("renewing", RENEWING)):
            SHARED[f"{label}, pumps, method {method}"] = functools.partial(
                by_part, "pumps", method, 256, 400, policy
            )
    SHARED["make_vec, pumps"] = lambda: playing(de.load_system("pumps"), RENEWING, 1024)
    SHARED["gym.make, pumps"] = lambda: playing(de.load_system("pumps"), RENEWING, None)
    SHARED["gym.make, pack"] = lambda: playing(de.load_system("pack"), OPPORTUNISTIC["pack"], None)
    SHARED["thresholds, unknown rates and reading error"] = lambda: evaluating(
        de.load_system("battery-unknown-rates").replace(reading_error=1), 10_000, runs=10
    )


def serve() -> None:
    """List the works that this release can do, and do each that is named on the standard input."""
    make = functools.cache(lambda name: SHARED[name]())
    print(json.dumps(list(SHARED)), flush=True)
    for line in sys.stdin:
        make(line.strip())()
        print(flush=True)


def against(other: Path, only: str) -> None:
    """Print this checkout's speed over another's, each in a process of its own."""
    script = Path(__file__).resolve()
    servers = [
        subprocess.Popen(
            [sys.executable, script, "--serve"],
            cwd=root,
            env={**os.environ, "PYTHONPATH": str(root)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for root in (script.parents[1], other.resolve())
    ]

    def ask(server: subprocess.Popen, name: str) -> None:
        print(name, file=server.stdin, flush=True)
        if not server.stdout.readline():
            sys.exit(f"{name} failed")

    _, names = (json.loads(server.stdout.readline()) for server in servers)
    for name in (name for name in names if re.search(only, name)):
        own, theirs = seconds(*(functools.partial(ask, server, name) for server in servers))
        print(f"{name}: {theirs / own:.2f}x the other's speed", flush=True)
    for server in servers:
        server.communicate()


def rules_laws_and_slots() -> None:
    steps = 6_000_000
    tire = de.load_system("tire")
    for function in (own_threshold, with_numpy):
        own = evaluating("tire", steps, policy=de.rule(function)(5.72, 11.77))
        what = f"a user's rule, {function.__name__}, against the built-in"
        report(what, steps, own, evaluating("tire", steps))
    for method in ("horizon", "simulate"):
        for law in ("gamma", "inverse-gaussian"):
            pair = (evaluating(s, steps, method=method) for s in (tire.replace(law=law), tire))
            report(f"{law}, against Wiener, method {method}", steps, *pair)
        for name, correlation, policy in (
            ("independent slots", 0.0, de.ThresholdPolicy(10.5, 17.5)),
            ("a shared correlation", 0.5, de.ThresholdPolicy(10.5, 17.5)),
            ("the mean gap", 0.0, de.ThresholdPolicy(5, 17.5, "mean-gap")),
        ):
            few, many = seconds(
                *(
                    evaluating(many_slots(n, correlation), 3 * 10**7 // n, 1, 32, policy, method)
                    for n in (10, 1000)
                ),
                rounds=3,
            )
            print(f"a slot-step at 1,000 slots over 10, {name}, method {method}: {many / few:.1f}")


def renewing_singly() -> None:
    """A step's time with an action for each slot, over that with three actions."""
    for name, limits in TUNED.items():
        plain = de.load_system(name)
        parts = plain.replace(renewal="parts")
        singly = de.OpportunisticPolicy(limits.gap_limit, limits.replace_at, limits.replace_at / 2)
        rules = (
            evaluating(parts, 4_000_000, 1, 2000, singly),
            evaluating(plain, 4_000_000, 1, 2000, limits),
        )
        for what, works in {
            "a rule": rules,
            "make_vec": [playing(parts, singly, 4096), playing(plain, limits, 4096)],
            "gym.make": [playing(parts, singly, None), playing(plain, limits, None)],
        }.items():
            own, usual = seconds(*works)
            print(f"renewing singly, {name}, {what}: {own / usual:.2f}x the time", flush=True)


def playing(system: de.System, policy: de.ThresholdPolicy, count: int | None) -> Work:
    """The steps of an environment, under actions that the policy chose beforehand."""
    make = functools.partial(gymnasium.make_vec, num_envs=count) if count else gymnasium.make
    env = make("degrade_env/System-v0", system=system)
    act = policy.bind(system)
    actions = []
    seen, _ = env.reset(seed=0)
    for _ in range(200 if count else 900):
        actions.append(act(seen))
        seen = env.step(actions[-1])[0]

    def work() -> None:
        for _ in range(1 if count else 20):
            env.reset(seed=0)
            for action in actions:
                env.step(action)

    return work


def stepping_at_random(**arguments: object) -> Work:
    """A whole episode of 4,096 copies, with its reset."""
    envs = gymnasium.make_vec("degrade_env/System-v0", 4096, **arguments)
    envs.reset(seed=0)
    acts = np.random.default_rng(0).random((50, *envs.action_space.shape)) < 0.2
    actions = acts.astype(int)

    def work() -> None:
        for step in range(1001):
            envs.step(actions[step % len(actions)])

    return work


def many_systems_and_states() -> None:
    for name in ("tire", "pair", "pumps"):
        system = de.load_system(name)
        faster = [np.multiply(system.rates, 1 + index / 32) for index in range(16)]
        systems = [system.replace(rates=rates) for rates in faster]
        one, many, described = seconds(
            stepping_at_random(system=system),
            stepping_at_random(systems=systems),
            stepping_at_random(systems=systems, observe_system=True),
            rounds=3,
        )
        print(
            f"16 systems like {name}: {one / many:.2f}x the speed of one, and "
            f"{one / described:.2f}x with observe_system",
            flush=True,
        )
    for name in ("tire-noisy", "battery-unknown-rates", "pumps", "pack"):
        saving_and_restoring(name)


def saving_and_restoring(name: str) -> None:
    env = gymnasium.make("degrade_env/System-v0", system=name, max_episode_steps=-1)
    core = env.unwrapped
    env.reset(seed=0)
    waiting = np.zeros(env.action_space.shape, np.int64)[()]
    for _ in range(3):
        env.step(waiting)
    state = core.get_state()

    def repeated(work: Work) -> Work:
        return lambda: [work() for _ in range(500)]

    step, restoring, resampling = seconds(
        repeated(lambda: env.step(waiting)),
        repeated(lambda: core.set_state(core.get_state())),
        repeated(lambda: core.set_state(state, resample=True)),
    )
    print(
        f"a state of {name}: saved and restored in {restoring / step:.0f} steps' time, and "
        f"resampled in {resampling / step:.0f}",
        flush=True,
    )


def measure() -> None:
    ids = "degrade_env/Tire-v0", "CartPole-v1"
    report("gym.make, against CartPole", 50_000, *(stepping(i, 50_000) for i in ids))
    vectors = (vector_stepping(env_id, 4096, 1000) for env_id in ids)
    report("make_vec, against CartPole", 4096 * 1000, *vectors)

    for name, policy in TUNED.items():
        plain = functools.partial(in_plain_numpy, de.load_system(name), policy, 4000, 1000)
        for method in ("horizon", "simulate"):
            ours = evaluating(name, 4_000_000, 1, 4000, policy, method)
            report(f"thresholds, {name}, method {method}, against NumPy", 4_000_000, ours, plain)

    steps = 20_000_000
    one_thread = evaluating("tire", steps, runs=2000)
    report("two threads, against one", steps, evaluating("tire", steps, 2, 2000), one_thread)
    tasks_against_numpy()
    rules_laws_and_slots()
    renewing_singly()
    many_systems_and_states()

    short = evaluating("tire", steps // 2)
    long = evaluating("tire", 5 * steps)
    brief, lengthy = seconds(short, long, rounds=3)
    memory = f"peak {peak_bytes(long) / 1e6:.2f} against {peak_bytes(short) / 1e6:.2f} MB"
    print(f"ten times the steps: {lengthy / brief:.1f}x the time; {memory}")

    start_up()
    timed = {
        "srsm-rbf at the paper's budget": functools.partial(
            de.optimize, "tire", optimizer="srsm-rbf", seed=0
        ),
        "srsm-kriging at the paper's budget": functools.partial(
            de.optimize, "tire", optimizer="srsm-kriging", seed=0
        ),
        "an exact cost on the tire": functools.partial(de.evaluate_exactly, "tire", POLICY),
        "the tire's optimal policy": functools.partial(de.solve, "tire"),
        "an episode of the adaptive policy": adaptive_episode,
    }
    for what, taken in zip(timed, seconds(*timed.values(), rounds=2), strict=True):
        print(f"{what}: {taken:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="a checkout of another commit")
    parser.add_argument("--only", default="", help="with --against, a pattern for the rows")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        serve()
    elif arguments.against:
        against(arguments.against, arguments.only)
    else:
        measure()


if __name__ == "__main__":
    main()
