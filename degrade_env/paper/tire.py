"""The tire system's results in Section S.2.1 of the supplement to Sun, Ye and Zhu (2020).

In the paper's notation, a policy reallocates when the gap in wear passes L, and replaces when the
wear passes M. c_a is the price of a reallocation, μ₁/μ₂ the front slot's rate over the rear one's,
and ρ the correlation of their wear. The system has just those two slots.

The paper sets its policy against two kinds of "replacement only", which never reallocate. At
*system* level both tires are replaced when either reaches M, and at *component* level each alone.

`printed` holds the paper's numbers, and a *case* is one of its pairs (c_a, μ₁/μ₂). Each function
that takes a `Job` and is public gives one result. `job.rows(row, cases)` makes a table of
`row(*case)` for each case, and `job.part(i, n)` reports progress as the i-th of n shares.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from degrade_env.model.presets import TIRE
from degrade_env.model.system import System
from degrade_env.paper import printed
from degrade_env.paper.item import Job, Reproduction
from degrade_env.policies.rules.threshold import ThresholdPolicy
from degrade_env.solving.exact.thresholds import converged_cycle, evaluate_exactly, exact_cost
from degrade_env.sweeping.sweep import sweep

# The printed costs match a model in which each increment is rounded up to a multiple of this. It is
# in the tire's unit of wear, in which the failure level is 15.
LATTICE = 0.1
# The replications that tune component-level replacement, which has no exact cost. By judgement: it
# has just one parameter.
_COMPONENT_BUDGET = 3_000
# The paper counts a tire as worn past this share of M.
_WORN_SHARE = 0.8
_NOT_PRINTED = np.nan, np.nan

Row = dict[str, float]


def tire_with(reallocation_cost: float = 1.0, ratio: float = 4, correlation: float = 0.6) -> System:
    """The tire with another c_a, μ₁/μ₂ or ρ than the defaults. μ₂ and the volatilities stay."""
    return TIRE.replace(
        rates=(ratio * TIRE.rates[1], TIRE.rates[1]),
        costs=dataclasses.replace(TIRE.costs, reallocate=reallocation_cost),
        correlation=correlation,
    )


def table_s1(job: Job) -> Reproduction:
    """The cost of each threshold policy on a grid of (L, M)."""

    def row(gap_limit: float, wear_limit: float) -> Row:
        policy = ThresholdPolicy(gap_limit, wear_limit)
        printed_cost = printed.COSTS[int(gap_limit), int(wear_limit)]
        on_lattice = exact_cost(TIRE, policy, LATTICE)
        return {
            "L": gap_limit,
            "M": wear_limit,
            "printed": printed_cost,
            "lattice": on_lattice,
            "lattice_difference_pct": _percent_over(on_lattice, printed_cost),
            "continuous": exact_cost(TIRE, policy),
        }

    return Reproduction(
        "Table S.1: the cost C(L, M)",
        "Exact costs, with each increment rounded up to 0.1 (lattice) and without (continuous). "
        "The tire's σ, D and δ were inferred from this table, so it is a fit and not a test.",
        job.rows(row, printed.COSTS),
    )


def table_s2(job: Job) -> Reproduction:
    """The best thresholds in each case, and what the printed ones cost beside them."""
    optima = _sweep_each_ratio(job, _optima)

    def row(price: float, ratio: int) -> Row:
        gap_limit, wear_limit = printed.CASES[price, ratio].thresholds
        optimum = optima[ratio].loc[price]
        at_printed = exact_cost(tire_with(price, ratio), ThresholdPolicy(gap_limit, wear_limit))
        return {
            "c_a": price,
            "ratio": ratio,
            "printed_L": gap_limit,
            "printed_M": wear_limit,
            **optimum,
            "cost_at_printed": at_printed,
            "excess_pct": _percent_over(at_printed, optimum["cost"]),
        }

    return Reproduction(
        "Table S.2: the best (L, M) by c_a and μ₁/μ₂",
        "The optimum is flat, so compare costs: the excess is how much more the printed thresholds "
        "cost than ours in the continuous model. L = M means that reallocation does not pay.",
        pd.DataFrame(row(*case) for case in printed.CASES),
    )


def table_s3(job: Job) -> Reproduction:
    """How much more it costs never to reallocate, in each case."""
    increases = _sweep_each_ratio(job, _increases)

    def row(price: float, ratio: int) -> Row:
        ours: Any = increases[ratio].loc[price]
        printed_system, printed_component = printed.CASES[price, ratio].increases
        return {
            "c_a": price,
            "ratio": ratio,
            "printed_system": printed_system,
            "system": ours["system"],
            "system_difference": ours["system"] - printed_system,
            "printed_component": printed_component,
            "component": ours["component"],
            "component_difference": ours["component"] - printed_component,
            "component_stderr": ours["component_stderr"],
        }

    return Reproduction(
        "Table S.3: the extra cost (%) of replacement only, at system and component level",
        "Component-level costs are simulated, and the rest are exact. We differ from the paper at "
        "c_a = 1, ratio 8. Its pair barely moves from that at c_a = 0.2 although reallocation "
        "costs five times as much, which suggests a misprint.",
        pd.DataFrame(row(*case) for case in printed.CASES),
    )


def table_s4(job: Job) -> Reproduction:
    """How often a cycle has exactly one reallocation, in each case."""

    def row(price: float, ratio: int) -> Row:
        case = printed.CASES[price, ratio]
        shares = _one_reallocation(tire_with(price, ratio), case.thresholds, case.one_reallocation)
        return {"c_a": price, "ratio": ratio, **shares}

    return Reproduction(
        "Table S.4: cycles (%) with exactly one reallocation",
        "Exact, at the thresholds printed in Table S.2.",
        job.rows(row, printed.CASES),
    )


def ratios(job: Job) -> Reproduction:
    """How often a cycle has exactly one reallocation, at each correlation."""

    def row(correlation: float, printed_share: float) -> Row:
        system = tire_with(correlation=correlation)
        shares = _one_reallocation(system, printed.BASE_CASE.thresholds, printed_share)
        return {"correlation": correlation, **shares}

    return Reproduction(
        "Cycles (%) with exactly one reallocation, by ρ",
        f"Exact, at the printed (L, M) = {printed.BASE_CASE.thresholds}.",
        job.rows(row, printed.ONE_REALLOCATION_BY_CORRELATION.items()),
    )


def probability(job: Job) -> Reproduction:
    """How often both tires are well worn when they are replaced."""

    def row() -> Row:
        return {
            "printed": printed.BOTH_WORN_PROBABILITY,
            "lattice": _chance_both_worn(LATTICE),
            "continuous": _chance_both_worn(lattice=None),
        }

    return Reproduction(
        "The chance that both tires are past 0.8 M at a replacement",
        f"From the stationary distribution at the printed (L, M) = {printed.BASE_CASE.thresholds}.",
        # There is one row, and it takes no arguments.
        job.rows(row, [()]),
    )


def figure_s1(job: Job) -> Reproduction:
    """The best thresholds against the price of a reallocation."""
    prices = [0.2, 1.0, 5.0] if job.quick else [0.2, *np.arange(0.5, 5.1, 0.5).tolist()]
    table = _optima(job, TIRE, "costs.reallocate", prices).reset_index(names="c_a")
    printed_at = {
        price: case.thresholds
        for (price, ratio), case in printed.CASES.items()
        if ratio == printed.BASE_RATIO
    }
    table[["printed_L", "printed_M"]] = [printed_at.get(price, _NOT_PRINTED) for price in prices]
    return Reproduction(
        "Figure S.1: the best (L, M) against c_a",
        "The paper finds L about constant from c_a = 1 to 4.5, and then a jump up to M. "
        "The printed points are those of Table S.2.",
        table,
    )


def figure_s2(job: Job) -> Reproduction:
    """How much more it costs never to reallocate, against the correlation."""
    correlations = [0.0, 0.6] if job.quick else list(printed.ONE_REALLOCATION_BY_CORRELATION)
    table = _increases(job, TIRE, "correlation", correlations).reset_index(names="correlation")
    table[["printed_system", "printed_component"]] = [
        printed.BASE_CASE.increases if correlation == TIRE.correlation else _NOT_PRINTED
        for correlation in correlations
    ]
    return Reproduction(
        "Figure S.2: the extra cost (%) of replacement only, against ρ",
        "The paper finds both kinds of replacement dearer than reallocation at every ρ. "
        "The printed points are those of Table S.3.",
        table,
    )


def _percent_over(cost: Any, base: Any) -> Any:
    return 100 * (cost / base - 1)


def _sweep_table(
    job: Job, system: System, field: str, values: list[float], **settings: Any
) -> pd.DataFrame:
    """At each value of a field, the best policy's parameters, `cost` and its `stderr`.

    `sweep` finds that policy anew for each value, among the thresholds (L, M) unless the `settings`
    name another family.
    """
    result = sweep(system, field, values, seed=job.seed, progress=job.progress, **settings)
    stderrs = [evaluation.stderr for evaluation in result.evaluations]
    return result.table.assign(stderr=stderrs).set_index("value")


def _optima(job: Job, system: System, field: str, values: list[float]) -> pd.DataFrame:
    """The best (L, M) and its exact cost, at each value of a field."""
    return _sweep_table(job, system, field, values, method="exact")[["L", "M", "cost"]]


def _increases(job: Job, system: System, field: str, values: list[float]) -> pd.DataFrame:
    """The extra cost (%) of either kind of replacement only, at each value of a field."""
    reallocating = _optima(job.part(0, 3), system, field, values)
    system_level = _sweep_table(
        job.part(1, 3), system, field, values, family="system-replacement", method="exact"
    )
    component_level = _sweep_table(
        job.part(2, 3),
        system,
        field,
        values,
        family="component-replacement",
        budget=_COMPONENT_BUDGET,
        # As in the paper, the search sees the costs that occur within a fixed horizon.
        estimator="paper",
    )
    return pd.DataFrame(
        {
            "system": _percent_over(system_level["cost"], reallocating["cost"]),
            "component": _percent_over(component_level["cost"], reallocating["cost"]),
            "component_stderr": 100 * component_level["stderr"] / reallocating["cost"],
        }
    )


def _sweep_each_ratio(job: Job, table_of: Callable[..., pd.DataFrame]) -> dict[int, pd.DataFrame]:
    """For each μ₁/μ₂ of the printed tables, `_optima` or `_increases` over their c_a."""
    prices = sorted({price for price, _ in printed.CASES})
    rate_ratios = sorted({ratio for _, ratio in printed.CASES})
    tables = {}
    for index, ratio in enumerate(rate_ratios):
        job_part = job.part(index, len(rate_ratios))
        tables[ratio] = table_of(job_part, tire_with(ratio=ratio), "costs.reallocate", prices)
    return tables


def _one_reallocation(system: System, thresholds: tuple[float, float], printed_share: float) -> Row:
    """The cycles (%) with exactly one reallocation, beside the printed figure."""
    chance_by_count = evaluate_exactly(system, ThresholdPolicy(*thresholds)).reallocation_counts
    ours = 100 * chance_by_count[1] if len(chance_by_count) > 1 else 0
    return {"printed": printed_share, "ours": ours, "difference": ours - printed_share}


def _chance_both_worn(lattice: float | None) -> float:
    """P(both tires are past 0.8 M | a preventive replacement), at the printed thresholds."""
    policy = ThresholdPolicy(*printed.BASE_CASE.thresholds)
    # The exact solver follows the distribution of both tires' wear through one cycle, on a grid.
    cycle = converged_cycle(TIRE, policy, lattice).cycle
    grid = cycle.grid
    # The grid counts wear in failure levels.
    wear_limit = policy.replace_at / TIRE.failure_level
    # For one tire, `below` is each node's indicator of lying under a limit. It is smoothed near the
    # limit, except on a lattice.
    working = grid.below(grid.nodes, 1)
    under_limit = grid.below(grid.nodes, wear_limit)
    not_worn = grid.below(grid.nodes, _WORN_SHARE * wear_limit)
    # The outer product of an indicator with itself says where it holds for both tires.
    both = grid.on_every_axis
    # The tires are replaced where both work, unless both are under the limit.
    replaced = both(working) - both(under_limit)
    replaced_worn = both(working - not_worn) - both(under_limit - not_worn)
    # `inspections` is the mean number of a cycle's inspections that find the wear at each node.
    return float((cycle.inspections * replaced_worn).sum() / (cycle.inspections * replaced).sum())
