"""The command that finds the best of all policies."""

import contextlib
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import degrade_env as de
from degrade_env.cli import options
from degrade_env.cli.output import between, figure, say, show_json, show_table, working
from degrade_env.cli.systems import opened_system
from degrade_env.support.checks import InputError

_METHOD_HELP = "exact (two or three slots), approximate, or auto: the first where it applies."


def solve(
    name: options.SystemName,
    out: Annotated[Path | None, Option(metavar="FILE", help="Save the policy, as .npz.")] = None,
    method: Annotated[str, Option(help=_METHOD_HELP)] = "auto",
    effort: Annotated[float, Option(help="Multiplies the approximate method's work.")] = 1.0,
    plot: options.Plot = None,
    threads: options.Threads = None,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
) -> None:
    """The best of all policies, or one near it with a bound on how near."""
    system = opened_system(name)
    with working("solving") as progress:
        solution = de.solve(
            system, method=method, effort=effort, seed=seed, threads=threads, progress=progress
        )
    if out is not None:
        solution.policy.save(out)
    if as_json:
        fields = {key: value for key, value in vars(solution).items() if key != "policy"}
        show_json({**fields, "width": solution.width})
    else:
        show_table(f"{name}: {solution.policy_name}", None, _rows(solution))
        for sentence in solution.assumptions + solution.warnings:
            say(sentence)
        if not system.renews_parts:
            say('Renewing single parts can cost less. To allow it, set renewal = "parts".')
    if plot is not None:
        from degrade_env.plots import plot_actions, style

        with working("tuning (L, M) to compare"):
            rival, cost = _best_thresholds(system)
        thresholds = f"(L, M) = ({rival.reallocate_above:.3g}, {rival.replace_at:.3g})"
        label = "optimal" if solution.interval is None else "approximate"
        policies = {
            f"{label}: cost {solution.cost:.4g}": solution.policy,
            f"{thresholds}: cost {cost:.4g}": rival,
        }
        style.save(plot_actions(system, policies), plot)


def _rows(solution: "de.Solution") -> list[tuple[str, str]]:
    rows = [("cost per unit of time", figure(solution.cost, 6))]
    if solution.interval is None or solution.bound_interval is None:
        grid = f"{solution.nodes} nodes an axis, {solution.iterations} iterations"
        bounds = between(*solution.bounds, 6)
        return [*rows, ("bounds", bounds), ("optimum over", solution.covers), ("grid", grid)]
    if not solution.bound:
        return [*rows, ("its 95% interval", between(*solution.interval))]
    return [
        *rows,
        ("its 95% interval", between(*solution.interval)),
        ("lower bound", figure(solution.bound, 6)),
        ("it holds for", solution.covers),
        ("its 95% interval", between(*solution.bound_interval)),
        ("bounds on the optimum", between(*solution.bounds)),
        ("width", f"{solution.width:.2%}"),
    ]


def _best_thresholds(system: "de.System") -> tuple[Any, float]:
    if not (system.reading_error or system.rate_uncertainty):
        with contextlib.suppress(InputError):
            best = de.best_thresholds(system)
            return best, de.evaluate_exactly(system, best).cost
    tuning = de.optimize(system, rate_draws=1, seed=0)
    return tuning.policy, tuning.evaluation.cost
