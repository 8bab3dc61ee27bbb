"""The commands on one system and one policy: evaluate and optimize.

In both, `name` is the system's: a preset or a file. A policy's *numbers* are its parameters, which
`tuning/catalogue.py` explains by their letters. They may follow its name, as in threshold,L=5,M=11,
or come from flags such as --L, or from --set. A policy must get just those that it takes.

A parameter that is annotated from `options` has its flag and its help there.
"""

from typing import Annotated, Any

from typer import Option

import degrade_env as de
from degrade_env.cli import options
from degrade_env.cli.agents import ObserveSystem, named_wrappers
from degrade_env.cli.output import show_blocks, show_json, working
from degrade_env.cli.policies import (
    STORED_HELP,
    named_family,
    named_numbers,
    named_policy,
    split_numbers,
)
from degrade_env.cli.systems import opened_system
from degrade_env.reports import comparisons, evaluations, tunings
from degrade_env.support import checks
from degrade_env.support.checks import InputError

_POLICY_HELP = f"{options.FAMILY_HELP}; adaptive; optimal; {STORED_HELP}."
_AGAINST_HELP = "A policy to compare with, as in slot-aware,L=7,k=2.5. Repeat it for several."
_WRAPPERS_HELP = "module:name of a function that wraps an environment as in training, or none."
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
    against: Annotated[list[str] | None, Option(metavar="POLICY", help=_AGAINST_HELP)] = None,
    imbalance: options.Imbalance = "max-gap",
    method: Annotated[str | None, Option(help=_METHOD_HELP)] = None,
    lattice: Annotated[
        float | None, Option(help="Exact, with increments rounded up to this.")
    ] = None,
    precision: options.Precision = None,
    replications: Annotated[
        int | None, Option(help="m, the runs to simulate; with --precision, the most.")
    ] = None,
    horizon: options.Horizon = None,
    rate_draws: options.RateDraws = None,
    known_rates: options.KnownRates = False,
    crn: Annotated[bool, Option("--crn", help="Use common random numbers.")] = False,
    normalizer: options.Normalizer = None,
    wrappers: Annotated[str | None, Option(help=_WRAPPERS_HELP)] = None,
    observe_system: ObserveSystem = None,
    threads: options.Threads = None,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
) -> None:
    """The long-run cost of a policy, with its uncertainty; or of several, side by side."""
    system = _system(name, known_rates)
    method = method or ("simulate" if lattice is None else "exact")
    is_exact = checks.one_of("method", method, ("simulate", "horizon", "exact")) == "exact"
    if lattice is not None and not is_exact:
        raise InputError("--lattice goes with --method exact")
    if is_exact and (against or precision is not None):
        raise InputError("--against and --precision go with simulation, not with --method exact")
    if (wrappers or observe_system) and (against or is_exact):
        raise InputError("--wrappers and --observe-system go with the simulation of one policy")
    flags = {"L": gap, "M": level, "k": margin, "O": worn, "H": steps, "S": vague, "F": idle}
    policy_name, parameters = split_numbers(policy)
    from_flags = {key: value for key, value in flags.items() if value is not None}
    from_flags |= named_numbers("--set", numbers)
    for key in parameters.keys() & from_flags.keys():
        raise InputError(f"{key} is given twice: after the policy's name, and by a flag")
    parameters |= from_flags
    settings: Any = {"method": method, "precision": precision, "replications": replications}
    settings |= {"horizon": horizon, "rate_draws": rate_draws, "seed": seed, "threads": threads}
    with working("evaluating") as progress:
        chosen = named_policy(policy_name, system, parameters, imbalance, seed, normalizer)
        if against:
            policies = {evaluations.label_of(policy_name, parameters): chosen}
            _add_rivals(policies, against, system, imbalance, seed)
            comparison = de.compare_policies(system, policies, progress=progress, **settings)
        elif is_exact:
            result: de.Evaluation = de.evaluate_exactly(system, chosen, lattice=lattice)
        else:
            result = de.evaluate(
                system,
                chosen,
                common_random_numbers=crn,
                wrappers=None if wrappers is None else named_wrappers(wrappers),
                observe_system=bool(observe_system),
                progress=progress,
                **settings,
            )
    if as_json:
        show_json(comparisons.fields(comparison) if against else evaluations.fields(result))
    elif against:
        show_blocks(comparisons.details(name, comparison))
    else:
        title = f"{name}: {evaluations.label_of(policy_name, parameters)}"
        show_blocks(evaluations.details(title, result))


def _add_rivals(
    policies: dict[str, Any], rivals: list[str], system: "de.System", imbalance: str, seed: int
) -> None:
    """Add each policy of --against to `policies`, under a label of its name and numbers."""
    for words in rivals:
        name, numbers = split_numbers(words)
        if (label := evaluations.label_of(name, numbers)) in policies:
            raise InputError(f"the policy {label} is given twice")
        # --imbalance is for threshold policies. The other families refuse any but the default.
        own_imbalance = imbalance if name == "threshold" else "max-gap"
        try:
            # A rival gets no --normalizer, which belongs to the main policy's trained model.
            policies[label] = named_policy(name, system, numbers, own_imbalance, seed, None)
        except InputError as error:
            hint = "Its numbers follow its name here, as in slot-aware,L=7,k=2.5"
            raise InputError(f"--against {words}: {error}. {hint}") from None


def optimize(
    name: options.SystemName,
    optimizer: options.Optimizer = "zoom",
    # The default is the paper's budget.
    budget: options.Budget = 10_300,
    family: options.Family = "threshold",
    bounds: options.Bounds = None,
    start: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="A policy to start from: L=5,M=11")
    ] = None,
    max_failure_rate: options.MaxFailureRate = None,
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
        # The family is a name or a user's object. The limits are a (low, high) by parameter.
        family_to_tune, limits = named_family(family, bounds)
        tuning = de.optimize(
            system,
            family_to_tune,
            bounds=limits,
            start=named_numbers("--start", start) or (),
            max_failure_rate=max_failure_rate,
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
        # The plotting library is slow to import, so it is loaded only when it is needed.
        from degrade_env.plots import plot_cost_surface, style

        style.save(plot_cost_surface(system, tuning), plot)


def _system(name: str, known_rates: bool) -> "de.System":
    """The system. With `known_rates`, its nominal rates are the true ones, and none is hidden."""
    system = opened_system(name)
    return system.replace(rate_uncertainty=None) if known_rates else system
