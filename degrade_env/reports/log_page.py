"""The page for the owner of a log, from whichever of a fit, a forecast and advice there are."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

import degrade_env as de
from degrade_env.model.units import Wording
from degrade_env.plots.forecasts import draw_part
from degrade_env.plots.style import COLOURS, panels, plain
from degrade_env.reports import advice as advising
from degrade_env.reports import fits, fleets, forecasts, worklists
from degrade_env.reports.blocks import Block
from degrade_env.reports.pages import Picture, picture, write_page

_MOST_PLACES = 40
_MOST_NAMED_BARS = 12
_MOST_URGENT = 30


class Place(NamedTuple):
    """A slot before and after. `origin` is the row that its part comes from, or None if new."""

    slot: str
    part: str
    origin: int | None
    is_scrapped: bool


@dataclass
class LogPage:
    """Each result that is added puts its headline before the earlier ones'."""

    title: str
    headlines: list[str] = field(default_factory=list)
    steps: list[str] = field(default_factory=list)
    outlook: list[str] = field(default_factory=list)
    worklist: list[Block] = field(default_factory=list)
    vehicles: list[Block] = field(default_factory=list)
    places: list[Place] = field(default_factory=list)
    histories: list[Picture] = field(default_factory=list)
    remaining: list[Block] = field(default_factory=list)
    assumed: list[Block] = field(default_factory=list)
    details: list[Block] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add_fit(self, log: Path, fitted: "de.Fit") -> None:
        self.headlines.insert(0, fits.headline(fitted))
        self.assumed = [fits.how_it_was_read(log, fitted.understood, fitted.skipped)]
        self.details += fits.details(fitted)
        self._warn(fitted.warnings)

    def add_forecast(
        self, log: Path, result: "de.LogForecast", at: str | None = None, leads: bool = True
    ) -> None:
        self.headlines[:0] = filter(None, [forecasts.headline(result)] * leads)
        self.assumed = self.assumed or [
            fits.how_it_was_read(log, result.understood, result.skipped)
        ]
        if at is not None or any(part.worn_out is not None for part in result.parts):
            sentences = list(forecasts.outlook(result, at))
            by_vehicle = worklists.by_vehicle(result, at)
            if leads:
                self.outlook += sentences
            else:
                self.remaining += sentences
            if len(by_vehicle) > 1:
                self.worklist = [*self.worklist, worklists.table(result, at, _MOST_URGENT)]
                self.vehicles = [*by_vehicle]
            else:
                self.remaining.append(worklists.table(result, at))
        words = Wording(result.units)
        present = [part for part in result.parts if part.present]
        shown = [index for index in result.bands["part"].unique() if result.parts[index].present]
        self.histories = [_history(result, index) for index in shown]
        if len(shown) < len(present):
            self.remaining.insert(0, f"The pictures are of {len(shown)} of {len(present):,} parts.")
        labels = [
            _label(p.part * (p.part != p.slot), words.reading(p.last_reading)) for p in present
        ]
        if len({part.slot for part in present}) == len(present):
            rows = enumerate(zip(present, labels, strict=True))
            self.places = [Place(p.slot, label, row, False) for row, (p, label) in rows]
        self._warn(result.warnings)

    def add_advice(
        self, system: "de.System", advice: "de.Advice", visit: "de.Inspection | None", as_wear: bool
    ) -> None:
        self.headlines.insert(0, advising.headline(system, advice, visit))
        self.steps = advising.steps(system, advice, visit)
        self.outlook = list(advising.outlook(system, advice))
        self.details[:0] = advising.details(system, advice, visit, as_wear)
        words = Wording(system.units)
        names = system.slot_names
        gauge = system.gauge or de.Gauge(0)
        ids = visit.ids if visit else {}
        self.places = [
            Place(
                slot,
                _label(ids.get(slot, ""), words.reading(gauge.reading(wear))),
                None if origin is None else names.index(origin),
                slot in advice.renew,
            )
            for (slot, origin), wear in zip(advice.placement.items(), advice.wear, strict=True)
        ]
        self.histories = self.histories or [_readings(system, advice)]
        self._warn(advice.warnings)

    def add_fleet(self, fleet: "de.FleetAdvice") -> None:
        self.headlines.insert(0, fleets.headline(fleet))
        self.worklist[:0] = [fleets.worklist(fleet), *fleets.steps(fleet)]
        self._warn(fleets.warnings(fleet))

    def write(self, path: Path) -> None:
        places = self.places * (len(self.places) <= _MOST_PLACES)
        changes = any(place.origin != row for row, place in enumerate(places))
        write_page(path, "log.html", **vars(self) | {"places": places, "changes": changes})

    def _warn(self, warnings: Iterable[str]) -> None:
        self.warnings = list(dict.fromkeys([*self.warnings, *warnings]))


def _label(part: str, reading: str) -> str:
    return f"{part}: {reading}" if part else reading


def _history(result: "de.LogForecast", index: int) -> Picture:
    drawing, (panel,) = panels(1)
    drawing.set_size_inches(3.9, 2.7)
    draw_part(panel, result, index)
    panel.title.set(fontsize="medium")
    panel.legend(frameon=False, fontsize="small")
    return picture(drawing, f"The readings of {result.parts[index].part}, and those to come")


def _readings(system: "de.System", advice: "de.Advice") -> Picture:
    """Without a log there is no history, only today's readings beside the limit."""
    drawing, (panel,) = panels(1)
    drawing.set_size_inches(3.9, 2.7)
    words = Wording(system.units)
    gauge = system.gauge or de.Gauge(0)
    values: Sequence[float] = [words.wear_scale * gauge.reading(wear) for wear in advice.wear]
    panel.barh(places := np.arange(system.size), values, color=COLOURS[0])
    limit = words.wear_scale * gauge.reading(system.failure_level)
    panel.axvline(limit, color="black", linestyle="--", label="worn out")
    if system.size <= _MOST_NAMED_BARS:
        panel.set_yticks(places, [plain(name) for name in system.slot_names], fontsize="small")
    panel.set(xlabel=plain(words.wear_unit or "reading"))
    panel.invert_yaxis()
    drawing.suptitle("Today, without a log of the past", fontsize="medium")
    drawing.legend(loc="outside lower right", frameon=False, fontsize="small")
    return picture(drawing, "Each part's reading, beside the limit")
