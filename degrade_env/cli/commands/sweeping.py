"""The sweep command: the cost of a system at each of several values of one of its numbers.

A family is tuned afresh at each value, or with --hold one policy is made for the system as given
and used at every value. `de.sweep` does the work. Options that several commands share have their
flags and help in `cli/options.py`.
"""

from pathlib import Path
from typing import Annotated

from typer import Option

import degrade_env as de
from degrade_env.cli import options
from degrade_env.cli.output import show_blocks, show_json, working
from degrade_env.cli.policies import (
    STORED_HELP,
    named_family,
    named_policy,
    split_numbers,
)
from degrade_env.cli.systems import opened_system
from degrade_env.reports import evaluations, sweeps
from degrade_env.support.checks import InputError

_VARY_HELP = "As in interval=0.5,1,2 or costs.reallocate=0,1,5 or rates[front]=1,2."
_HOLD_HELP = f"A policy to hold fixed instead, as in threshold,L=5,M=11; or {STORED_HELP}."


def sweep(
    name: options.SystemName,
    vary: Annotated[list[str], Option(metavar="FIELD=A,B,C", help=_VARY_HELP)],
    family: Annotated[str | None, Option("--policy", help=options.TUNE_HELP)] = None,
    hold: Annotated[str | None, Option(metavar="POLICY", help=_HOLD_HELP)] = None,
    method: Annotated[str, Option(help="simulate, or exact for two slots.")] = "simulate",
    optimizer: Annotated[str | None, Option(help="As in optimize.")] = None,
    budget: Annotated[int | None, Option(help="As in optimize, for each value.")] = None,
    bounds: options.Bounds = None,
    max_failure_rate: options.MaxFailureRate = None,
    precision: options.Precision = None,
    horizon: options.Horizon = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Save the table.")] = None,
    plot: options.Plot = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
) -> None:
    """What if: the cost as one number of the system varies."""
    system = opened_system(name)
    field, values = _varied(vary)
    if hold is not None and (family is not None or bounds):
        raise InputError("give --policy and its --bounds to tune, or --hold; not both")
    with working(f"varying {field}") as progress:
        tuned_family = None
        parameter_bounds = None
        held_policy = None
        if hold is None:
            family = family or "threshold"
            tuned_family, parameter_bounds = named_family(family, bounds)
            title = f"{name}: {family}, tuned at each value"
        else:
            # "threshold,L=5,M=11" gives "threshold" and {"L": 5, "M": 11}.
            policy_name, numbers = split_numbers(hold)
            # This command has no flag for the measure of imbalance, so L limits the largest gap.
            held_policy = named_policy(
                policy_name, system, numbers, imbalance="max-gap", seed=seed, normalizer=None
            )
            title = f"{name}: {evaluations.label_of(policy_name, numbers)}, held fixed"
        result = de.sweep(
            system,
            field,
            values,
            family=tuned_family,
            bounds=parameter_bounds,
            policy=held_policy,
            method=method,
            optimizer=optimizer,
            budget=budget,
            max_failure_rate=max_failure_rate,
            precision=precision,
            horizon=horizon,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    if as_json:
        show_json(sweeps.fields(result))
    else:
        show_blocks(sweeps.details(system, title, result))
    if csv is not None:
        result.to_csv(csv)
    if plot is not None:
        from degrade_env.plots import plot_sweep, style

        style.save(plot_sweep(result), plot)


def _varied(vary: list[str]) -> tuple[str, list[float]]:
    """The field and its values, from FIELD=A,B,C. It takes a list so as to refuse a second."""
    if len(vary) > 1:
        raise InputError("a sweep varies one number, so give --vary once")
    field, _, listed = vary[0].rpartition("=")
    try:
        values = [float(value) for value in listed.split(",")]
    except ValueError:
        values = []
    if not (field and values):
        raise InputError(f"--vary takes FIELD=A,B,C, as in interval=0.5,1,2; not {vary[0]!r}")
    return field.strip(), values
