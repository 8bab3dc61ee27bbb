"""The advise command."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import degrade_env as de
from degrade_env.cli import log_options, options
from degrade_env.cli.output import show_blocks, show_json, working
from degrade_env.logs.hints import FROM_SYSTEM
from degrade_env.model.units import Measure, as_measure
from degrade_env.reports import advice as wording
from degrade_env.reports import fleets
from degrade_env.support.checks import InputError

# A comma ends an entry, unless it follows words with no number yet: those begin a slot's name.
_ENTRY = re.compile(r"(?:^|,)((?:\s*[^\W\d][^,=]*,(?=.*=))*[^,]*)")


@log_options.with_hints(*FROM_SYSTEM)
def advise(
    name: options.SystemName,
    *,
    wear: Annotated[
        str | None, Option(help="The wear since new in each slot: FL=4.9,FR=5.3")
    ] = None,
    readings: Annotated[str | None, Option(help="Or each slot's reading, as in the log.")] = None,
    log: Annotated[
        Path | None, Option(metavar="FILE", help="Or take the latest readings of this log.")
    ] = None,
    of: Annotated[str | None, Option(metavar="NAME", help="Just this vehicle of the log.")] = None,
    group: log_options.Groups = None,
    spare: log_options.Spare = None,
    setup_cost: Annotated[
        float | None, Option(help="The price of a visit, perhaps 0. Parts are then renewed singly.")
    ] = None,
    sets: log_options.Sets = None,
    corrective_cost: Annotated[
        list[float] | None, Option(help="The price of a failure. Repeat it to try several.")
    ] = None,
    max_failure_rate: options.MaxFailureRate = None,
    policy: Annotated[
        Path | None, Option(metavar="FILE", help="Follow a policy that solve saved.")
    ] = None,
    cache: Annotated[bool, Option(help="Keep the tuning for the next call.")] = True,
    hints: dict[str, Any],
    seed: options.Seed = 0,
    threads: options.Threads = None,
    report: options.Report = None,
    as_json: options.AsJson = False,
) -> None:
    """What to do at this inspection: nothing, reallocate or replace."""
    from degrade_env.model.acting.restrictions import renewed_singly, restricted

    system = renewed_singly(de.load_system(name), setup_cost, log_options.lists_in(sets))
    system = restricted(system, log_options.lists_in(group), spare)
    said = de.Units(wear=hints.get("wear_unit")).wear
    units = system.units or de.Units()
    system = system.replace(units=de.Units(units.time, units.wear or said))
    worn = _numbers("--wear", wear, said)
    read = _numbers("--readings", readings, said)
    given = hints if of is None else {"of": of, **hints}
    if log is None and (unused := [name for name in given if name != "wear_unit"]):
        raise InputError(f"--{unused[0].replace('_', '-')} goes with --log")
    if log is not None and (worn is not None or isinstance(read, list)):
        raise InputError("beside --log, give only --readings by name, for slots that it lacks")
    asked: Any = {"failure_prices": corrective_cost, "max_failure_rate": max_failure_rate}
    how: Any = {"policy": policy, "seed": seed, "threads": threads}
    visit = None
    if log is not None and not isinstance(read, list):
        from degrade_env.advice.inspection import system_for
        from degrade_env.advice.latest import LatestVisits

        visits = LatestVisits(log, system, read, hints)
        if of is None and len(visits.vehicles) > 1:
            from degrade_env.advice.choices import Memory
            from degrade_env.advice.fleets import advise_each

            with working("advising each vehicle") as progress:
                how["memory"] = Memory(cache)
                fleet = advise_each(visits, progress=progress, how=how, **asked)
            if report is not None:
                _write_fleet(report, log, fleet, seed=seed, **_as_forecast(system), **given)
            return _show_fleet(fleet, as_json)
        visit = visits.of(of)
        system = system_for(system, visit)
    with working("finding the best policy") as progress:
        settings = {"cache": cache, "progress": progress, **asked, **how}
        advice = de.advise(system, worn, readings=visit or read, **settings)
    if report is not None:
        from degrade_env.cli.log_pages import add_histories
        from degrade_env.reports.log_page import LogPage

        page = LogPage(f"Advice for {of or Path(log or name).name}")
        if log is not None:
            add_histories(page, log, leads=False, seed=seed, **_as_forecast(system), **given)
        page.add_advice(system, advice, visit, wear is not None)
        page.write(report)
    if as_json:
        return show_json(wording.fields(system, advice, visit))
    steps = [f"  {step}" for step in wording.steps(system, advice, visit)]
    lead = [
        wording.headline(system, advice, visit),
        *steps,
        " ".join(wording.outlook(system, advice)),
    ]
    show_blocks(lead, advice.warnings)
    show_blocks(["", *wording.details(system, advice, visit, wear is not None)])


def _write_fleet(report: Path, log: Path, fleet: "de.FleetAdvice", **settings: Any) -> None:
    from degrade_env.cli.log_pages import add_histories
    from degrade_env.reports.log_page import LogPage

    page = LogPage(f"Advice for {log.name}")
    add_histories(page, log, leads=False, **settings)
    page.add_fleet(fleet)
    page.write(report)


def _show_fleet(fleet: "de.FleetAdvice", as_json: bool) -> None:
    if as_json:
        return show_json(fleets.fields(fleet))
    blocks = [fleets.headline(fleet) + "\n", fleets.worklist(fleet), *fleets.steps(fleet)]
    show_blocks(blocks, fleets.warnings(fleet))


def _as_forecast(system: "de.System") -> dict[str, Any]:
    """The system's limits, in a form that `forecast` converts to a log's unit if it has one."""
    gauge = system.gauge or de.Gauge(0.0)
    unit = system.units and system.units.wear
    limits = {"new": gauge.new, "worn_out": gauge.reading(system.failure_level)}
    return {"decreasing": gauge.decreasing} | {
        name: Measure.of(limit, unit, f"{limit:g} {unit}", assumed=True) if unit else limit
        for name, limit in limits.items()
    }


def _numbers(
    flag: str, text: str | None, unit: str | None
) -> list[float] | dict[str, float] | None:
    if text is None:
        return None
    entries = [entry.rpartition("=") for entry in _ENTRY.findall(text)]
    names = [name.strip() for name, _, _ in entries]
    try:
        numbers = [as_measure(number) for _, _, number in entries]
    except ValueError:
        numbers = []
    if not numbers or any(names) != all(names):
        raise InputError(
            f"{flag} takes a number for each slot, with a decimal point, as in FL=4.9,FR=5.3 or "
            f"4.9,5.3; not {text!r}"
        )
    if unit:
        numbers = [
            n if isinstance(n, Measure) else Measure.of(n, unit, f"{n:g} {unit}") for n in numbers
        ]
    if any(names) and len(names) > len({*names}):
        raise InputError(f"{flag} names {max(names, key=names.count)!r} twice")
    return dict(zip(names, numbers, strict=True)) if any(names) else numbers
