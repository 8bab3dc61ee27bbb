"""A study in tables."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import degrade_env as de
from degrade_env.reports.blocks import Block, Table, between, figure, keyed, listed

if TYPE_CHECKING:
    from optimizers.registry import Listing

Row = dict[Any, Any]

_AGAINST = {
    "exact": "the exact best",
    "simulated": "the best point known, by common-random-number simulation",
}


def fields(study: "de.Study", estimator: str | None) -> dict[str, Any]:
    return {
        "results": study.summary,
        **keyed(study, "differences", "runs", "best", "ranks"),
        "estimator": estimator,
        "warnings": study.warnings,
    }


def details(study: "de.Study", is_suite: bool) -> Iterator[Block]:
    yield f"{headline(study)}\n"
    yield from (f"{sentence}\n" for sentence in about_the_budget(study))
    if is_suite:
        yield from suite(study)
    else:
        for best in study.best.to_dict("records"):
            for tables in (regrets, answers, differences):
                yield from tables(study, best)
    if len(study.best) > 1:
        yield from ranks(study)
    yield about_sharing(study)


def headline(study: "de.Study") -> str:
    """Which optimizers did best, and whether the repeats can tell."""
    from degrade_env.studies.leaders import leaders_of

    names = list(study.ranks["optimizer"])
    if study.runs["regret"].isna().all():
        return "No run gave an answer."
    if len(names) < 2:
        return "There are no two optimizers to rank."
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
    from degrade_env.tuning.tuner import PAPER_BUDGET

    budget = study.settings["budget"]
    has_srsm = any("srsm" in name.lower() for name in study.settings["optimizers"].values())
    if has_srsm and budget < PAPER_BUDGET:
        yield (
            f"SRSM gets fewer iterations from {budget:,} replications than it was designed for. "
            f"The paper's budget is --budget {PAPER_BUDGET}."
        )


def complaints(study: "de.Study") -> Iterator[str]:
    """Its warnings, and the runs that failed."""
    yield from (f"warning: {sentence}" for sentence in study.warnings)
    repeats = study.settings["repeats"]
    failures = study.runs.dropna(subset="error").groupby(["system", "optimizer"], sort=False)
    for (system, name), runs in failures:
        yield f"{name} failed in {len(runs)} of {repeats} runs on {system}: {runs['error'].iloc[0]}"


def optimizer_fields(listings: "Sequence[Listing]") -> dict[str, Any]:
    return {"optimizers": [keyed(listing, "name", "target", "problem") for listing in listings]}


def optimizer_table(listings: "Sequence[Listing]") -> Table:
    rows = [(entry.name, entry.target, entry.problem or "ready") for entry in listings]
    return Table("Optimizers", ["name", "class", "status"], rows)


def regrets(study: "de.Study", best: Row) -> Iterator[Table]:
    def percent(row: Row, kind: str) -> str:
        interval = between(row[f"{kind}_low"], row[f"{kind}_high"], 2)
        return figure(row[f"{kind}_regret"], 2) + (f" ({interval})" if row["runs"] > 1 else "")

    settings = study.settings
    extras = ("optimism_bias", "optimizer_seconds", "simulation_seconds")
    seen = f" of the {settings['estimator']} estimator"
    unit = f"{_AGAINST[best['scored_by']]}, {figure(best['cost'])}"
    if best["against"] != "best known":
        what = f"the {best['against']}, {figure(best['cost'])}"
        seen = ""
        unit = f"{figure(best['scale'])}, counted from {what}"
    note = "\nThe optimum is not known, so true regret may be higher." * (
        "found" in best["against"]
    )
    yield Table(
        f"{best['system']}: {settings['repeats']} x {settings['budget']:,} replications{seen}.\n"
        f"Regret is in % of {unit}, with 95% "
        "intervals.\nOptimism is how far, in %, the best observed value was below the truth.\n"
        "A run's seconds are the optimizer's own, and those of simulation." + note,
        ["optimizer", "median regret", "worst regret", "optimism", "own s", "sim. s"],
        [
            (
                row["optimizer"] + f" ({row['failed']} failed)" * bool(row["failed"]),
                percent(row, "median"),
                percent(row, "worst"),
                *(figure(row[key], 2) for key in extras),
            )
            for row in _rows(study.summary, best)
        ],
    )


def answers(study: "de.Study", best: Row) -> Iterator[Table]:
    columns = list(study.runs.columns)
    on_system = study.runs[study.runs["system"] == best["system"]]
    everyones = columns[columns.index("seed") + 1 : columns.index("cost")]
    parameters = [name for name in everyones if on_system[name].notna().any()]
    rows = []
    for name in study.settings["optimizers"]:
        own = study.runs[(study.runs["optimizer"] == name) & study.runs["error"].isna()]
        if runs := _rows(own.sort_values("regret"), best):
            middle = runs[len(runs) // 2]
            rows.append([name, *(middle[key] for key in (*parameters, "cost", "observed_cost"))])
    if rows:
        header = ["optimizer", *parameters, "true cost", "best observed"]
        yield Table("The answer of each one's middle run", header, rows)


def differences(study: "de.Study", best: Row) -> Iterator[Table]:
    rows = [
        (
            f"{pair['optimizer']} - {pair['other']}",
            figure(pair["difference"], 2),
            between(pair["low"], pair["high"], 2),
            between(pair["joint_low"], pair["joint_high"], 2),
        )
        for pair in _rows(study.differences, best)
    ]
    if rows:
        header = ["", "mean", "95% interval", f"corrected for all {len(study.differences):,}"]
        yield Table("Paired differences in regret", header, rows)


def suite(study: "de.Study") -> Iterator[Table]:
    settings = study.settings
    rows = [
        (best["system"], *(figure(row["median_regret"], 2) for row in _rows(study.summary, best)))
        for best in study.best.to_dict("records")
    ]
    yield Table(
        f"Median regret in {settings['repeats']} x {settings['budget']:,} replications: in % of "
        "the best cost,\nor for a black box of its median point's distance from the optimum."
        + "\nWhere that is not known, the best point found stands in for it."
        * any(study.best["against"] == "best point found"),
        ["problem", *_without_settings(list(settings["optimizers"]))],
        rows,
    )


def _without_settings(names: list[str]) -> list[str]:
    """For a narrow column, unless only their settings tell them apart."""
    short = [name.partition(",")[0] for name in names]
    return short if len(set(short)) == len(names) else names


def ranks(study: "de.Study") -> Iterator[Table]:
    rows = [
        (row["optimizer"], figure(row["rank"], 2), between(row["low"], row["high"], 2))
        for row in study.ranks.to_dict("records")
    ]
    yield Table("Mean rank by regret", ["optimizer", "rank", "95% interval"], rows)


def _rows(table: Any, best: Row) -> list[Row]:
    return list(table[table["system"] == best["system"]].to_dict("records"))


def about_sharing(study: "de.Study") -> str:
    uses = study.summary.dropna(subset="common_random_numbers").groupby("optimizer", sort=False)
    by_name = uses["common_random_numbers"].any().to_dict()
    sharing, others = (
        [str(n) for n, own in by_name.items() if own == wanted] for wanted in (True, False)
    )
    option = f" To give them to {others[0]}, name it {others[0]}+crn." if others else ""
    unknown = " Runs from an earlier release do not say." * (
        len(by_name) < len(study.settings["optimizers"])
    )
    return (
        f"Common random numbers are used by {listed(sharing) or 'none of these'}.{option}{unknown}"
    )
