"""Leaving out the early readings of parts that first get better, as LEDs do."""

from collections.abc import Iterator

from degrade_env.logs.baseline import Baseline
from degrade_env.logs.findings import Finding, Remedy
from degrade_env.logs.tracking.direction import ages_of, find_run_in

RUNNING_IN = "the part was still running in"


def find_running_in(baseline: Baseline) -> Iterator[Finding]:
    readings = baseline.readings
    if run_in := find_run_in(readings):
        # A young part keeps its latest reading, since it is in use.
        is_early = (ages_of(readings) < run_in.age) & readings["track"].duplicated(keep="last")
        evidence = (
            f"parts first get better, by about {run_in.gain:.2g} within {run_in.age:g} of their "
            "first reading. That running in is left out, and the rates are those after it."
        )
        yield Finding(RUNNING_IN, readings[is_early], Remedy.DROP_READINGS, evidence)
