"""Section S.2.2: the battery fleet."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from degrade_env.envs.registration import EPISODE_STEPS
from degrade_env.evaluation.estimates import mean_with_interval
from degrade_env.model.presets import BATTERY
from degrade_env.model.system import System
from degrade_env.paper.item import Job, Reproduction
from degrade_env.policies.agents.adapter import start_controller
from degrade_env.policies.base import Policy
from degrade_env.simulation.engine import Dynamics, Engine
from degrade_env.support.arrays import Floats
from degrade_env.tuning.adaptive import QUICK_ZOOM, AdaptivePolicy
from degrade_env.tuning.black_box import BlackBox
from degrade_env.tuning.catalogue import load_family
from degrade_env.tuning.tuner import optimize

_DIVISORS = (3, 6, 9)
_POLICIES = {
    "max-gap": ("threshold", "max-gap"),
    "mean-gap": ("threshold", "mean-gap"),
    "system-level": ("system-replacement", "max-gap"),
    "component-level": ("component-replacement", "max-gap"),
}
_CAVEAT = (
    "The battery's parameters and both φ are this project's choice, so only the ordering "
    "compares with the paper."
)


def figure_s3(job: Job) -> Reproduction:
    tunings, budget = (2, 200) if job.quick else (10, 1_030)

    def row(divisor: int, name: str, repeat: int, seed: int) -> dict[str, Any]:
        system = BATTERY.replace(volatilities=np.array(BATTERY.rates) / divisor)
        family, imbalance = _POLICIES[name]
        tuned = optimize(
            system,
            family,
            optimizer=QUICK_ZOOM,
            imbalance=imbalance,
            budget=budget,
            estimator="paper",
            seed=seed,
        )
        cost = tuned.evaluation.cost
        return {
            "ratio": f"1/{divisor}",
            "policy": name,
            "repeat": repeat,
            "cost": cost,
            **tuned.parameters,
        }

    cases = itertools.product(_DIVISORS, _POLICIES, range(tunings))
    samples = job.rows(row, [(*case, _seed(job, case[-1])) for case in cases])
    return Reproduction(
        "Figure S.3: the tuned cost of four policies on the battery, by σ/μ",
        f"{tunings} tunings of {budget:,} replications, each costed by fresh simulation. {_CAVEAT} "
        f"The paper finds reallocation cheaper than replacement only. {_ordering(samples)}",
        _against(samples, "max-gap"),
        samples,
    )


def figure_s4(job: Job) -> Reproduction:
    episodes, budget = (2, 60) if job.quick else (40, 300)
    nominal = _tuned(BATTERY, 10 * budget, job.seed)

    def row(divisor: int, repeat: int, seed: int) -> dict[str, Any]:
        hidden = BATTERY.replace(rate_uncertainty=np.array(BATTERY.rates) / divisor)
        rng = np.random.default_rng(seed)
        truth = Engine(Dynamics(hidden), 1)
        truth.restart([0], rng)
        known = BATTERY.replace(rates=truth.block.drift[:, 0] / BATTERY.interval)
        world = known, rng.standard_normal((EPISODE_STEPS, 1, BATTERY.size))
        return {
            "ratio": f"1/{divisor}",
            "repeat": repeat,
            "ignoring": _total_cost(BATTERY, nominal, *world),
            "adaptive": _total_cost(
                hidden, AdaptivePolicy(hidden, budget=budget, estimator="paper", seed=seed), *world
            ),
            "rates known": _total_cost(known, _tuned(known, 8 * budget, seed), *world),
        }

    cases = itertools.product(_DIVISORS, range(episodes))
    totals = job.rows(row, [(*case, _seed(job, case[-1])) for case in cases])
    samples = totals.melt(["ratio", "repeat"], var_name="policy", value_name="cost")
    return Reproduction(
        f"Figure S.4: the total cost of {EPISODE_STEPS:,} steps with unknown rates, by λ/ω",
        f"{episodes} episodes, with the same true rates and noise for each policy. `ignoring` "
        "takes the nominal rates for true, in its thresholds and in its ranking of the slots. "
        f"`adaptive` learns both. `rates known` is told the truth. {_CAVEAT} "
        f"{_ordering(samples)}",
        _against(samples, "adaptive"),
        samples,
    )


def _seed(job: Job, repeat: int) -> int:
    return int(np.random.default_rng([repeat, job.seed]).integers(2**53))


def _tuned(system: System, budget: int, seed: int) -> Policy:
    box = BlackBox(system, load_family("threshold", system), estimator="paper")
    return box.family.policy_at(box.search(QUICK_ZOOM, budget, seed).point)


def _total_cost(believed: System, policy: Policy, truth: System, normals: Floats) -> float:
    """One episode in which the operator takes the system to be `believed`, whatever the truth."""
    engine = Engine(Dynamics(believed), 1)
    control = start_controller(policy, believed)
    engine.restart([0], truth.drift[None])
    engine.block.drift[:, 0], seen, total = truth.drift, engine.observe(), 0.0
    for drawn in normals:
        seen = engine.step(control(seen), drawn)
        total -= engine.display.costs[-1, 0]
    return float(total)


def _against(samples: pd.DataFrame, base: str) -> pd.DataFrame:
    """Each policy's costs, and their paired difference from those of `base` with a 95% interval."""
    rows = []
    for ratio, group in samples.groupby("ratio", sort=False):
        costs = group.pivot(index="repeat", columns="policy", values="cost")
        for policy in group["policy"].unique():
            difference, _, (low, high) = mean_with_interval(
                (costs[policy] - costs[base]).to_numpy()
            )
            centre = {"median": costs[policy].median(), "mean": costs[policy].mean()}
            paired = {f"minus_{base}": difference, "low": low, "high": high}
            rows.append({"ratio": ratio, "policy": policy, **centre, **paired})
    return pd.DataFrame(rows)


def _ordering(samples: pd.DataFrame) -> str:
    orders = [
        f"{ratio}: {', '.join(group.groupby('policy')['cost'].mean().sort_values().index)}"
        for ratio, group in samples.groupby("ratio", sort=False)
    ]
    return f"Ours by mean cost, cheapest first, at {'; at '.join(orders)}."
