"""The page of a study."""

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
    failures = study.runs.dropna(subset="error").groupby(["system", "optimizer"], sort=False)
    problems = [
        {
            "name": best["system"],
            "picture": _progress(study, best["system"]),
            "tables": [*studies.regrets(study, best), *studies.differences(study, best)],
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
            studies.about_sharing(study),
            *studies.ranks(study),
            *studies.suite(study),
        ],
        warnings=[
            *study.warnings,
            *(
                f"{name} failed in {len(runs)} runs on {system}: {runs['error'].iloc[0]}"
                for (system, name), runs in failures
            ),
        ],
        profiles=[_profile(study, tolerance) for tolerance in _TOLERANCES],
        problems=problems,
        settings=list(_settings(study)),
    )


def _progress(study: "de.Study", system: str) -> Picture:
    drawing, (panel,) = panels(1)
    drawing.set_size_inches(4.6, 3.8)
    draw_progress(panel, study, system)
    if panel.get_legend_handles_labels()[0]:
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

    plain = {k: v for k, v in study.settings.items() if k not in ("systems", "optimizers")}
    yield Table("The study", None, [(key, text(value)) for key, value in plain.items()])
    yield Table("Optimizers", None, list(study.settings["optimizers"].items()))
    for name, fields in study.settings["systems"].items():
        yield Table(name, None, [(k, text(v)) for k, v in fields.items() if v not in (None, [])])
    yield Table("Versions", None, list(study.versions.items()))
