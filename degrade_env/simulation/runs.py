"""From the tallies of runs to their times and costs.

In a tally, the entries before RISK count events, which have prices. FAILURES counts breakdowns, and
FAILED_PARTS the parts that failed. REPLACEMENTS counts planned replacements or, where parts are
renewed `singly`, every visit. RISK sums each step's chance of a breakdown, and PART_RISK the parts'
chances of failing. The entries from NOISE on sum the slots' noise: each step's normal score times
the slot's spread.

A *span* is a stretch of a run with its own tally. A run of whole cycles is one span. A run without
cycles has two: the later half of its warm-up, and then the steps that count.
"""

from typing import NamedTuple, Self

import numpy as np

from degrade_env.model.system import System
from degrade_env.simulation import tally
from degrade_env.support.arrays import Flags, Floats

# Without cycles, a span's ends are smoothed over many steps. Its counts are then weighted sums,
# which may fall short of a whole by rounding.
_NEARLY_ALL = 1 - 1e-9


class Runs(NamedTuple):
    """The totals of each run.

    `costs` is [run, kind of cost]. The kinds are reallocation, preventive, corrective and
    inspection.

    Attributes:
        failures: their count, or the sum of their chances, which has the same mean.
        cycles: how many ended, in all the runs. If parts are renewed singly, these are visits.
        squared_risk: the sum of the chances' squares; None where failures are counted.
        noise: columns with the mean 0, which can serve as control variates.
        failure_price: what a failure costs beyond a replacement.
        dearest_ending: the most that the end of a cycle, or a visit, can cost.
        breakdowns: how many really happened, in all the runs.
        cut_off: the runs that gave up waiting for their last cycle to end.
        outlasting: for runs without cycles, the share of the parts' time in service that comes
            at ages which the runs are too short to reach. It warns of a bias.
        warming_up: each run's cost rate late in its warm-up, if it had one.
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
    dearest_ending: float
    breakdowns: float
    cut_off: Flags
    outlasting: float
    warming_up: Floats | None = None

    @classmethod
    def of(
        cls,
        spans: Floats,
        system: System,
        prices: Floats,
        singly: bool,
        conditional: bool,
        outlasting: float,
    ) -> Self:
        """The runs whose tallies are `spans`, as [span, run, entry].

        `prices` is [event, kind of cost]. `conditional` says that the runs summed their chances of
        failure. The caller works out `outlasting` from the system and the length of the runs.
        """
        events = spans[..., : tally.RISK].copy()
        totals = spans[-1]
        if singly:
            # A visit that follows a breakdown is not a planned one, so it moves to the failures,
            # and takes its price along.
            events[..., tally.REPLACEMENTS] -= events[..., tally.FAILURES]
            prices = prices.copy()
            prices[tally.FAILURES] += prices[tally.REPLACEMENTS]
        replaced = events[-1, :, tally.REPLACEMENTS].sum()
        failed = totals[:, tally.FAILURES].sum()
        # Where most cycles fail, the count of failures varies less than the sum of their chances.
        by_chance = conditional and failed <= replaced
        if by_chance:
            # Each failure gives way to its chance. A cycle ends either way, so whatever is taken
            # from the failures goes to the replacements.
            events[..., tally.REPLACEMENTS] += events[..., tally.FAILURES] - spans[..., tally.RISK]
            events[..., tally.FAILURES] = spans[..., tally.RISK]
            events[..., tally.FAILED_PARTS] = spans[..., tally.PART_RISK]
        costs = events @ prices
        time = events[..., tally.STEPS] * system.interval
        # A failure is priced as one breakdown with one failed part.
        price_of_failure = prices[[tally.FAILURES, tally.FAILED_PARTS]].sum()
        price_of_replacement = prices[tally.REPLACEMENTS].sum()
        counted = events[-1]
        # Only the conditional estimator sums the noise.
        noise = totals[:, tally.NOISE :] if conditional else totals[:, :0]
        # A policy that renews all the parts at every visit lets none grow old, so `outlasting`
        # does not apply to it.
        if_all_renewed = system.size * (replaced + failed)
        keeps_parts = totals[:, tally.RENEWED_PARTS].sum() < _NEARLY_ALL * if_all_renewed
        return cls(
            time=time[-1],
            costs=costs[-1],
            reallocations=counted[:, tally.REALLOCATIONS],
            replacements=counted[:, tally.REPLACEMENTS],
            failures=counted[:, tally.FAILURES],
            cycles=round(replaced + failed),
            squared_risk=float(totals[:, tally.SQUARED_RISK].sum()) if by_chance else None,
            noise=noise,
            failure_price=float(price_of_failure - price_of_replacement),
            dearest_ending=max(system.costs.corrective, system.costs.preventive),
            breakdowns=float(failed),
            cut_off=totals[:, tally.CUT_OFF] > 0,
            outlasting=outlasting if keeps_parts else 0.0,
            warming_up=costs[0].sum(axis=1) / time[0] if len(spans) > 1 else None,
        )

    @property
    def cost_rates(self) -> Floats:
        return np.asarray(self.costs.sum(axis=1) / self.time)
