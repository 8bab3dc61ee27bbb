"""The command that finds the best of all policies."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import degrade_env as de
from degrade_env.cli import options
from degrade_env.cli.output import between, figure, say, show_json, show_table, working
from degrade_env.support.checks import InputError
from degrade_env.support.storage import writable_file


def solve(
    name: options.SystemName,
    out: Annotated[Path | None, Option(metavar="FILE", help="Save the policy, as .npz.")] = None,
    plot: options.Plot = None,
    as_json: options.AsJson = False,
) -> None:
    """The best of all policies, for two or three slots."""
    system = de.load_system(name)
    if out is not None:
        writable_file(out)
    if plot is not None:
        from degrade_env.plots import plot_actions, style

        style.picture_file(plot)
    with working("solving") as progress:
        solution = de.solve(system, progress=progress)
    if out is not None:
        solution.policy.save(out)
    if as_json:
        show_json({key: value for key, value in vars(solution).items() if key != "policy"})
    else:
        grid = f"{solution.nodes} nodes an axis, {solution.iterations} iterations"
        rows = [
            ("cost per unit of time", figure(solution.cost, 6)),
            ("bounds", between(*solution.bounds, 6)),
        ]
        show_table(f"{name}: the optimal policy", None, [*rows, ("grid", grid)])
        for sentence in solution.assumptions:
            say(sentence)
    if plot is not None:
        with working("tuning (L, M) to compare"):
            rival, cost = _best_thresholds(system)
        thresholds = f"(L, M) = ({rival.reallocate_above:.3g}, {rival.replace_at:.3g})"
        policies = {
            f"optimal: cost {solution.cost:.4g}": solution.policy,
            f"{thresholds}: cost {cost:.4g}": rival,
        }
        style.save(plot_actions(system, policies), plot)


def _best_thresholds(system: "de.System") -> tuple[Any, float]:
    try:
        best = de.best_thresholds(system)
        return best, de.evaluate_exactly(system, best).cost
    except InputError:
        tuning = de.optimize(system.replace(rate_uncertainty=None), seed=0)
        return tuning.policy, tuning.evaluation.cost
