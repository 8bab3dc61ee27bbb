"""A study of optimizers, in words and tables and as JSON.

A problem is either a system whose policy is tuned or a black box, and the column `system` names
both kinds. A run here is one search by one optimizer. Its answer is then *scored*: its true cost is
found, exactly or by a further simulation.

A table about one problem takes `best`, which is that problem's row of `Study.best`. It has the best
`cost`, how costs were `scored_by`, and the `scale`: the excess cost that is a regret of 100%. Its
`against` says what the best is. That is "best known" for a system, and for a black box "optimum",
"best point given" or "best point found".
"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import degrade_env as de
from degrade_env.reports.blocks import (
    Block,
    Table,
    attributes_as_json,
    format_interval,
    format_value,
    listed,
)

if TYPE_CHECKING:
    from optimizers.registry import Listing

Row = dict[Any, Any]

# What a system's regret is measured against, by how its costs were scored.
_BEST_BY_METHOD = {
    "exact": "the exact best",
    "simulated": "the best point known, by common-random-number simulation",
}


def fields(study: "de.Study", estimator: str | None) -> dict[str, Any]:
    """The study as JSON. `estimator` is how the optimizers saw costs, or None for a suite."""
    return {
        "results": study.summary,
        **attributes_as_json(study, "differences", "runs", "best", "ranks"),
        "estimator": estimator,
        "warnings": study.warnings,
    }


def details(study: "de.Study", is_suite: bool) -> Iterator[Block]:
    """The report's paragraphs and tables. A suite, or fixed set of problems, gets fewer."""
    yield f"{headline(study)}\n"
    yield from (f"{sentence}\n" for sentence in about_the_budget(study))
    if is_suite:
        yield suite_table(study)
    else:
        for best in study.best.to_dict("records"):
            yield regrets_table(study, best)
            yield from _answers(study, best)
            yield from differences(study, best)
    if len(study.best) > 1:
        yield ranks_table(study)
    yield about_common_random_numbers(study)


def headline(study: "de.Study") -> str:
    """Which optimizers did best, and whether the repeats can tell."""
    from degrade_env.studies.leaders import leaders_of

    names = list(study.ranks["optimizer"])
    if study.runs["regret"].isna().all():
        return "No run gave an answer."
    if len(names) < 2:
        return "There are no two optimizers to rank."
    # The leaders are those that Tukey's test cannot show to be worse than the best.
    leaders = leaders_of(study)
    beaten = [name for name in names if name not in leaders]
    count = study.runs["repeat"].nunique()
    repeats = "one repeat" if count == 1 else f"{count} repeats"
    if not beaten:
        return (
            f"No optimizer is shown to be best: {repeats} cannot tell {listed(names)} apart. "
            "More --repeats may."
        )
    if len(leaders) == 1:
        others = beaten[0] if len(beaten) == 1 else "each of the others"
        return f"{leaders[0]} did best, and {repeats} can tell it from {others}."
    return (
        f"{listed(leaders)} did best, and {repeats} cannot tell them apart. "
        f"{listed(beaten)} did worse than the best of them, by more than chance."
    )


def about_the_budget(study: "de.Study") -> Iterator[str]:
    """A sentence if SRSM, the paper's optimizer, ran on less than the budget it was made for."""
    from degrade_env.tuning.tuner import PAPER_BUDGET

    budget = study.settings["budget"]
    # This setting maps each optimizer's name in the tables to what was run under that name.
    has_srsm = any("srsm" in name.lower() for name in study.settings["optimizers"].values())
    if has_srsm and budget < PAPER_BUDGET:
        yield (
            f"SRSM gets fewer iterations from {budget:,} replications than it was designed for. "
            f"The paper's budget is --budget {PAPER_BUDGET}."
        )


def complaints(study: "de.Study") -> Iterator[str]:
    """A sentence for each of the study's warnings, and for each optimizer's failed runs."""
    yield from (f"warning: {sentence}" for sentence in study.warnings)
    repeats = study.settings["repeats"]
    for system, optimizer, count, error in failures(study):
        yield f"{optimizer} failed in {count} of {repeats} runs on {system}: {error}"


def failures(study: "de.Study") -> Iterator[tuple[str, str, int, str]]:
    """Each system and optimizer that has failed runs, with their count and the first error."""
    failed = study.runs.dropna(subset="error")
    for (system, optimizer), runs in failed.groupby(["system", "optimizer"], sort=False):
        yield str(system), str(optimizer), len(runs), runs["error"].iloc[0]


def optimizer_fields(listings: "Sequence[Listing]") -> dict[str, Any]:
    return {
        "optimizers": [
            attributes_as_json(listing, "name", "target", "problem") for listing in listings
        ]
    }


def optimizer_table(listings: "Sequence[Listing]") -> Table:
    """The optimizers on offer. A listing's `problem` is why it does not load, if it does not."""
    rows = [(entry.name, entry.target, entry.problem or "ready") for entry in listings]
    return Table("Optimizers", ["name", "class", "status"], rows)


def regrets_table(study: "de.Study", best: Row) -> Table:
    rows = []
    for row in _rows_on(study.summary, best):
        failed = f" ({row['failed']} failed)" if row["failed"] else ""
        rows.append(
            (
                row["optimizer"] + failed,
                _regret_cell(row, "median"),
                _regret_cell(row, "worst"),
                format_value(row["optimism_bias"], 2),
                format_value(row["optimizer_seconds"], 2),
                format_value(row["simulation_seconds"], 2),
            )
        )
    header = ["optimizer", "median regret", "worst regret", "optimism", "own s", "sim. s"]
    return Table(_regrets_title(study, best), header, rows)


def _regret_cell(row: Row, statistic: str) -> str:
    regret = format_value(row[f"{statistic}_regret"], 2)
    # The summary has 95% bootstrap intervals, but one run gives nothing to resample.
    if row["runs"] < 2:
        return regret
    interval = format_interval(row[f"{statistic}_low"], row[f"{statistic}_high"], 2)
    return f"{regret} ({interval})"


def _regrets_title(study: "de.Study", best: Row) -> str:
    settings = study.settings
    effort = f"{settings['repeats']} x {settings['budget']:,} replications"
    is_system = best["against"] == "best known"
    if is_system:
        effort += f" of the {settings['estimator']} estimator"
        unit = f"{_BEST_BY_METHOD[best['scored_by']]}, {format_value(best['cost'])}"
    else:
        scale = format_value(best["scale"])
        unit = f"{scale}, counted from the {best['against']}, {format_value(best['cost'])}"
    lines = [
        f"{best['system']}: {effort}.",
        f"Regret is in % of {unit}, with 95% intervals.",
        "Optimism is how far, in %, the best observed value was below the truth.",
        "A run's seconds are the optimizer's own, and those of simulation.",
    ]
    if best["against"] == "best point found":
        lines.append("The optimum is not known, so true regret may be higher.")
    return "\n".join(lines)


def _answers(study: "de.Study", best: Row) -> Iterator[Table]:
    """The table of what each optimizer's median run recommends, unless every run failed."""
    parameters = _parameters_of(study, best["system"])
    finished = study.runs[study.runs["error"].isna()]
    rows = []
    for name in study.settings["optimizers"]:
        by_regret = finished[finished["optimizer"] == name].sort_values("regret")
        runs = _rows_on(by_regret, best)
        if runs:
            middle = runs[len(runs) // 2]
            rows.append([name, *(middle[key] for key in (*parameters, "cost", "observed_cost"))])
    if rows:
        header = ["optimizer", *parameters, "true cost", "best observed"]
        yield Table("The answer of each one's middle run", header, rows)


def _parameters_of(study: "de.Study", system: str) -> list[str]:
    # In the table of runs, the parameters of all the problems lie between these two columns.
    columns = list(study.runs.columns)
    parameters = columns[columns.index("seed") + 1 : columns.index("cost")]
    on_system = study.runs[study.runs["system"] == system]
    return [name for name in parameters if on_system[name].notna().any()]


def differences(study: "de.Study", best: Row) -> Iterator[Table]:
    """The table of paired differences, if any two optimizers have enough runs for one.

    Runs are paired by repeat. The joint intervals hold for all the study's pairs at once.
    """
    rows = [
        (
            f"{pair['optimizer']} - {pair['other']}",
            format_value(pair["difference"], 2),
            format_interval(pair["low"], pair["high"], 2),
            format_interval(pair["joint_low"], pair["joint_high"], 2),
        )
        for pair in _rows_on(study.differences, best)
    ]
    if rows:
        header = ["", "mean", "95% interval", f"corrected for all {len(study.differences):,}"]
        yield Table("Paired differences in regret", header, rows)


def suite_table(study: "de.Study") -> Table:
    """The median regrets, with a row for each problem and a column for each optimizer."""
    settings = study.settings
    rows = []
    for best in study.best.to_dict("records"):
        medians = [format_value(row["median_regret"], 2) for row in _rows_on(study.summary, best)]
        rows.append((best["system"], *medians))
    title = (
        f"Median regret in {settings['repeats']} x {settings['budget']:,} replications: in % of "
        "the best cost,\nor for a black box of its median point's distance from the optimum."
    )
    if any(study.best["against"] == "best point found"):
        title += "\nWhere that is not known, the best point found stands in for it."
    return Table(title, ["problem", *_without_settings(list(settings["optimizers"]))], rows)


def _without_settings(names: list[str]) -> list[str]:
    """The names cut short for a narrow column, unless only their settings tell them apart."""
    short = [name.partition(",")[0] for name in names]
    return short if len(set(short)) == len(names) else names


def ranks_table(study: "de.Study") -> Table:
    rows = [
        (
            row["optimizer"],
            format_value(row["rank"], 2),
            format_interval(row["low"], row["high"], 2),
        )
        for row in study.ranks.to_dict("records")
    ]
    return Table("Mean rank by regret", ["optimizer", "rank", "95% interval"], rows)


def _rows_on(table: Any, best: Row) -> list[Row]:
    """The rows of one of a study's tables that are on this problem."""
    return list(table[table["system"] == best["system"]].to_dict("records"))


def about_common_random_numbers(study: "de.Study") -> str:
    """Which optimizers used them, and how to give them to another."""
    recorded = study.summary.dropna(subset="common_random_numbers")
    uses_them = recorded.groupby("optimizer", sort=False)["common_random_numbers"].any().to_dict()
    users = [str(name) for name, uses in uses_them.items() if uses]
    others = [str(name) for name, uses in uses_them.items() if not uses]
    sentence = f"Common random numbers are used by {listed(users) or 'none of these'}."
    if others:
        sentence += f" To give them to {others[0]}, name it {others[0]}+crn."
    if len(uses_them) < len(study.settings["optimizers"]):
        sentence += " Runs from an earlier release do not say."
    return sentence
