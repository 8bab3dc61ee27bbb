"""Speed as ratios, each measured warm and side by side, in turns, by its best round.

python benchmarks/speed.py
"""

import functools
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable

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


def evaluating(system: de.System | str, steps: int, threads: int = 1, runs: int = 200) -> Work:
    options = {"replications": runs, "horizon": steps // runs, "threads": threads, "seed": 0}
    return functools.partial(de.evaluate, system, POLICY, method="horizon", **options)


@numba.njit
def draw_two_normals(rng: np.random.Generator, steps: int) -> float:
    total = 0.0
    for _ in range(steps):
        total += rng.standard_normal() + rng.standard_normal()
    return total


def independent_slots(count: int) -> de.System:
    rates = np.linspace(2, 0.4, count)
    return de.load_system("battery").replace(rates=rates, volatilities=rates / 6)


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


def report(what: str, steps: int, ours: Work, other: Work, target: str) -> None:
    own, theirs = seconds(ours, other)
    rates = f"{steps / own:,.0f} against {steps / theirs:,.0f} steps/s"
    print(f"{what}: {theirs / own:.2f}x (target {target}); {rates}", flush=True)


def main() -> None:
    ids = "degrade_env/Tire-v0", "CartPole-v1"
    report("gym.make, against CartPole", 50_000, *(stepping(i, 50_000) for i in ids), ">= 1.5")
    vectors = (vector_stepping(env_id, 4096, 1000) for env_id in ids)
    report("make_vec, against CartPole", 4096 * 1000, *vectors, ">= 2")

    steps = 20_000_000
    drawing = functools.partial(draw_two_normals, np.random.default_rng(0), steps)
    one_thread = evaluating("tire", steps)
    report("evaluate, against drawing alone", steps, one_thread, drawing, ">= 0.5")
    report("two threads, against one", steps, evaluating("tire", steps, 2), one_thread, ">= 1.7")
    few, many = (evaluating(independent_slots(count), 500_000) for count in (10, 100))
    report("10 slots, against 100", 500_000, few, many, "<= 15")

    short, long = evaluating("tire", steps // 2), evaluating("tire", 5 * steps)
    brief, lengthy = seconds(short, long, rounds=3)
    memory = f"peak {peak_bytes(long) / 1e6:.2f} against {peak_bytes(short) / 1e6:.2f} MB"
    print(f"ten times the steps: {lengthy / brief:.1f}x the time (target <= 11); {memory}")

    command = [sys.executable, "-m", "degrade_env", "evaluate", "tire", "--L", "5", "--M", "11"]
    timed = {
        "degrade evaluate tire, whole process (about 1.5 s)": functools.partial(
            subprocess.run, command, check=True, capture_output=True
        ),
        "srsm-rbf at the paper's budget (2 s)": functools.partial(
            de.optimize, "tire", optimizer="srsm-rbf", seed=0
        ),
        "srsm-kriging at the paper's budget (30 s)": functools.partial(
            de.optimize, "tire", optimizer="srsm-kriging", seed=0
        ),
        "an exact cost on the tire": functools.partial(de.evaluate_exactly, "tire", POLICY),
        "the tire's optimal policy": functools.partial(de.solve, "tire"),
        "an episode of the adaptive policy": adaptive_episode,
    }
    for what, taken in zip(timed, seconds(*timed.values(), rounds=2), strict=True):
        print(f"{what}: {taken:.2f} s")


if __name__ == "__main__":
    main()
