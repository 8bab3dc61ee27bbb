"""What a log says of a vehicle at its latest inspection."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from degrade_env.model.acting.restrictions import with_only
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate


@dataclass(frozen=True)
class Inspection:
    """The latest visit of a log.

    Attributes:
        readings: by slot, as the gauge showed them.
        estimates: where the gauge errs, the wear that each part's history points to, by slot and
            with its standard deviation.
        source: which visit this is.
        warnings: why the result may not be trusted, and what to do.
        parts: by slot, all that a part's history points to, with its `age` and its `factor`.
        paces: by slot, a pace that has changed, over an average part's, with its standard error.
        ids: by slot, the part's id, if the log has them.
        absent: slots of the system that other vehicles of the log have, and this one has not.
        contradicts: the wear in the log is not what the system says.
    """

    readings: Mapping[str, float]
    estimates: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    source: str = ""
    warnings: tuple[str, ...] = ()
    parts: Mapping[str, Estimate] = field(default_factory=dict)
    paces: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    ids: Mapping[str, str] = field(default_factory=dict)
    absent: tuple[str, ...] = ()
    contradicts: bool = False


def system_for(system: System, visit: Inspection) -> System:
    """The system without the slots that this vehicle lacks."""
    return with_only(system, [name for name in system.slot_names if name not in visit.absent])
