"""A tuned policy, in words and as JSON.

A `Tuning` has the best `parameters` that were found, the `search` that found them, and their
`evaluation` by fresh simulation. `family` and `optimizer` are names, as the user typed them.
`max_failure_rate` is the cap on breakdowns, or None if there was none.
"""

from collections.abc import Iterator
from typing import Any

import degrade_env as de
from degrade_env.reports import evaluations
from degrade_env.reports.blocks import Block, Table, attributes_as_json, cautions, format_value
from degrade_env.reports.policies import in_words, is_users


def fields(system: "de.System", family: str, optimizer: str, tuning: "de.Tuning") -> dict[str, Any]:
    """The JSON object. It has the parameters both at its top level and under "parameters"."""
    parameters: dict[str, Any] = dict(tuning.parameters)
    # M is the wear at which to replace, which a gauge shows as a reading. In a family of the user's
    # own, M may mean anything.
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
    """The report on the system of this `name`, as blocks: each a table or a paragraph."""
    search = tuning.search
    # The evaluation's warnings are shown with its own table.
    shown_later = tuning.evaluation.warnings
    yield from cautions(warning for warning in tuning.warnings if warning not in shown_later)
    title = f"{name}: {family}, tuned by {optimizer} in {search.replications:,} replications"
    # Each parameter with its value, and then each action with when to take it.
    rows = [*tuning.parameters.items(), *in_words(system, family, tuning.parameters)]
    yield Table(title, header=None, rows=rows)
    yield from evaluations.details("Its cost, from fresh simulation", tuning.evaluation)
    if tuning.max_failure_rate is None:
        # The least of many noisy costs is likely to be a lucky one.
        best_observed = format_value(search.best_observed)
        yield f"The best value that it saw was {best_observed}, which is biased low."
    elif tuning.meets_cap:
        yield _about_the_cap(system, tuning.max_failure_rate, tuning.implied_failure_price)


def _about_the_cap(system: "de.System", cap: float, price: float | None) -> str:
    """A sentence on a cap that is met.

    `price` is about the c_c at which the policy would be the cheapest without a cap: the system's
    c_c plus the cap's Lagrange multiplier. The two prices are equal if the cap does not bind.
    """
    met = f"It meets the cap of {cap:.4g} failures per unit of time"
    if price == system.costs.corrective:
        return f"{met}, as the cheapest policy does anyway."
    return f"{met}. That is as if a failure cost about {format_value(price, digits=2)}."
