"""The HTML page of a study of optimizers: ranks, solvability, each problem, and the settings."""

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

# Regrets, in percent, that count as solved.
_TOLERANCES = 1, 10


def write_study_page(study: "de.Study", path: Path) -> None:
    failures = [
        f"{optimizer} failed in {count} runs on {system}: {error}"
        for system, optimizer, count, error in studies.failures(study)
    ]
    problems = [
        {
            "name": best["system"],
            "picture": _progress(study, best["system"]),
            "tables": [studies.regrets_table(study, best), *studies.differences(study, best)],
        }
        for best in study.best.to_dict("records")
    ]
    write_page(
        path,
        "study.html",
        title=f"Optimizers compared on {listed(list(study.settings['systems']), 3)}",
        headline=studies.headline(study),
        overview=[
            *studies.about_the_budget(study),
            studies.about_common_random_numbers(study),
            studies.ranks_table(study),
            studies.suite_table(study),
        ],
        warnings=[*study.warnings, *failures],
        profiles=[_profile(study, tolerance) for tolerance in _TOLERANCES],
        problems=problems,
        settings=list(_settings(study)),
    )


def _progress(study: "de.Study", system: str) -> Picture:
    drawing, (panel,) = panels(1)
    drawing.set_size_inches(4.6, 3.8)
    draw_progress(panel, study, system)
    curves, _ = panel.get_legend_handles_labels()
    if curves:
        columns = min(3, legend_columns(study.settings["optimizers"]))
        drawing.legend(loc="outside lower center", ncols=columns, frameon=False, fontsize="small")
    return picture(drawing, f"The median regret on {system} against the budget, with 95% bands")


def _profile(study: "de.Study", tolerance: float) -> Picture:
    drawing = plot_solvability(study, tolerance)
    drawing.set_size_inches(5.4, 4.2)
    return picture(drawing, f"The share of runs within {tolerance}%, with 95% bands")


def _settings(study: "de.Study") -> Iterator[Table]:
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
