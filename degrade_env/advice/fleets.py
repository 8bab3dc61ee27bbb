"""Advice for every vehicle of a log, in one call.

Each vehicle is advised on its own, as by `advise`: whether to do nothing, reallocate or renew parts
now. The advice follows a policy that is given, or else is tuned for the vehicle's system. A *visit*
here is the log's: all of one vehicle's readings at one time.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Unpack

from degrade_env.advice.advising import advise_on
from degrade_env.advice.choices import AdviceCache
from degrade_env.advice.conditions import conditions_from
from degrade_env.advice.inspection import Inspection, system_for
from degrade_env.advice.latest import LatestVisits
from degrade_env.advice.policy_pair import AdviceSettings
from degrade_env.advice.result import Advice
from degrade_env.logs.hints import ReadingHints
from degrade_env.logs.reading.opening import LogLike
from degrade_env.model.files import SystemLike, load_system
from degrade_env.model.system import System
from degrade_env.policies.base import BuiltInPolicy
from degrade_env.support.checks import InputError
from degrade_env.support.files.storage import PathLike
from degrade_env.support.progress import Progress, progress_of_task, silent


class VehicleAdvice(NamedTuple):
    """One vehicle's latest visit and advice. Its `system` has just the slots that it has."""

    system: System
    visit: Inspection
    advice: Advice


@dataclass(frozen=True)
class FleetAdvice:
    """What to do with each vehicle of a log.

    Attributes:
        vehicles: by name, its `system` with the slots that it has, its latest `visit`, and its
            `advice`.
        refused: by name, why a vehicle got no advice.
    """

    vehicles: dict[str, VehicleAdvice]
    refused: dict[str, str]

    @property
    def parts(self) -> int:
        """How many new parts the advice calls for."""
        return sum(len(vehicle.advice.renew) for vehicle in self.vehicles.values())

    @property
    def price(self) -> float:
        """The price of the renewals and reallocations that are advised now, over all vehicles."""
        return sum(vehicle.advice.price for vehicle in self.vehicles.values())


def advise_fleet(
    system: SystemLike,
    log: LogLike,
    *,
    readings: Mapping[str, float | str] | None = None,
    failure_prices: Sequence[float] | None = None,
    max_failure_rate: float | None = None,
    policy: BuiltInPolicy | PathLike | None = None,
    cache: bool = True,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress = silent,
    **hints: Unpack[ReadingHints],
) -> FleetAdvice:
    """Advise on the latest visit of each vehicle. Vehicles with the same slots share one tuning.

    Args:
        system: a `System`, a preset's name or the path of a system file, with every slot that any
            of the vehicles has.
        log: a DataFrame, or the path of a CSV, TSV or xlsx file.
        readings: by name, for slots that the log lacks on every vehicle, such as a spare.
        failure_prices: as for `advise`.
        max_failure_rate: as for `advise`, and for each vehicle.
        policy: as for `advise`.
        cache: keep what is tuned on disk, and use what was kept.
        seed: the same seed gives the same result.
        threads: the default is every core.
        progress: called now and then with the work done and the whole of it.
        **hints: how to read the log, as for `fit`.
    """
    visits = LatestVisits(log, load_system(system), readings, hints)
    settings = AdviceSettings(policy, AdviceCache(cache), seed, threads)
    return advise_each(visits, failure_prices, max_failure_rate, progress, settings)


def advise_each(
    visits: LatestVisits,
    failure_prices: Sequence[float] | None,
    max_failure_rate: float | None,
    progress: Progress,
    settings: AdviceSettings,
) -> FleetAdvice:
    """`advise_fleet` for a log that has been read.

    A vehicle whose own readings are unusable, as when a slot was missed, is listed as refused and
    does not stop the others. Any other error stops them all.
    """
    names = visits.vehicles
    if not names:
        raise InputError("the log has no column of vehicles. Give --vehicle")
    # The user's `readings` may fill a slot that the log lacks, but not overrule one that it has.
    if overruled := visits.overruled_slots():
        raise InputError(
            f"--readings would put one reading of {overruled[0]} on every vehicle. "
            "Name one with --of"
        )
    vehicles = {}
    refused = {}
    for index, name in enumerate(names):
        try:
            visit = visits.of(name)
            system = system_for(visits.system, visit)
            # This turns the gauge's readings into wear, using each part's history if there is any.
            conditions = conditions_from(system, wear=None, readings=visit)
        except InputError as error:
            refused[name] = str(error)
            continue
        vehicle_progress = progress_of_task(progress, index, len(names))
        advice = advise_on(
            system, conditions, failure_prices, max_failure_rate, settings, vehicle_progress
        )
        vehicles[name] = VehicleAdvice(system, visit, advice)
    if not vehicles:
        raise InputError(f"no vehicle can be advised. {names[0]}: {refused[names[0]]}")
    return FleetAdvice(vehicles, refused)
