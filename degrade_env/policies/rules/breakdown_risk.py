"""A rule that limits the chance of a breakdown of a k-out-of-N system.

The other rules ask of each part whether it is safe. With redundancy a few failures are harmless,
so this one asks about the system, which needs k of its N parts (k is not a margin here):

1. Each part fails in the coming interval with some chance. Taking the parts to be independent, the
   number that have failed is Poisson binomial. While the chance that it exceeds N − k stays under
   p, do nothing.
2. Otherwise renew the most worn parts and reallocate. Renew the fewest that leave at most m
   failures to expect within H intervals.

A part's chance comes from three moments of its coming wear, by the translated gamma approximation
and Wilson and Hilferty's cube root. With x the standardised distance to the failure level and γ
the skewness, it is the standard normal's upper tail at

    z = (6 / γ) (∛(1 + γx / 2) − 1) + γ / 6.

`seen` is each slot's reading, or under paid inspection its estimate. A *part* is numbered by the
slot that it is in now. A *rank* is an index into `slots.order`, which lists each group's slots from
the fastest, and `ranks` are a group's first and one past its last. `risk` is p, `steps` is H,
`failures` is m, and `skew_ratio` is the law's skewness over its variation.

The rule answers with NOTHING or REALLOCATE, and asks for renewals by marking `slots.renew`, which
starts all false. `slots.tracking` is the parts' Kalman filter, or None if there is none. Of
`slots.marking.renewal`, `tolerated` is N − k, and a reading from `failed_from` on shows a failure.
"""

import math
from dataclasses import dataclass

import numpy as np

from degrade_env.model.dynamics import NOTHING, REALLOCATE
from degrade_env.model.system import System, set_frozen_fields
from degrade_env.model.wear.risk import upper_tail
from degrade_env.policies.compiler.code import Code
from degrade_env.policies.compiler.frames import Slots
from degrade_env.policies.compiler.policy import CompiledPolicy
from degrade_env.policies.compiler.rule import Rule
from degrade_env.policies.rules.outlook import (
    needs_filter,
    new_wear_ahead,
    renew_with_set,
    sort_parts,
    sorted_into,
    wear_ahead,
    wear_now,
)
from degrade_env.policies.rules.readings import ask_for_readings
from degrade_env.policies.tracking import Recall
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.native.compiling import compiled, helper
from degrade_env.support.native.vector_math import exp, log

# Under this skewness the cube root loses digits, and the normal tail is as good.
_LEAST_SKEWNESS = 1e-3
# Skewness over the coefficient of variation, which for these laws is the same at any variation.
_SKEW_RATIOS = {"wiener": 0.0, "gamma": 2.0, "inverse-gaussian": 3.0}
# A user's law has that ratio measured at this variation, about that of the built-in systems.
_TYPICAL_VARIATION = 0.5
# The integral for its third moment reaches this multiple of the mean, in steps of a hundredth of a
# standard deviation.
_LARGEST_MULTIPLE = 20.0
_INTEGRATION_NODES = 4_001


@compiled
def chance_beyond(room: float, variance: float, third_cumulant: float) -> float:
    """The chance that a quantity exceeds its mean by more than `room`."""
    if variance <= 0:
        return 0.0 if room > 0 else 1.0
    standard_deviation = math.sqrt(variance)
    distance = room / standard_deviation
    skewness = third_cumulant / (variance * standard_deviation)
    if skewness < _LEAST_SKEWNESS:
        return upper_tail(distance)
    # A gamma variable with this skewness has the variation γ / 2. The level lies at this multiple
    # of its mean, and it exceeds any multiple that is not positive.
    multiple_of_mean = 1 + skewness * distance / 2
    if multiple_of_mean <= 0:
        return 1.0
    cube_root = exp(log(multiple_of_mean) / 3)
    return upper_tail(6 / skewness * (cube_root - 1) + skewness / 6)


@helper
def _chance_of_failing(
    slots: Slots, slot: int, wear: float, later_wear: float, variance: float, skew_ratio: float
) -> float:
    """The chance for a part that has `wear` now, and later a wear with this mean and variance."""
    drift = slots.drift[slot]
    dispersion = slots.spread[slot] ** 2 / drift if drift > 0 else 0.0
    # An increment with the mean u and the variance v has the skewness `skew_ratio` √v / u, and so
    # the third cumulant `skew_ratio` (v / u)² u. The error of an estimate adds none, being normal.
    third_cumulant = skew_ratio * dispersion**2 * (later_wear - wear)
    return chance_beyond(slots.failure_level - later_wear, variance, third_cumulant)


@helper
def _chance_of_used_part(
    seen: Floats, slots: Slots, part: int, slot: int, steps: float, skew_ratio: float
) -> float:
    """The chance that the part now in the slot `part` fails within `steps` intervals in `slot`."""
    if seen[part] >= slots.marking.renewal.failed_from:
        return 1.0
    # With a filter these are its estimates, and the variance includes their error.
    wear = wear_now(slots.tracking, seen, slots, part)
    later_wear, variance = wear_ahead(slots.tracking, seen, slots, part, slot, steps)
    return _chance_of_failing(slots, slot, wear, later_wear, variance, skew_ratio)


@helper
def _chance_of_breakdown(seen: Floats, slots: Slots, skew_ratio: float) -> float:
    """The chance of a breakdown in the coming interval, if nothing is done."""
    tolerated = slots.marking.renewal.tolerated
    # Entry j is the chance that more than j of the parts so far have failed.
    more_than = slots.scratch
    more_than[: tolerated + 1] = 0.0
    for slot in range(len(slots.order)):
        chance = _chance_of_used_part(seen, slots, slot, slot, steps=1.0, skew_ratio=skew_ratio)
        # Counting down leaves entry j − 1 as it was before this part, until entry j has used it.
        for count in range(tolerated, 0, -1):
            more_than[count] += chance * (more_than[count - 1] - more_than[count])
        more_than[0] += chance * (1 - more_than[0])
    return float(more_than[tolerated])


@helper
def _note_worst_of_sets(seen: Floats, slots: Slots) -> None:
    """Put in `slots.scratch` the highest reading in each part's set, as a set is renewed whole."""
    # `leaders` has the first slot of each slot's set, and is empty if there are no sets. A set's
    # highest reading is gathered at its leader, and then handed out to its members.
    leaders = slots.marking.renewal.leaders
    worst = slots.scratch
    for part in range(len(worst)):
        worst[part] = seen[part]
    for part in range(len(leaders)):
        worst[leaders[part]] = max(worst[leaders[part]], seen[part])
    for part in range(len(leaders)):
        worst[part] = worst[leaders[part]]


@helper
def _part_at(slots: Slots, rank: int) -> int:
    """The part that the last `sort_parts`, a trial reallocation, put in the slot of this rank."""
    return sorted_into(slots, slots.order[rank])


@helper
def _reading_at(seen: Floats, slots: Slots, rank: int, end: int) -> float:
    """The reading of the part of this rank. At its group's `end`, one that no part reaches."""
    return float(seen[_part_at(slots, rank)]) if rank < end else math.inf


@helper
def _expected_failures(
    seen: Floats,
    slots: Slots,
    ranks: tuple[int, int],
    renew_from: float,
    steps: float,
    skew_ratio: float,
) -> float:
    """The failures to expect in the group with these ranks, after a visit and a reallocation.

    The visit renews the parts that are marked already, and each set with a reading of `renew_from`
    or more. `_note_worst_of_sets` has put each set's highest reading in `slots.scratch`.
    """
    first, end = ranks
    expected = 0.0
    # The parts that stay fill the slots from the slowest, the most worn first.
    free_rank = end - 1
    for rank in range(end - 1, first - 1, -1):
        part = _part_at(slots, rank)
        if slots.renew[part] or slots.scratch[part] >= renew_from:
            continue
        expected += _chance_of_used_part(
            seen, slots, part, slots.order[free_rank], steps, skew_ratio
        )
        free_rank -= 1
    # New parts, with no wear, fill the faster slots that are left.
    for rank in range(first, free_rank + 1):
        slot = slots.order[rank]
        later_wear, variance = new_wear_ahead(slots, slot, steps)
        expected += _chance_of_failing(slots, slot, 0.0, later_wear, variance, skew_ratio)
    return expected


@helper
def _renew_in_group(
    seen: Floats,
    slots: Slots,
    ranks: tuple[int, int],
    allowed: float,
    steps: float,
    skew_ratio: float,
) -> None:
    """Mark the fewest of a group's most worn parts that leave `allowed` failures to expect."""
    first, end = ranks
    # The parts are ranked from the least worn, and those from some rank on are renewed. Bisection
    # finds the highest rank that is enough: `end` renews none, and `first` renews all.
    enough = first
    too_few = end + 1
    while too_few - enough > 1:
        middle = (enough + too_few) // 2
        renew_from = _reading_at(seen, slots, middle, end)
        if _expected_failures(seen, slots, ranks, renew_from, steps, skew_ratio) <= allowed:
            enough = middle
        else:
            too_few = middle
    # Mark the very parts that were counted as renewed. Parts that read the same go together.
    renew_from = _reading_at(seen, slots, enough, end)
    for rank in range(first, end):
        part = _part_at(slots, rank)
        if slots.scratch[part] >= renew_from:
            renew_with_set(slots, part)


@helper
def _decide(
    seen: Floats, risk: float, steps: float, failures: float, skew_ratio: float, slots: Slots
) -> int:
    if _chance_of_breakdown(seen, slots, skew_ratio) <= risk:
        return NOTHING
    size = len(slots.order)
    # This tries out a reallocation, and moves nothing. No part is marked for renewal yet, so it
    # ranks them all by `seen`. It overwrites `slots.scratch`, and so must come first.
    sort_parts(seen, slots, slots.renew)
    _note_worst_of_sets(seen, slots)
    first = 0
    for end in slots.group_ends:
        # Parts cannot leave their group, so each group gets its share of the failures.
        allowed = failures * (end - first) / size
        _renew_in_group(seen, slots, (first, end), allowed, steps, skew_ratio)
        first = end
    # Sort again with the marked parts as new, and pay for a reallocation only if it moves a part.
    sort_parts(seen, slots, slots.renew)
    for slot in range(size):
        if sorted_into(slots, slot) != slot:
            return REALLOCATE
    return NOTHING


def breakdown_risk(
    readings: Floats, risk: float, steps: float, failures: float, skew_ratio: float, *, slots: Slots
) -> int:
    """The rule where every slot is read at each inspection."""
    return _decide(readings, risk, steps, failures, skew_ratio, slots)


def breakdown_risk_and_reading(
    seen: Floats,
    risk: float,
    steps: float,
    failures: float,
    skew_ratio: float,
    read_above: float,
    read_margin: float,
    read_anyway: float,
    *,
    slots: Slots,
) -> int:
    """The rule under paid inspection, which also chooses the slots to read."""
    action = _decide(seen, risk, steps, failures, skew_ratio, slots)
    ask_for_readings(seen, slots, action, read_above, read_margin, read_anyway)
    return action


# The rule is compiled in three forms. With `wear_only`, it is passed just each slot's wear, and
# not the rest of the observation. With `memory=0`, it keeps no numbers of its own between calls.
# The first form takes the readings for the true wear, and the second filters all past readings.
_UNFILTERED = Rule(breakdown_risk, wear_only=True, memory=0)
_FILTERED = Rule(breakdown_risk, wear_only=True, memory=0, recall=Recall.EVERY_READING)
# Under paid inspection the observation is a filter's estimate already, so the latest is enough.
_PAID_INSPECTION = Rule(
    breakdown_risk_and_reading, wear_only=True, memory=0, recall=Recall.LATEST_READING
)


@dataclass(frozen=True)
class BreakdownRiskPolicy(CompiledPolicy):
    """Wait until a breakdown is likely enough. Then renew the most worn parts, and reallocate.

    It is for a system with `renewal="parts"` and any `needed`, and gains most where several parts
    may fail. Its chances are approximate, and take the slots to be independent, so tune p for
    the cost and do not read it as a guarantee. Where readings err, or parts age or differ, it goes
    by a Kalman filter and has memory, like `FilteredPolicy`.

    Attributes:
        risk: p, the chance of a breakdown in the coming interval above which to act.
        look_ahead: H, in intervals: at least 1.
        expected_failures: m. A visit renews the fewest parts that leave at most this many failures
            to expect within H intervals.
        read_above: S, in units of wear. Under paid inspection, a slot is read if the estimate of
            its wear would have a standard deviation over S at the next inspection, and its part
            could fail within two intervals.
        read_margin: R. A part could fail if its wear is within R standard deviations of D.
        read_anyway: V. A slot is read if that standard deviation would exceed V, however safe its
            part looks. With 0, a part is read unless its wear is certain.
    """

    risk: float
    look_ahead: float
    expected_failures: float
    read_above: float = 0.0
    read_margin: float = 0.0
    read_anyway: float = 0.0

    def __post_init__(self) -> None:
        set_frozen_fields(
            self,
            risk=checks.number("risk (p)", self.risk, maximum=1),
            look_ahead=checks.number("look_ahead (H)", self.look_ahead, minimum=1),
            expected_failures=checks.number("expected_failures (m)", self.expected_failures),
            read_above=checks.number("read_above (S)", self.read_above),
            read_margin=checks.number("read_margin (R)", self.read_margin),
            read_anyway=checks.number("read_anyway (V)", self.read_anyway),
        )

    @property
    def renews_parts(self) -> bool:
        return True

    def remembers_on(self, system: System) -> bool:
        return needs_filter(system)

    def as_code(self, system: System) -> tuple[Code, tuple[float, ...]]:
        """The compiled rule that suits the system, and its arguments after the observation."""
        numbers = self.risk, self.look_ahead, self.expected_failures, _skew_ratio(system)
        if system.pays_to_inspect:
            reading_limits = self.read_above, self.read_margin, self.read_anyway
            return _PAID_INSPECTION.code, (*numbers, *reading_limits)
        rule = _FILTERED if needs_filter(system) else _UNFILTERED
        return rule.code, numbers


def _skew_ratio(system: System) -> float:
    """An increment's skewness over its coefficient of variation."""
    if isinstance(system.law, str):
        return _SKEW_RATIOS[system.law]
    # A user's law need only give its tail, from which E X³ = ∫ 3x² P(X > x) dx. Its mean is 1 here.
    variation = _TYPICAL_VARIATION
    multiples = np.linspace(0, _LARGEST_MULTIPLE, _INTEGRATION_NODES)
    tail = system.law.increment(1.0, variation).sf(multiples)
    third_moment = float(np.trapezoid(3 * multiples**2 * tail, multiples))
    # With the mean 1, E X³ = third cumulant + 3 variance + 1, and the variance is the variation².
    third_cumulant = third_moment - 3 * variation**2 - 1
    # The skewness is the third cumulant over the variation³.
    return third_cumulant / variation**4
