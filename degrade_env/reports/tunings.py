"""A tuned policy, in words and as JSON."""

from collections.abc import Iterator
from typing import Any

import degrade_env as de
from degrade_env.reports import evaluations
from degrade_env.reports.blocks import Block, Table, figure
from degrade_env.reports.policies import in_words, is_users


def fields(system: "de.System", family: str, optimizer: str, tuning: "de.Tuning") -> dict[str, Any]:
    found: dict[str, Any] = dict(tuning.parameters)
    if system.gauge and "M" in tuning.parameters and not is_users(family):
        found["replace_at_reading"] = system.gauge.reading(tuning.parameters["M"])
    return found | {
        **evaluations.fields(tuning.evaluation),
        "observed_cost": tuning.search.best_observed,
        "replications": tuning.search.replications,
        "optimizer": optimizer,
        "estimator": tuning.estimator,
        "parameters": tuning.parameters,
    }


def details(
    name: str, system: "de.System", family: str, optimizer: str, tuning: "de.Tuning"
) -> Iterator[Block]:
    search = tuning.search
    title = f"{name}: {family}, tuned by {optimizer} in {search.replications:,} replications"
    yield Table(
        title, None, [*tuning.parameters.items(), *in_words(system, family, tuning.parameters)]
    )
    yield from evaluations.details("Its cost, from fresh simulation", tuning.evaluation)
    yield f"The best value that it saw was {figure(search.best_observed)}, which is biased low."
