"""A tuned policy, in words and as JSON."""

from collections.abc import Iterator
from typing import Any

import degrade_env as de
from degrade_env.reports import evaluations
from degrade_env.reports.blocks import Block, Table, attributes_as_json, cautions, format_value
from degrade_env.reports.policies import in_words, is_users


def fields(system: "de.System", family: str, optimizer: str, tuning: "de.Tuning") -> dict[str, Any]:
    parameters: dict[str, Any] = dict(tuning.parameters)
    if system.gauge and "M" in tuning.parameters and not is_users(family):
        parameters["replace_at_reading"] = system.gauge.reading(tuning.parameters["M"])
    return parameters | {
        **evaluations.fields(tuning.evaluation),
        "observed_cost": tuning.search.best_observed,
        "replications": tuning.search.replications,
        "optimizer": optimizer,
        "estimator": tuning.estimator,
        "parameters": tuning.parameters,
        **attributes_as_json(
            tuning, "warnings", "max_failure_rate", "meets_cap", "implied_failure_price"
        ),
    }


def details(
    name: str, system: "de.System", family: str, optimizer: str, tuning: "de.Tuning"
) -> Iterator[Block]:
    search = tuning.search
    # The evaluation's warnings are shown with its own table.
    shown_later = tuning.evaluation.warnings
    yield from cautions(warning for warning in tuning.warnings if warning not in shown_later)
    title = f"{name}: {family}, tuned by {optimizer} in {search.replications:,} replications"
    rows = [*tuning.parameters.items(), *in_words(system, family, tuning.parameters)]
    yield Table(title, None, rows)
    yield from evaluations.details("Its cost, from fresh simulation", tuning.evaluation)
    if tuning.max_failure_rate is None:
        best_observed = format_value(search.best_observed)
        yield f"The best value that it saw was {best_observed}, which is biased low."
    elif tuning.meets_cap:
        yield _about_the_cap(system, tuning.max_failure_rate, tuning.implied_failure_price)


def _about_the_cap(system: "de.System", cap: float, price: float | None) -> str:
    met = f"It meets the cap of {cap:.4g} failures per unit of time"
    if price == system.costs.corrective:
        return f"{met}, as the cheapest policy does anyway."
    return f"{met}. That is as if a failure cost about {format_value(price, 2)}."
