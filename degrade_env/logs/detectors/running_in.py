"""Leaving out the early readings of parts that first get better, as LEDs do."""

from collections.abc import Iterator

from degrade_env.logs.baseline import Baseline
from degrade_env.logs.findings import Finding, Remedy
from degrade_env.logs.tracking.direction import ages_of, find_run_in

RUNNING_IN = "the part was still running in"


def find_running_in(baseline: Baseline) -> Iterator[Finding]:
    """The readings from before the age at which the parts stop getting better.

    An age here is the time since a part's first reading. `run_in.age` is that turning point, and
    `run_in.gain` is how far the parts' mean level has fallen by then.
    """
    readings = baseline.readings
    if run_in := find_run_in(readings):
        # A young part keeps its latest reading, since it is in use.
        has_later_reading = readings["track"].duplicated(keep="last")
        is_early = (ages_of(readings) < run_in.age) & has_later_reading
        evidence = (
            f"parts first get better, by about {run_in.gain:.2g} within {run_in.age:g} of their "
            "first reading. That running in is left out, and the rates are those after it."
        )
        yield Finding(RUNNING_IN, readings[is_early], Remedy.DROP_READINGS, evidence)
