"""Section S.2.1: the tire system."""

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

LATTICE = 0.1
Row = dict[str, float]

_NOT_PRINTED = np.nan, np.nan


def tire_with(reallocation_cost: float = 1.0, ratio: float = 4, correlation: float = 0.6) -> System:
    """The tire with another c_a, μ₁/μ₂ or ρ. Its volatilities stay as they are."""
    return TIRE.replace(
        rates=(ratio * TIRE.rates[1], TIRE.rates[1]),
        costs=dataclasses.replace(TIRE.costs, reallocate=reallocation_cost),
        correlation=correlation,
    )


def table_s1(job: Job) -> Reproduction:
    def row(gap: float, level: float) -> Row:
        policy = ThresholdPolicy(gap, level)
        cost = printed.COSTS[int(gap), int(level)]
        on_lattice = exact_cost(TIRE, policy, LATTICE)
        ours = {"lattice": on_lattice, "lattice_difference_pct": _increase(on_lattice, cost)}
        return {
            "L": gap,
            "M": level,
            "printed": cost,
            **ours,
            "continuous": exact_cost(TIRE, policy),
        }

    return Reproduction(
        "Table S.1: the cost C(L, M)",
        "Exact costs, with each increment rounded up to 0.1 (lattice) and without (continuous). "
        "The tire's σ, D and δ were inferred from this table, so it is a fit and not a test.",
        job.rows(row, printed.COSTS),
    )


def table_s2(job: Job) -> Reproduction:
    def row(price: float, ratio: int) -> Row:
        gap, level = printed.THRESHOLDS[price, ratio]
        ours = optima[ratio].loc[price]
        theirs = exact_cost(tire_with(price, ratio), ThresholdPolicy(gap, level))
        return {
            "c_a": price,
            "ratio": ratio,
            "printed_L": gap,
            "printed_M": level,
            **ours,
            "cost_at_printed": theirs,
            "excess_pct": _increase(theirs, ours["cost"]),
        }

    optima = _by_ratio(job, _optima)
    return Reproduction(
        "Table S.2: the best (L, M) by c_a and μ₁/μ₂",
        "The optimum is flat, so compare costs: the excess is how much more the printed thresholds "
        "cost than ours in the continuous model. L = M means that reallocation does not pay.",
        pd.DataFrame(row(*case) for case in printed.THRESHOLDS),
    )


def table_s3(job: Job) -> Reproduction:
    def row(price: float, ratio: int) -> Row:
        ours: Any = increases[ratio].loc[price]
        cells = {"c_a": price, "ratio": ratio}
        for level, theirs in zip(
            ("system", "component"), printed.INCREASES[price, ratio], strict=True
        ):
            cells |= {f"printed_{level}": theirs, level: ours[level]}
            cells[f"{level}_difference"] = ours[level] - theirs
        return {**cells, "component_stderr": ours["component_stderr"]}

    increases = _by_ratio(job, _increases)
    return Reproduction(
        "Table S.3: the extra cost (%) of replacement only, at system and component level",
        "Component-level costs are simulated, and the rest are exact. We differ from the paper at "
        "c_a = 1, ratio 8. Its pair barely moves from that at c_a = 0.2 although reallocation "
        "costs five times as much, which suggests a misprint.",
        pd.DataFrame(row(*case) for case in printed.INCREASES),
    )


def table_s4(job: Job) -> Reproduction:
    def row(price: float, ratio: int) -> Row:
        case = price, ratio
        shares = _once(tire_with(*case), printed.THRESHOLDS[case], printed.ONE_REALLOCATION[case])
        return {"c_a": price, "ratio": ratio, **shares}

    return Reproduction(
        "Table S.4: cycles (%) with exactly one reallocation",
        "Exact, at the thresholds printed in Table S.2.",
        job.rows(row, printed.ONE_REALLOCATION),
    )


def ratios(job: Job) -> Reproduction:
    def row(correlation: float, theirs: float) -> Row:
        shares = _once(tire_with(correlation=correlation), printed.BASE_THRESHOLDS, theirs)
        return {"correlation": correlation, **shares}

    return Reproduction(
        "Cycles (%) with exactly one reallocation, by ρ",
        f"Exact, at the printed (L, M) = {printed.BASE_THRESHOLDS}.",
        job.rows(row, printed.ONE_REALLOCATION_BY_CORRELATION.items()),
    )


def probability(job: Job) -> Reproduction:
    def row() -> Row:
        ours = {"lattice": _both_worn(LATTICE), "continuous": _both_worn(None)}
        return {"printed": printed.BOTH_WORN_PROBABILITY, **ours}

    return Reproduction(
        "The chance that both tires are past 0.8 M at a replacement",
        f"From the stationary distribution at the printed (L, M) = {printed.BASE_THRESHOLDS}.",
        job.rows(row, [()]),
    )


def figure_s1(job: Job) -> Reproduction:
    prices = [0.2, 1.0, 5.0] if job.quick else [0.2, *np.arange(0.5, 5.1, 0.5).tolist()]

    table = _optima(job, TIRE, "costs.reallocate", prices).reset_index(names="c_a")
    table[["printed_L", "printed_M"]] = [
        printed.THRESHOLDS.get((price, 4), _NOT_PRINTED) for price in prices
    ]
    return Reproduction(
        "Figure S.1: the best (L, M) against c_a",
        "The paper finds L about constant from c_a = 1 to 4.5, and then a jump up to M. "
        "The printed points are those of Table S.2.",
        table,
    )


def figure_s2(job: Job) -> Reproduction:
    correlations = [0.0, 0.6] if job.quick else list(printed.ONE_REALLOCATION_BY_CORRELATION)

    table = _increases(job, TIRE, "correlation", correlations).reset_index(names="correlation")
    table[["printed_system", "printed_component"]] = [
        printed.INCREASES[1.0, 4] if each == TIRE.correlation else _NOT_PRINTED
        for each in correlations
    ]
    return Reproduction(
        "Figure S.2: the extra cost (%) of replacement only, against ρ",
        "The paper finds both kinds of replacement dearer than reallocation at every ρ. "
        "The printed points are those of Table S.3.",
        table,
    )


def _increase(cost: Any, base: Any) -> Any:
    return 100 * (cost / base - 1)


def _swept(job: Job, system: System, field: str, values: list[float], **how: Any) -> pd.DataFrame:
    found = sweep(system, field, values, seed=job.seed, progress=job.progress, **how)
    stderrs = [result.stderr for result in found.evaluations]
    return found.table.assign(stderr=stderrs).set_index("value")


def _optima(job: Job, system: System, field: str, values: list[float]) -> pd.DataFrame:
    return _swept(job, system, field, values, method="exact")[["L", "M", "cost"]]


def _increases(job: Job, system: System, field: str, values: list[float]) -> pd.DataFrame:
    case = system, field, values
    base = _optima(job.part(0, 3), *case)["cost"]
    together = _swept(job.part(1, 3), *case, family="system-replacement", method="exact")
    alone = _swept(
        job.part(2, 3), *case, family="component-replacement", budget=3_000, estimator="paper"
    )
    return pd.DataFrame(
        {
            "system": _increase(together["cost"], base),
            "component": _increase(alone["cost"], base),
            "component_stderr": 100 * alone["stderr"] / base,
        }
    )


def _by_ratio(job: Job, swept: Callable[..., pd.DataFrame]) -> dict[int, pd.DataFrame]:
    """A sweep over the printed tables' c_a, for each of their μ₁/μ₂."""
    prices = sorted({price for price, _ in printed.THRESHOLDS})
    ratios = sorted({ratio for _, ratio in printed.THRESHOLDS})
    return {
        ratio: swept(
            job.part(index, len(ratios)), tire_with(ratio=ratio), "costs.reallocate", prices
        )
        for index, ratio in enumerate(ratios)
    }


def _once(system: System, thresholds: tuple[float, float], theirs: float) -> Row:
    counts = evaluate_exactly(system, ThresholdPolicy(*thresholds)).reallocation_counts
    ours = 100 * sum(counts[1:2])
    return {"printed": theirs, "ours": ours, "difference": ours - theirs}


def _both_worn(lattice: float | None) -> float:
    policy = ThresholdPolicy(*printed.BASE_THRESHOLDS)
    cycle = converged_cycle(TIRE, policy, lattice).cycle
    grid = cycle.grid
    level = policy.replace_at / TIRE.failure_level
    alive, kept, little = (grid.below(grid.nodes, limit) for limit in (1, level, 0.8 * level))
    replaced = grid.on_every_axis(alive) - grid.on_every_axis(kept)
    both = grid.on_every_axis(alive - little) - grid.on_every_axis(kept - little)
    return float((cycle.inspections * both).sum() / (cycle.inspections * replaced).sum())
