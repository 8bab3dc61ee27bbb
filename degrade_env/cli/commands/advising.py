"""The advise command: what to do about one vehicle's wear, or about each vehicle of a log.

`de.advise` works the advice out, from a policy that it tunes unless it is given one. This module
turns the flags into its arguments, and shows the result as text, JSON or a page.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import degrade_env as de
from degrade_env.cli import log_options, options
from degrade_env.cli.output import show_blocks, show_json, working
from degrade_env.cli.slot_values import slot_values
from degrade_env.logs.hints import FROM_SYSTEM
from degrade_env.model.units import Measure
from degrade_env.reports import advice as wording
from degrade_env.reports import advice_details, fleets
from degrade_env.support.checks import InputError

if TYPE_CHECKING:
    from degrade_env.advice.latest import LatestVisits
    from degrade_env.reports.log_page import LogPage


# The decorator adds the flags that say how to read a log, such as --wear-unit, and passes those
# that were given as `hints`. It leaves out the ones in `FROM_SYSTEM`, as the system is given here.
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
    # --group limits where parts may move, and --spare names a slot in which they do not wear.
    system = restricted(system, log_options.lists_in(group), spare)
    # `Units` gives a usual unit its standard spelling.
    given_unit = de.Units(wear=hints.get("wear_unit")).wear
    system = _with_default_wear_unit(system, given_unit)
    # Each is a dictionary if its numbers were named by slot, and a list if they were only in order.
    given_wear = slot_values("--wear", wear, given_unit)
    given_readings = slot_values("--readings", readings, given_unit)
    log_flags = hints if of is None else {"of": of, **hints}

    visit = None
    if log is None:
        _refuse_without_log(log_flags)
    elif given_wear is not None or isinstance(given_readings, list):
        raise InputError("beside --log, give only --readings by name, for slots that it lacks")
    else:
        from degrade_env.advice.inspection import system_for
        from degrade_env.advice.latest import LatestVisits

        visits = LatestVisits(log, system, given_readings, hints)
        if of is None and len(visits.vehicles) > 1:
            fleet = _advise_each_vehicle(
                visits, corrective_cost, max_failure_rate, policy, cache, seed, threads
            )
            if report is not None:
                page = _page_with_histories(log.name, log, system, seed, log_flags)
                page.add_fleet(fleet)
                page.write(report)
            return _show_fleet(fleet, as_json)
        visit = visits.of(of)
        # This leaves out the slots that the vehicle lacks.
        system = system_for(system, visit)

    with working("finding the best policy") as progress:
        advice = de.advise(
            system,
            given_wear,
            readings=given_readings if visit is None else visit,
            failure_prices=corrective_cost,
            max_failure_rate=max_failure_rate,
            policy=policy,
            cache=cache,
            seed=seed,
            threads=threads,
            progress=progress,
        )
    # If the user gave wear and the system has a gauge, the details point out --readings.
    as_wear = wear is not None
    if report is not None:
        subject = of or Path(log or name).name
        page = _page_with_histories(subject, log, system, seed, log_flags)
        page.add_advice(system, advice, visit, as_wear)
        page.write(report)
    if as_json:
        return show_json(wording.fields(system, advice, visit))
    _show_advice(system, advice, visit, as_wear)


def _advise_each_vehicle(
    visits: "LatestVisits",
    failure_prices: list[float] | None,
    max_failure_rate: float | None,
    policy: Path | None,
    cache: bool,
    seed: int,
    threads: int | None,
) -> "de.FleetAdvice":
    from degrade_env.advice.choices import AdviceCache
    from degrade_env.advice.fleets import advise_each
    from degrade_env.advice.policy_pair import AdviceSettings

    with working("advising each vehicle") as progress:
        return advise_each(
            visits,
            failure_prices=failure_prices,
            max_failure_rate=max_failure_rate,
            progress=progress,
            settings=AdviceSettings(policy, AdviceCache(cache), seed, threads),
        )


def _with_default_wear_unit(system: "de.System", unit: str | None) -> "de.System":
    units = system.units or de.Units()
    return system.replace(units=de.Units(units.time, units.wear or unit))


def _refuse_without_log(log_flags: dict[str, Any]) -> None:
    for name in log_flags:
        # The unit also applies to --wear and --readings.
        if name != "wear_unit":
            raise InputError(f"--{name.replace('_', '-')} goes with --log")


def _show_advice(
    system: "de.System", advice: "de.Advice", visit: "de.Inspection | None", as_wear: bool
) -> None:
    headline = wording.headline(system, advice, visit)
    steps = [f"  {step}" for step in wording.steps(system, advice, visit)]
    outlook = " ".join(wording.outlook(system, advice))
    show_blocks([headline, *steps, outlook], advice.warnings)
    show_blocks(["", *advice_details.details(system, advice, visit, as_wear)])


def _show_fleet(fleet: "de.FleetAdvice", as_json: bool) -> None:
    if as_json:
        return show_json(fleets.fields(fleet))
    blocks = [fleets.headline(fleet) + "\n", fleets.worklist(fleet), *fleets.steps(fleet)]
    show_blocks(blocks, fleets.warnings(fleet))


def _page_with_histories(
    subject: str, log: Path | None, system: "de.System", seed: int, log_flags: dict[str, Any]
) -> "LogPage":
    """A page that is ready for the advice, with the parts' histories if there is a log."""
    from degrade_env.cli.log_pages import add_histories
    from degrade_env.reports.log_page import LogPage

    page = LogPage(f"Advice for {subject}")
    if log is not None:
        # The histories come from a forecast. The advice leads the page, so they get no headline.
        add_histories(page, log, leads=False, seed=seed, **_forecast_limits(system), **log_flags)
    return page


def _forecast_limits(system: "de.System") -> dict[str, Any]:
    """The readings of a new and of a worn-out part, and whether they fall, for `de.forecast`."""
    # Without a gauge, a reading is the wear itself.
    gauge = system.gauge or de.Gauge(0.0)
    unit = system.units.wear if system.units else None

    def with_unit(reading: float) -> float:
        if not unit:
            return reading
        # A `Measure` is a float with a unit, and is converted to the log's unit. With `assumed`, it
        # is taken as it stands if the log names none.
        return Measure.of(reading, unit, f"{reading:g} {unit}", assumed=True)

    return {
        "decreasing": gauge.decreasing,
        "new": with_unit(gauge.new),
        "worn_out": with_unit(gauge.reading(system.failure_level)),
    }
