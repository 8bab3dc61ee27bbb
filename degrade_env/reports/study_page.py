"""The HTML page of a study of optimizers: ranks, solvability, each problem, and the settings.

A *run* here is one search by one optimizer on one problem. A study calls all its problems
"systems", even a user's own simulator. A *solvability profile* plots, against the budget, the share
of an optimizer's runs whose regret is within a tolerance.

The sentences and tables come from `reports/studies.py`, which the text report uses too. This module
adds the pictures and the settings, and fills in the template `study.html`.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import degrade_env as de
from degrade_env.plots.studies import draw_progress, legend_columns, plot_solvability
from degrade_env.plots.style import panels
from degrade_env.reports import studies
from degrade_env.reports.blocks import Table, listed
from degrade_env.reports.pages import Picture, picture, write_page

# Regrets, in percent, that count as solved. Each gets a solvability profile.
_TOLERANCES = 1, 10


def write_study_page(study: "de.Study", path: Path) -> None:
    failures = [
        f"{optimizer} failed in {count} runs on {system}: {error}"
        for system, optimizer, count, error in studies.failures(study)
    ]
    # `study.best` has a row for each problem, with the cost that its regrets are measured against.
    # The differences are those between optimizers, with their runs paired by repeat.
    problems = [
        {
            "name": best["system"],
            "picture": _regret_against_budget(study, best["system"]),
            "tables": [studies.regrets_table(study, best), *studies.differences(study, best)],
        }
        for best in study.best.to_dict("records")
    ]
    write_page(
        path,
        "study.html",
        title=f"Optimizers compared on {listed(list(study.settings['systems']), most=3)}",
        headline=studies.headline(study),
        overview=[
            # A sentence, only if the paper's optimizer had less budget than it was made for.
            *studies.about_the_budget(study),
            studies.about_common_random_numbers(study),
            studies.ranks_table(study),
            # The median regret of each optimizer on each problem.
            studies.suite_table(study),
        ],
        warnings=[*study.warnings, *failures],
        profiles=[_solvability_profile(study, tolerance) for tolerance in _TOLERANCES],
        problems=problems,
        settings=list(_settings(study)),
    )


def _regret_against_budget(study: "de.Study", system: str) -> Picture:
    drawing, (panel,) = panels(1)
    drawing.set_size_inches(4.6, 3.8)
    draw_progress(panel, study, system)
    curves, _ = panel.get_legend_handles_labels()
    if curves:
        # Long names of optimizers leave room for fewer columns.
        columns = min(3, legend_columns(study.settings["optimizers"]))
        drawing.legend(loc="outside lower center", ncols=columns, frameon=False, fontsize="small")
    return picture(drawing, f"The median regret on {system} against the budget, with 95% bands")


def _solvability_profile(study: "de.Study", tolerance: float) -> Picture:
    drawing = plot_solvability(study, tolerance)
    drawing.set_size_inches(5.4, 4.2)
    return picture(drawing, f"The share of runs within {tolerance}%, with 95% bands")


def _settings(study: "de.Study") -> Iterator[Table]:
    """What the study was given, and the libraries' versions, as tables with no header row."""

    def text(value: Any) -> str:
        return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)

    general = [
        (key, text(value))
        for key, value in study.settings.items()
        if key not in ("systems", "optimizers")
    ]
    yield Table("The study", None, general)
    yield Table("Optimizers", None, list(study.settings["optimizers"].items()))
    for name, fields in study.settings["systems"].items():
        rows = [(key, text(value)) for key, value in fields.items() if value not in (None, [])]
        yield Table(name, None, rows)
    yield Table("Versions", None, list(study.versions.items()))
