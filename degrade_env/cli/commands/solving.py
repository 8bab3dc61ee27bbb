"""The command that finds the best of all policies: that with the least long-run cost.

Its plot maps the policy's action by the wear in the first two slots, beside that of the best
threshold policy (L, M).
"""

import contextlib
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import degrade_env as de
from degrade_env.cli import options
from degrade_env.cli.output import show_blocks, show_json, working
from degrade_env.cli.systems import opened_system
from degrade_env.model.methods import EXACT_COST
from degrade_env.reports import solutions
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
    # The name is that of a preset, or the path of a system file.
    system = opened_system(name)
    with working("solving") as progress:
        solution = de.solve(
            system, method=method, effort=effort, seed=seed, threads=threads, progress=progress
        )
    if out is not None:
        solution.policy.save(out)
    if as_json:
        show_json(solutions.fields(solution))
    else:
        show_blocks(solutions.details(name, system, solution))
    if plot is not None:
        # Matplotlib is slow to import, so it is loaded only for a plot.
        from degrade_env.plots import plot_actions, style

        with working("tuning (L, M) to compare"):
            rival, cost = _best_thresholds(system)
        style.save(plot_actions(system, solutions.titled_policies(solution, rival, cost)), plot)


def _best_thresholds(system: "de.System") -> tuple[Any, float]:
    """The best threshold policy and its cost: exact where that can be had, and otherwise tuned."""
    # An exact cost needs two slots, and no feature that it would ignore, such as hidden rates.
    if EXACT_COST.is_right_for(system):
        # The method may still refuse, as when its largest grid is too coarse for the system.
        with contextlib.suppress(InputError):
            best = de.best_thresholds(system)
            return best, de.evaluate_exactly(system, best).cost
    # With hidden rates, one run to a replication is the least work. The fixed seed gives the same
    # rival whatever seed the solution had.
    tuning = de.optimize(system, rate_draws=1, seed=0)
    return tuning.policy, tuning.evaluation.cost
