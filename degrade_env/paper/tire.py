"""Section S.2.1: the tire system."""

import dataclasses
import functools

import numpy as np

from degrade_env.model.presets import TIRE
from degrade_env.model.system import System
from degrade_env.paper import printed
from degrade_env.paper.item import Job, Reproduction
from degrade_env.policies.rules.threshold import ThresholdPolicy
from degrade_env.solving.exact.best_thresholds import best_thresholds
from degrade_env.solving.exact.thresholds import converged_cycle, evaluate_exactly, exact_cost
from degrade_env.tuning.tuner import optimize

LATTICE = 0.1
Row = dict[str, float]

_best = functools.cache(best_thresholds)


def tire_with(reallocation_cost: float = 1.0, ratio: float = 4, correlation: float = 0.6) -> System:
    """The tire with another c_a, μ₁/μ₂ or ρ. Its volatilities stay as they are."""
    return TIRE.replace(
        rates=(ratio * TIRE.rates[1], TIRE.rates[1]),
        costs=dataclasses.replace(TIRE.costs, reallocate=reallocation_cost),
        correlation=correlation,
    )


def table_s1(job: Job) -> Reproduction:
    def row(gap: float, level: float) -> Row:
        policy, cost = ThresholdPolicy(gap, level), printed.COSTS[int(gap), int(level)]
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
        system, (gap, level) = tire_with(price, ratio), printed.THRESHOLDS[price, ratio]
        ours, theirs = _optimum(system), exact_cost(system, ThresholdPolicy(gap, level))
        excess = {"cost_at_printed": theirs, "excess_pct": _increase(theirs, ours["cost"])}
        return {
            "c_a": price,
            "ratio": ratio,
            "printed_L": gap,
            "printed_M": level,
            **ours,
            **excess,
        }

    return Reproduction(
        "Table S.2: the best (L, M) by c_a and μ₁/μ₂",
        "The optimum is flat, so compare costs: the excess is how much more the printed thresholds "
        "cost than ours in the continuous model. L = M means that reallocation does not pay.",
        job.rows(row, printed.THRESHOLDS),
    )


def table_s3(job: Job) -> Reproduction:
    def row(price: float, ratio: int, seed: int) -> Row:
        ours, cells = _increases(tire_with(price, ratio), seed), {"c_a": price, "ratio": ratio}
        for level, theirs in zip(
            ("system", "component"), printed.INCREASES[price, ratio], strict=True
        ):
            cells |= {f"printed_{level}": theirs, level: ours[level]}
            cells[f"{level}_difference"] = ours[level] - theirs
        return {**cells, "component_stderr": ours["component_stderr"]}

    return Reproduction(
        "Table S.3: the extra cost (%) of replacement only, at system and component level",
        "Component-level costs are simulated, and the rest are exact. We differ from the paper at "
        "c_a = 1, ratio 8. Its pair barely moves from that at c_a = 0.2 although reallocation "
        "costs five times as much, which suggests a misprint.",
        job.rows(row, [(*case, job.seed) for case in printed.INCREASES]),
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

    def row(price: float) -> Row:
        gap, level = printed.THRESHOLDS.get((price, 4), (np.nan, np.nan))
        return {"c_a": price, **_optimum(tire_with(price)), "printed_L": gap, "printed_M": level}

    return Reproduction(
        "Figure S.1: the best (L, M) against c_a",
        "The paper finds L about constant from c_a = 1 to 4.5, and then a jump up to M. "
        "The printed points are those of Table S.2.",
        job.rows(row, [(price,) for price in prices]),
    )


def figure_s2(job: Job) -> Reproduction:
    correlations = [0.0, 0.6] if job.quick else list(printed.ONE_REALLOCATION_BY_CORRELATION)

    def row(correlation: float, seed: int) -> Row:
        theirs = printed.INCREASES[1.0, 4] if correlation == TIRE.correlation else (np.nan, np.nan)
        ours = _increases(tire_with(correlation=correlation), seed)
        known = {"printed_system": theirs[0], "printed_component": theirs[1]}
        return {"correlation": correlation, **ours, **known}

    return Reproduction(
        "Figure S.2: the extra cost (%) of replacement only, against ρ",
        "The paper finds both kinds of replacement dearer than reallocation at every ρ. "
        "The printed points are those of Table S.3.",
        job.rows(row, [(correlation, job.seed) for correlation in correlations]),
    )


def _increase(cost: float, base: float) -> float:
    return 100 * (cost / base - 1)


def _optimum(system: System) -> Row:
    best = _best(system)
    return {"L": best.reallocate_above, "M": best.replace_at, "cost": exact_cost(system, best)}


def _increases(system: System, seed: int) -> Row:
    base = _optimum(system)["cost"]
    together = exact_cost(system, _best(system, reallocate=False))
    alone = optimize(
        system, "component-replacement", budget=3_000, estimator="paper", seed=seed
    ).evaluation
    return {
        "system": _increase(together, base),
        "component": _increase(alone.cost, base),
        "component_stderr": 100 * alone.stderr / base,
    }


def _once(system: System, thresholds: tuple[float, float], theirs: float) -> Row:
    counts = evaluate_exactly(system, ThresholdPolicy(*thresholds)).reallocation_counts
    ours = 100 * sum(counts[1:2])
    return {"printed": theirs, "ours": ours, "difference": ours - theirs}


def _both_worn(lattice: float | None) -> float:
    policy = ThresholdPolicy(*printed.BASE_THRESHOLDS)
    cycle, _ = converged_cycle(TIRE, policy, lattice)
    grid, level = cycle.grid, policy.replace_at / TIRE.failure_level
    alive, kept, little = (grid.below(grid.nodes, limit) for limit in (1, level, 0.8 * level))
    replaced = grid.on_every_axis(alive) - grid.on_every_axis(kept)
    both = grid.on_every_axis(alive - little) - grid.on_every_axis(kept - little)
    return float((cycle.inspections * both).sum() / (cycle.inspections * replaced).sum())
