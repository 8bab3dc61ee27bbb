"""Seeded runs whose numbers were recorded with released commits.

fixtures/released.json has the episodes of the first eight systems, from commit 0936518.
fixtures/released-2.json has the other episodes and all the estimates, from commit eb75267.
fixtures/released-3.json has the episodes of "everything" with either known rates or exact readings,
from commit 048a510. With neither, the released posterior was wrong, so its episodes do not hold.
"""

import functools

import gymnasium as gym
import numpy as np

import degrade_env as de

PRESETS = ["tire", "imbalanced", "battery", "fleet", "battery-unknown-rates"]
SYSTEMS = {name: de.load_system(name) for name in PRESETS} | {
    "matrix": de.System(
        rates=[0.5, 2, 1],
        volatilities=[0.2, 0.5, 0.4],
        correlation=[[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]],
        rate_uncertainty=[0.2, 0.3, 0.5],
        failure_level=14,
        interval=0.5,
        costs=de.Costs(2, 15, 90, 4),
    ),
    "opposed": de.load_system("battery").replace(correlation=-0.25),
    "lockstep": de.load_system("battery").replace(correlation=1),
    "tire-noisy": de.load_system("tire-noisy"),
    "gamma": de.load_system("tire").replace(law="gamma"),
    "everything": de.System(
        rates=[0.5, 2, 1, 1.5, 0.7],
        volatilities=[0.2, 0.5, 0.4, 0.6, 0],
        correlation=0.3,
        rate_uncertainty=[0.1, 0.3, 0.3, 0.2, 0.1],
        law="inverse-gaussian",
        reading_error=[0.3, 0.2, 0, 0.5, 0.1],
        slots=list("abcde"),
        groups=[["a", "b", "e"], ["c", "d"]],
        failure_level=15,
        costs=de.Costs(1, 12, 80, 4),
    ),
}
POLICIES = {
    "max-gap": de.ThresholdPolicy(5, 12.5),
    "mean-gap": de.ThresholdPolicy(2, 12.5, "mean-gap"),
    "slot-aware": de.SlotAwarePolicy(7, 1.5),
    "component": de.ComponentReplacement(12.5),
    "batched": de.batched(lambda seen: 2 * (seen[:, 0] > 12.5) + (seen[:, 0] < 1)),
}


def episodes(system, copies, seed=11):
    """Sums over three episodes, of which only the first is given a seed."""
    options = {"system": system, "max_episode_steps": 300}
    env_id, sums = "degrade_env/System-v0", []
    env = gym.make_vec(env_id, copies, **options) if copies else gym.make(env_id, **options)
    env.reset(seed=seed)
    actions = np.random.default_rng(0).choice(3, (900, copies or 1), p=[0.85, 0.12, 0.03])
    for third in np.split(actions, 3):
        steps = [env.step(row if copies else row[0])[:2] for row in third]
        sums += [float(np.sum(column, dtype=float)) for column in zip(*steps, strict=True)]
        if not copies:
            env.reset()
    return sums


def estimates(system, policy):
    """A cost and its standard error, by each method."""
    options = {"replications": 400, "horizon": 300, "rate_draws": 1, "seed": 5}
    results = [de.evaluate(system, policy, method=m, **options) for m in ("horizon", "simulate")]
    return [[result.cost, result.stderr] for result in results]


EPISODES, ESTIMATES = {}, {}
everything = SYSTEMS["everything"]
PLAYED = {name: system for name, system in SYSTEMS.items() if system is not everything} | {
    "everything-known": everything.replace(rate_uncertainty=None),
    "everything-exact": everything.replace(reading_error=0.0),
}
for name, system in PLAYED.items():
    EPISODES[f"{name} single"] = functools.partial(episodes, system, 0)
    EPISODES[f"{name} vector"] = functools.partial(episodes, system, 3)
    if system.reading_error:
        EPISODES[f"{name} seeds"] = functools.partial(episodes, system, 3, [4, 9, 2])
        EPISODES[f"{name} wide"] = functools.partial(episodes, system, 64)
for name, system in SYSTEMS.items():
    for kind, policy in POLICIES.items():
        ESTIMATES[f"{name} {kind}"] = functools.partial(estimates, system, policy)
