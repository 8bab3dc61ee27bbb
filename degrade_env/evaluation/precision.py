"""Simulating until an interval is narrow enough.

To stop at the first narrow interval would favour samples that have missed a rare, dear run. So the
size jumps to what the last sample says is needed, with some to spare:

    next count = count × (relative half-width / precision)² × _TO_SPARE.

A sample is *untrusted* if failures could matter to its cost, but it saw too few of them, or their
risk came from a handful of steps or runs. A narrow interval then does not stop the growth.
"""

import math
from collections.abc import Callable, Sequence

from degrade_env.evaluation.estimates import Sample
from degrade_env.support import checks

# Given a number of replications, it returns a whole new sample of that size for each policy.
Play = Callable[[int], list[Sample]]
# Given those samples, it returns the half-width that is to be narrowed, as a share of the cost.
Width = Callable[[Sequence[Sample]], float]


# These three are chosen by judgement: larger values waste runs, and smaller ones need more tries.
# The next sample is this many times what the last one says is needed.
_TO_SPARE = 1.2
# It is also at least this many times the last.
_LEAST_GROWTH = 1.5
# After an untrusted sample, it is at least this many times the last.
_GROWTH_IF_UNTRUSTED = 4


def until_precise(
    play: Play, width: Width, precision: float, first: int, most: int
) -> tuple[list[Sample], tuple[str, ...]]:
    """Grow a sample from `first` replications up to `most`. A warning says if that is too few."""
    precision = checks.number("precision", checks.positive("precision", precision), maximum=1)
    count = first
    while True:
        samples = play(count)
        reached = width(samples)
        # A sample `wants_more_runs` if it is untrusted. It `is_too_short` if its runs are biased by
        # their length, which no number of them cures.
        is_trusted = not any(sample.wants_more_runs for sample in samples)
        missed = f"the precision of {precision:g} was not reached"
        if any(sample.is_too_short for sample in samples):
            return samples, (f"{missed}, as more runs of this length would not help.",)
        if reached <= precision and is_trusted:
            return samples, ()
        if count >= most:
            stopped = f"{missed}: the cap of {most:,} replications stopped it"
            if not is_trusted:
                return samples, (f"{stopped} before its interval could be trusted.",)
            # A half-width falls with the square root of the count.
            needed = count * (reached / precision) ** 2
            return samples, (f"{stopped} at {reached:.2g}. Allow about {needed:,.0f}.",)
        growth = _TO_SPARE * (reached / precision) ** 2
        growth = max(growth, _LEAST_GROWTH if is_trusted else _GROWTH_IF_UNTRUSTED)
        count = math.ceil(min(most, count * growth))


def relative(half_width: float, cost: float) -> float:
    """A half-width as a share of the cost."""
    if half_width == 0:
        return 0.0
    return half_width / cost if cost > 0 else math.inf
