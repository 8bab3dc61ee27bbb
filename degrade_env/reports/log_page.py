"""The page for the owner of a log, from whichever of a fit, a forecast and advice there are.

A command that is asked for a report makes a `LogPage`, adds its results, and writes it as HTML. The
other modules of `reports` supply the words, as blocks: a `Block` is a paragraph or a table.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

import degrade_env as de
from degrade_env.model.units import Wording
from degrade_env.plots.forecasts import draw_part
from degrade_env.plots.style import COLOURS, literal_label, panels
from degrade_env.reports import advice as advising
from degrade_env.reports import advice_details, fits, fleets, forecasts, worklists
from degrade_env.reports.blocks import Block
from degrade_env.reports.pages import Picture, picture, write_page

# Round limits, which keep the page of a large log legible.
_MOST_PLACES = 40
_MOST_NAMED_BARS = 12
_MOST_URGENT_PARTS = 30
_PICTURE_INCHES = 3.9, 2.7


class Place(NamedTuple):
    """One row of the diagram that shows the slots before and after the advice is followed.

    Attributes:
        slot: its name.
        part: the label of the part that is there before, with any id and its reading.
        origin: the row from which it gets its next part, or None if it gets a new one.
        is_scrapped: whether the part that is there before is to be replaced.
    """

    slot: str
    part: str
    origin: int | None
    is_scrapped: bool


@dataclass
class LogPage:
    """What `templates/log.html` shows. Each result that is added puts its headline first.

    Attributes:
        steps: the instructions that say where each part goes, under the first headline.
        outlook: the sentences after those steps.
        worklist: a fleet's most urgent vehicles and parts.
        vehicles: a table of parts for each vehicle of a fleet.
        places: the diagram of the slots.
        histories: a picture of each part's readings.
        remaining: the remaining lives, under those pictures.
        assumed: how the file was read.
    """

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
        """Add a forecast. Unless it `leads`, it has no headline and stays beside the pictures.

        `at` is the time or date that the forecast was asked about, as the user typed it.
        """
        headline = forecasts.headline(result)
        if leads and headline:
            self.headlines.insert(0, headline)
        if not self.assumed:
            self.assumed = [fits.how_it_was_read(log, result.understood, result.skipped)]
        if at is not None or any(part.worn_out is not None for part in result.parts):
            self._add_remaining_lives(result, at, leads)
        present = [part for part in result.parts if part.present]
        # Only the most urgent parts have `bands`, the readings to come that a picture needs.
        shown = [index for index in result.bands["part"].unique() if result.parts[index].present]
        self.histories = [_history(result, index) for index in shown]
        if len(shown) < len(present):
            self.remaining.insert(0, f"The pictures are of {len(shown)} of {len(present):,} parts.")
        has_one_part_a_slot = len({part.slot for part in present}) == len(present)
        # The diagram has one row for each slot, so it cannot show several parts in one.
        if has_one_part_a_slot:
            self.places = _places_as_read(present, Wording(result.units))
        self._warn(result.warnings)

    def _add_remaining_lives(self, result: "de.LogForecast", at: str | None, leads: bool) -> None:
        if leads:
            self.outlook += forecasts.outlook(result, at)
        else:
            self.remaining += forecasts.outlook(result, at)
        by_vehicle = worklists.by_vehicle(result, at)
        if len(by_vehicle) > 1:
            self.worklist.append(worklists.table(result, at, _MOST_URGENT_PARTS))
            self.vehicles = list(by_vehicle)
        else:
            self.remaining.append(worklists.table(result, at))

    def add_advice(
        self, system: "de.System", advice: "de.Advice", visit: "de.Inspection | None", as_wear: bool
    ) -> None:
        """Add advice for one vehicle.

        `visit` is the log's latest, if the readings came from a log. `as_wear` says that the user
        gave the wear since new, and not the gauge's readings.
        """
        self.headlines.insert(0, advising.headline(system, advice, visit))
        self.steps = advising.steps(system, advice, visit)
        self.outlook = list(advising.outlook(system, advice))
        self.details = [*advice_details.details(system, advice, visit, as_wear), *self.details]
        self.places = _places_as_advised(system, advice, visit)
        if not self.histories:
            self.histories = [_readings(system, advice)]
        self._warn(advice.warnings)

    def add_fleet(self, fleet: "de.FleetAdvice") -> None:
        self.headlines.insert(0, fleets.headline(fleet))
        self.worklist = [fleets.worklist(fleet), *fleets.steps(fleet), *self.worklist]
        self._warn(fleets.warnings(fleet))

    def write(self, path: Path) -> None:
        places = self.places if len(self.places) <= _MOST_PLACES else []
        any_part_changes = any(place.origin != row for row, place in enumerate(places))
        content = vars(self) | {"places": places, "changes": any_part_changes}
        write_page(path, "log.html", **content)

    def _warn(self, warnings: Iterable[str]) -> None:
        self.warnings = list(dict.fromkeys([*self.warnings, *warnings]))


def _places_as_read(parts: list["de.PartForecast"], words: Wording) -> list[Place]:
    places = []
    for row, part in enumerate(parts):
        # In a log without ids, a part has its slot's name.
        part_id = "" if part.part == part.slot else part.part
        label = _label(part_id, words.reading(part.last_reading))
        places.append(Place(part.slot, label, origin=row, is_scrapped=False))
    return places


def _places_as_advised(
    system: "de.System", advice: "de.Advice", visit: "de.Inspection | None"
) -> list[Place]:
    words = Wording(system.units)
    # A gauge turns wear into a reading. One that reads 0 on a new part shows the wear itself.
    gauge = system.gauge or de.Gauge(0)
    ids = visit.ids if visit else {}
    places = []
    # `placement` names, for each slot, the slot whose part it gets. `wear` is before any move.
    for (slot, origin), wear in zip(advice.placement.items(), advice.wear, strict=True):
        label = _label(ids.get(slot, ""), words.reading(gauge.reading(wear)))
        row = None if origin is None else system.slot_names.index(origin)
        places.append(Place(slot, label, origin=row, is_scrapped=slot in advice.renew))
    return places


def _label(part: str, reading: str) -> str:
    return f"{part}: {reading}" if part else reading


def _history(result: "de.LogForecast", index: int) -> Picture:
    drawing, (panel,) = panels(1)
    drawing.set_size_inches(_PICTURE_INCHES)
    draw_part(panel, result, index)
    panel.title.set(fontsize="medium")
    panel.legend(frameon=False, fontsize="small")
    return picture(drawing, f"The readings of {result.parts[index].part}, and those to come")


def _readings(system: "de.System", advice: "de.Advice") -> Picture:
    """Without a log there is no history, only today's readings beside the limit."""
    drawing, (panel,) = panels(1)
    drawing.set_size_inches(_PICTURE_INCHES)
    words = Wording(system.units)
    gauge = system.gauge or de.Gauge(0)
    # `wear_scale` is 32 for a tread in inches, which is shown in 32nds, and otherwise 1.
    readings = [words.wear_scale * gauge.reading(wear) for wear in advice.wear]
    rows = np.arange(system.size)
    panel.barh(rows, readings, color=COLOURS[0])
    limit = words.wear_scale * gauge.reading(system.failure_level)
    panel.axvline(limit, color="black", linestyle="--", label="worn out")
    if system.size <= _MOST_NAMED_BARS:
        panel.set_yticks(
            rows, [literal_label(name) for name in system.slot_names], fontsize="small"
        )
    panel.set(xlabel=literal_label(words.wear_unit or "reading"))
    panel.invert_yaxis()
    drawing.suptitle("Today, without a log of the past", fontsize="medium")
    drawing.legend(loc="outside lower right", frameon=False, fontsize="small")
    return picture(drawing, "Each part's reading, beside the limit")
