"""Seeded runs whose numbers, in fixtures/released.json, were recorded with commit 0936518."""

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
}
POLICIES = {
    "max-gap": de.ThresholdPolicy(5, 12.5),
    "mean-gap": de.ThresholdPolicy(2, 12.5, "mean-gap"),
    "slot-aware": de.SlotAwarePolicy(7, 1.5),
    "component": de.ComponentReplacement(12.5),
    "batched": de.batched(lambda seen: 2 * (seen[:, 0] > 12.5) + (seen[:, 0] < 1)),
}


def episodes(system, copies):
    """Sums over three episodes, of which only the first is given a seed."""
    options = {"system": system, "max_episode_steps": 300}
    env_id, sums = "degrade_env/System-v0", []
    env = gym.make_vec(env_id, copies, **options) if copies else gym.make(env_id, **options)
    env.reset(seed=11)
    actions = np.random.default_rng(0).choice(3, (900, copies or 1), p=[0.85, 0.12, 0.03])
    for third in np.split(actions, 3):
        steps = [env.step(row if copies else row[0])[:2] for row in third]
        sums += [float(np.sum(column, dtype=float)) for column in zip(*steps, strict=True)]
        if not copies:
            env.reset()
    return sums


def papers_estimates(system, policy):
    options = {"method": "horizon", "replications": 6, "horizon": 400, "rate_draws": 2, "seed": 5}
    results = [de.evaluate(system, policy, common_random_numbers=c, **options) for c in (0, 1)]
    return [x for r in results for x in (r.cost, r.stderr, r.corrective_cost, r.cycles)]


CASES = {}
for name, system in SYSTEMS.items():
    CASES[f"{name} single"] = functools.partial(episodes, system, 0)
    CASES[f"{name} vector"] = functools.partial(episodes, system, 3)
    for kind, policy in POLICIES.items():
        CASES[f"{name} {kind}"] = functools.partial(papers_estimates, system, policy)
