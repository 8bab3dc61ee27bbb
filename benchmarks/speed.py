"""Speed as ratios, each measured warm and side by side, in turns, by its best round.

python benchmarks/speed.py
python benchmarks/speed.py --against OTHER_CHECKOUT
"""

import argparse
import functools
import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import gymnasium
import numba
import numpy as np

import degrade_env as de

Work = Callable[[], object]

POLICY = de.ThresholdPolicy(5.72, 11.77)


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


@numba.njit
def draw_two_normals(rng: np.random.Generator, steps: int) -> float:
    total = 0.0
    for _ in range(steps):
        total += rng.standard_normal() + rng.standard_normal()
    return total


def many_slots(count: int, correlation: float = 0.0) -> de.System:
    rates = np.linspace(2, 0.4, count)
    return de.load_system("battery").replace(
        rates=rates, volatilities=rates / 6, correlation=correlation
    )


def adaptive_episode() -> None:
    env = gymnasium.make("degrade_env/BatteryUnknownRates-v0")
    policy = de.AdaptivePolicy("battery-unknown-rates", seed=0)
    (observation, _), state = env.reset(seed=0), None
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
    command = [sys.executable, "-m", "degrade_env", "evaluate", "tire", "--L", "5", "--M", "11"]
    return functools.partial(subprocess.run, command, check=True, capture_output=True)


def scoring(task: str) -> Work:
    policy = de.batched(lambda wear: 2 * (wear[:, 0] > 11))
    return functools.partial(de.benchmark, task, policy)


# What any release can run.
SHARED: dict[str, Callable[[], Work]] = {
    "gym.make, tire": lambda: stepping("degrade_env/Tire-v0", 50_000),
    "make_vec, tire": lambda: vector_stepping("degrade_env/Tire-v0", 4096, 500),
    "make_vec, battery": lambda: vector_stepping("degrade_env/Battery-v0", 4096, 200),
    "make_vec, unknown rates": lambda: vector_stepping(
        "degrade_env/BatteryUnknownRates-v0", 4096, 50
    ),
    "thresholds, tire": lambda: evaluating("tire", 6_000_000),
    "thresholds, battery": lambda: evaluating("battery", 3_000_000),
    "thresholds, fleet": lambda: evaluating("fleet", 600_000),
    "thresholds, unknown rates": lambda: evaluating("battery-unknown-rates", 30_000, runs=30),
    "scoring a batched policy, tire": lambda: scoring("tire"),
    "degrade evaluate tire, whole process": starting_up,
}


def serve() -> None:
    """Do each work that is named on the standard input."""
    make = functools.cache(lambda name: SHARED[name]())
    for line in sys.stdin:
        make(line.strip())()
        print(flush=True)


def against(other: Path) -> None:
    """This checkout's speed over another's, each in a process of its own."""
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

    for name in SHARED:
        own, theirs = seconds(*(functools.partial(ask, server, name) for server in servers))
        print(f"{name}: {theirs / own:.2f}x the other's speed", flush=True)
    for server in servers:
        server.communicate()


def rules_laws_and_slots() -> None:
    steps, tire = 6_000_000, de.load_system("tire")
    own = evaluating("tire", steps, policy=de.rule(own_threshold)(5.72, 11.77))
    report("a user's threshold rule, against the built-in", steps, own, evaluating("tire", steps))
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
                    evaluating(many_slots(n, correlation), 10**7 // n, 1, 4, policy, method)
                    for n in (10, 1000)
                ),
                rounds=3,
            )
            print(f"a slot-step at 1,000 slots over 10, {name}, method {method}: {many / few:.1f}")


def measure() -> None:
    ids = "degrade_env/Tire-v0", "CartPole-v1"
    report("gym.make, against CartPole", 50_000, *(stepping(i, 50_000) for i in ids))
    vectors = (vector_stepping(env_id, 4096, 1000) for env_id in ids)
    report("make_vec, against CartPole", 4096 * 1000, *vectors)

    steps = 20_000_000
    drawing = functools.partial(draw_two_normals, np.random.default_rng(0), steps)
    one_thread = evaluating("tire", steps)
    report("evaluate, against drawing alone", steps, one_thread, drawing)
    report("two threads, against one", steps, evaluating("tire", steps, 2), one_thread)
    rules_laws_and_slots()

    short, long = evaluating("tire", steps // 2), evaluating("tire", 5 * steps)
    brief, lengthy = seconds(short, long, rounds=3)
    memory = f"peak {peak_bytes(long) / 1e6:.2f} against {peak_bytes(short) / 1e6:.2f} MB"
    print(f"ten times the steps: {lengthy / brief:.1f}x the time; {memory}")

    timed = {
        "degrade evaluate tire, whole process": starting_up(),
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
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        serve()
    elif arguments.against:
        against(arguments.against)
    else:
        measure()


if __name__ == "__main__":
    main()
