"""From the tallies of runs to their times and costs."""

from typing import NamedTuple, Self

import numpy as np

from degrade_env.model.system import System
from degrade_env.simulation import tally
from degrade_env.support.arrays import Floats


class Runs(NamedTuple):
    """The totals of each run. `costs` has a column for each kind, in the order of `Costs`.

    Attributes:
        failures: their count, or the sum of their chances, which has the same mean.
        cycles: how many ended, in all the runs.
        squared_risk: the sum of the chances' squares; None where failures are counted.
        noise: columns with the mean 0, which can serve as control variates.
        failure_price: what a failure costs beyond a replacement.
    """

    time: Floats
    costs: Floats
    reallocations: Floats
    replacements: Floats
    failures: Floats
    cycles: int
    squared_risk: float | None
    noise: Floats
    failure_price: float

    @classmethod
    def of(cls, totals: Floats, system: System, singly: bool, conditional: bool) -> Self:
        events = totals[:, : tally.RISK].copy()
        replaced, failed = events[:, tally.REPLACEMENTS].sum(), events[:, tally.FAILURES].sum()
        # Where most cycles fail, the count is the steadier of the two.
        by_chance = conditional and failed <= replaced
        if by_chance:
            for planned, forced, risk in (
                (tally.REPLACEMENTS, tally.FAILURES, tally.RISK),
                (tally.WORN_PARTS, tally.FAILED_PARTS, tally.PART_RISK),
            ):
                events[:, planned] += events[:, forced] - totals[:, risk]
                events[:, forced] = totals[:, risk]
        extra = system.costs.corrective - system.costs.preventive
        return cls(
            time=events[:, tally.STEPS] * system.interval,
            costs=events @ tally.prices(system, singly),
            reallocations=events[:, tally.REALLOCATIONS],
            replacements=events[:, tally.REPLACEMENTS],
            failures=events[:, tally.FAILURES],
            cycles=int(replaced + failed),
            squared_risk=float(totals[:, tally.SQUARED_RISK].sum()) if by_chance else None,
            noise=totals[:, tally.NOISE : None if conditional else tally.NOISE],
            failure_price=extra / system.size if singly else extra,
        )

    @property
    def cost_rates(self) -> Floats:
        return np.asarray(self.costs.sum(axis=1) / self.time)
