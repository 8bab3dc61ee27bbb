"""The commands on one system and one policy: evaluate and optimize."""

from typing import Annotated, Any

from typer import Option

import degrade_env as de
from degrade_env.cli import options
from degrade_env.cli.output import show_blocks, show_json, working
from degrade_env.cli.policies import STORED_HELP, named_numbers, named_policy
from degrade_env.cli.systems import opened_system
from degrade_env.reports import evaluations, tunings
from degrade_env.support import checks
from degrade_env.support.checks import InputError
from degrade_env.support.users_code import load_object

_POLICY_HELP = f"{options.FAMILY_HELP}; adaptive; optimal; {STORED_HELP}."
_METHOD_HELP = (
    "simulate (the conditional estimator), horizon (the paper's estimator) or exact (two slots)."
)


def evaluate(
    name: options.SystemName,
    gap: Annotated[float | None, Option("--L", help="Reallocate above this imbalance.")] = None,
    level: Annotated[float | None, Option("--M", help="Replace at this wear.")] = None,
    margin: Annotated[float | None, Option("--k", help="The slot-aware safety margin.")] = None,
    worn: Annotated[float | None, Option("--O", help="At a visit, renew from this wear.")] = None,
    steps: Annotated[float | None, Option("--H", help="Renew what lasts fewer intervals.")] = None,
    vague: Annotated[float | None, Option("--S", help="Pay to read from this deviation.")] = None,
    idle: Annotated[int | None, Option("--F", help="Leave so many fast slots idle.")] = None,
    policy: Annotated[str, Option(help=_POLICY_HELP)] = "threshold",
    numbers: options.Numbers = None,
    imbalance: options.Imbalance = "max-gap",
    method: Annotated[str | None, Option(help=_METHOD_HELP)] = None,
    lattice: Annotated[
        float | None, Option(help="Exact, with increments rounded up to this.")
    ] = None,
    replications: Annotated[int | None, Option(help="m, the runs to simulate.")] = None,
    horizon: options.Horizon = None,
    rate_draws: options.RateDraws = None,
    known_rates: options.KnownRates = False,
    crn: Annotated[bool, Option("--crn", help="Use common random numbers.")] = False,
    normalizer: options.Normalizer = None,
    threads: options.Threads = None,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
) -> None:
    """The long-run cost of a policy, with its uncertainty."""
    system = _system(name, known_rates)
    method = method or ("simulate" if lattice is None else "exact")
    is_exact = checks.one_of("method", method, ("simulate", "horizon", "exact")) == "exact"
    if lattice is not None and not is_exact:
        raise InputError("--lattice goes with --method exact")
    with working("evaluating") as progress:
        flags = {"L": gap, "M": level, "k": margin, "O": worn, "H": steps, "S": vague, "F": idle}
        parameters = {key: value for key, value in flags.items() if value is not None}
        parameters |= named_numbers("--set", numbers)
        chosen = named_policy(policy, system, parameters, imbalance, seed, normalizer)
        result = (
            de.evaluate_exactly(system, chosen, lattice=lattice)
            if is_exact
            else de.evaluate(
                system,
                chosen,
                method=method,
                replications=replications,
                horizon=horizon,
                rate_draws=rate_draws,
                seed=seed,
                common_random_numbers=crn,
                threads=threads,
                progress=progress,
            )
        )
    if as_json:
        return show_json(evaluations.fields(result))
    show_blocks(evaluations.details(evaluations.title_of(name, policy, parameters), result))


def optimize(
    name: options.SystemName,
    optimizer: Annotated[
        str, Option(help="A name from `degrade optimizers`, or module:Class.")
    ] = "zoom",
    budget: options.Budget = 10_300,
    family: options.Family = "threshold",
    bounds: Annotated[
        list[str] | None, Option(metavar="NAME=LOW:HIGH", help="For each number of your own rule.")
    ] = None,
    imbalance: options.Imbalance = "max-gap",
    estimator: Annotated[
        str, Option(help="What the optimizer sees: conditional or paper.")
    ] = "conditional",
    horizon: options.Horizon = None,
    rate_draws: options.RateDraws = None,
    known_rates: options.KnownRates = False,
    plot: options.Plot = None,
    threads: options.Threads = None,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
) -> None:
    """Tune (L, M), or another family of policies, by simulation."""
    system = _system(name, known_rates)
    if plot is not None and family != "threshold":
        raise InputError("--plot draws the cost over (L, M), so it needs --policy threshold")
    with working(f"tuning with {optimizer}") as progress:
        tuning = de.optimize(
            system,
            _family(family, bounds),
            optimizer=optimizer,
            budget=budget,
            imbalance=imbalance,
            estimator=estimator,
            horizon=horizon,
            rate_draws=rate_draws,
            seed=seed,
            threads=threads,
            progress=progress,
        )
    if as_json:
        show_json(tunings.fields(system, family, optimizer, tuning))
    else:
        show_blocks(tunings.details(name, system, family, optimizer, tuning))
    if plot is not None:
        from degrade_env.plots import plot_cost_surface, style

        style.save(plot_cost_surface(system, tuning), plot)


def _family(name: str, bounds: list[str] | None) -> Any:
    if bounds and ":" not in name:
        raise InputError("--bounds goes with a rule of your own, given as --policy module:name")
    if not bounds:
        return name
    build = load_object("rule", name)
    if not callable(build):
        raise InputError(f"--bounds goes with a rule, and {name} is {build!r}")
    return de.PolicyFamily(build, named_numbers("--bounds", bounds, count=2))


def _system(name: str, known_rates: bool) -> "de.System":
    system = opened_system(name)
    return system.replace(rate_uncertainty=None) if known_rates else system
