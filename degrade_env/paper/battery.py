"""The battery fleet's results in Section S.2.2 of the supplement to Sun, Ye and Zhu (2020).

In the paper's notation, σ/μ is a slot's volatility over its rate, and φ is the measure of imbalance
that triggers a reallocation. For an unknown rate, λ/ω is the prior's standard deviation over its
mean. φ is either the largest gap between two slots ("max-gap") or the mean one ("mean-gap").

Each public function gives one figure. Its `Job` has the seed, and `quick` asks for a rough run.
`job.rows(row, cases)` makes a table of `row(*case)` for each case, in parallel. A `Reproduction`
holds a title, a note on the method, a table of results, and the samples for a box plot.

To *tune* is to search for a policy's best thresholds. `QUICK_ZOOM` is this project's optimizer with
few rounds, and not the paper's. The estimator "paper" is a run's cost over its time, with failures
counted as they occur.
"""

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

# The figures show the ratios 1/3, 1/6 and 1/9.
_DIVISORS = (3, 6, 9)
# The family and the φ of each policy in Figure S.3. Only the threshold family has a use for φ.
# The last two never reallocate. When a part's wear reaches M, the system-level policy replaces all
# the parts, and the component-level one just that part.
_POLICIES = {
    "max-gap": ("threshold", "max-gap"),
    "mean-gap": ("threshold", "mean-gap"),
    "system-level": ("system-replacement", "max-gap"),
    "component-level": ("component-replacement", "max-gap"),
}
# The row of the engine's costs that holds the step's reward, which is minus their sum.
_REWARD = -1
_CAVEAT = (
    "The battery's parameters and both φ are this project's choice, so only the ordering "
    "compares with the paper."
)


def figure_s3(job: Job) -> Reproduction:
    """The cost of four tuned policies, at each ratio of volatility to rate."""
    tunings = 2 if job.quick else 10
    # The full budget is a tenth of the paper's 10,300 replications.
    budget = 200 if job.quick else 1_030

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
        return {
            "ratio": f"1/{divisor}",
            "policy": name,
            "repeat": repeat,
            "cost": tuned.evaluation.cost,
            **tuned.parameters,
        }

    cases = [
        (divisor, name, repeat, _seed(job, repeat))
        for divisor, name, repeat in itertools.product(_DIVISORS, _POLICIES, range(tunings))
    ]
    samples = job.rows(row, cases)
    return Reproduction(
        "Figure S.3: the tuned cost of four policies on the battery, by σ/μ",
        f"{tunings} tunings of {budget:,} replications, each costed by fresh simulation. {_CAVEAT} "
        f"The paper finds reallocation cheaper than replacement only. {_ordering(samples)}",
        _paired_differences(samples, "max-gap"),
        samples,
    )


def figure_s4(job: Job) -> Reproduction:
    """An episode's cost when the rates are unknown: ignoring that, adapting, or being told them."""
    episodes = 2 if job.quick else 40
    # The adaptive policy tunes (L, M) again at set steps, on its belief about the rates then, with
    # this budget each time. The other two tune only once, so they get a multiple of it.
    budget = 60 if job.quick else 300
    ignoring = _tuned_thresholds(BATTERY, 10 * budget, job.seed)

    def row(divisor: int, repeat: int, seed: int) -> dict[str, Any]:
        hidden = BATTERY.replace(rate_uncertainty=np.array(BATTERY.rates) / divisor)
        rng = np.random.default_rng(seed)
        truth = BATTERY.replace(rates=_draw_rates(hidden, rng))
        # The noise of the wear, as [step, copy, slot]. All three policies meet the same.
        normals = rng.standard_normal((EPISODE_STEPS, 1, BATTERY.size))
        adaptive = AdaptivePolicy(hidden, budget=budget, estimator="paper", seed=seed)
        knowing = _tuned_thresholds(truth, 8 * budget, seed)
        return {
            "ratio": f"1/{divisor}",
            "repeat": repeat,
            "ignoring": _total_cost(BATTERY, ignoring, truth, normals),
            "adaptive": _total_cost(hidden, adaptive, truth, normals),
            "rates known": _total_cost(truth, knowing, truth, normals),
        }

    cases = [
        (divisor, repeat, _seed(job, repeat))
        for divisor, repeat in itertools.product(_DIVISORS, range(episodes))
    ]
    totals = job.rows(row, cases)
    samples = totals.melt(["ratio", "repeat"], var_name="policy", value_name="cost")
    return Reproduction(
        f"Figure S.4: the total cost of {EPISODE_STEPS:,} steps with unknown rates, by λ/ω",
        f"{episodes} episodes, with the same true rates and noise for each policy. `ignoring` "
        "takes the nominal rates for true, in its thresholds and in its ranking of the slots. "
        f"`adaptive` learns both. `rates known` is told the truth. {_CAVEAT} "
        f"{_ordering(samples)}",
        _paired_differences(samples, "adaptive"),
        samples,
    )


def _seed(job: Job, repeat: int) -> int:
    """The seed of one repeat. Every policy and ratio shares it, so that their costs are paired."""
    return int(np.random.default_rng([repeat, job.seed]).integers(2**53))


def _draw_rates(hidden: System, rng: np.random.Generator) -> Floats:
    """True rates from the prior, as the engine draws them at the start of an episode."""
    engine = Engine(Dynamics(hidden), 1)
    engine.restart([0], rng)
    return np.asarray(engine.block.drift[:, 0] / hidden.interval)


def _tuned_thresholds(system: System, budget: int, seed: int) -> Policy:
    """The best threshold policy (L, M) that one search finds for this system."""
    box = BlackBox(system, load_family("threshold", system), estimator="paper")
    return box.family.policy_at(box.search(QUICK_ZOOM, budget, seed).point)


def _total_cost(believed: System, policy: Policy, truth: System, normals: Floats) -> float:
    """The cost of one episode, in which the operator takes the system to be `believed`."""
    engine = Engine(Dynamics(believed), 1)
    controller = start_controller(policy, believed)
    # This starts the one copy. If `believed` has hidden rates, it gets these as its true drifts.
    engine.restart([0], truth.drift[None])
    observation = engine.observe()
    # If `believed` has known rates, the restart kept those. The parts must wear at the true ones.
    engine.block.drift[:, 0] = truth.drift
    total = 0.0
    for step_normals in normals:
        observation = engine.step(controller(observation), step_normals)
        total -= engine.display.costs[_REWARD, 0]
    return float(total)


def _paired_differences(samples: pd.DataFrame, base: str) -> pd.DataFrame:
    """Each policy's costs, and their paired difference from those of `base` with a 95% interval."""
    rows = []
    for ratio, group in samples.groupby("ratio", sort=False):
        costs = group.pivot(index="repeat", columns="policy", values="cost")
        for policy in group["policy"].unique():
            differences = (costs[policy] - costs[base]).to_numpy()
            mean_difference, _, (low, high) = mean_with_interval(differences)
            rows.append(
                {
                    "ratio": ratio,
                    "policy": policy,
                    "median": costs[policy].median(),
                    "mean": costs[policy].mean(),
                    f"minus_{base}": mean_difference,
                    "low": low,
                    "high": high,
                }
            )
    return pd.DataFrame(rows)


def _ordering(samples: pd.DataFrame) -> str:
    """A sentence that ranks the policies by their mean cost, at each ratio."""
    orders = []
    for ratio, group in samples.groupby("ratio", sort=False):
        mean_costs = group.groupby("policy")["cost"].mean()
        orders.append(f"{ratio}: {', '.join(mean_costs.sort_values().index)}")
    return f"Ours by mean cost, cheapest first, at {'; at '.join(orders)}."
