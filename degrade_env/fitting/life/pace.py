"""Finding a part whose pace of wear has changed, when other parts' did not at the same wear or age.

This is change-point detection. An increment has the gain g, where its slot's rate would give
the expected gain d, and a variance in proportion to d. A stretch with a pace of its own explains
the sum of squares (Σg)² / Σd. Each life is split where two paces explain most, and an F test holds
those against one pace. Its p-value is multiplied by the number of splits and of lives (Bonferroni).
The test is then repeated, with the change that the part's peers showed taken as expected. In these
tests a pace is Σg / Σd, which is relative to the slots' rates.

`Lives` has a row for each reading, with the numbers of its `life` and its `slot`. `gain` and
`duration` are those of the increment that ends there, and are 0 at a life's start. `firsts` and
`ends` give each life's first and last row. `gauge_step` is what the readings are rounded to, or 0.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from degrade_env.fitting.life.lives import Lives
from degrade_env.support.arrays import Floats, Integers

# These are by judgement. A change that is found takes readings out of a fit, so they are strict.
# The chance of finding any change in a log that has none.
_FALSE_ALARM = 0.003
# The fewest increments on either side of a change.
_FEWEST_A_SIDE = 3
# The least factor between two paces that is worth a warning.
_LEAST_RATIO = 1.6
# To save time, only so many of the likeliest changes are compared with their peers. The rest are
# not reported.
_MOST_TRIED = 20
# Noise is taken to be at least a thousandth of a mean increment, so that a perfectly straight life
# does not divide by 0. This is the square of that share.
_LEAST_RELATIVE_VARIANCE = 1e-6


class Change(NamedTuple):
    """A change of one part's pace.

    Attributes:
        reading: the last at the old pace, as a row of `Lives.table`.
        before, after: the wear in a unit of time.
        stderr: the standard error of the pace after.
    """

    reading: int
    before: float
    after: float
    stderr: float


class _LifeSplit(NamedTuple):
    """A possible change: its p-value, and the rows of the increments before it and after it."""

    p_value: float
    old: Integers
    recent: Integers


def changes_of_pace(lives: Lives) -> list[Change]:
    """The changes in the order of their rows, at most one in a life."""
    # A slot's rate is all its wear over all its time, and is NaN if it has no increment.
    expected = np.nan_to_num(lives.rates)[lives.slot].clip(0) * lives.duration
    testable = np.flatnonzero(lives.ends - lives.firsts >= 2 * _FEWEST_A_SIDE)
    suspects = []
    for life in testable.tolist():
        split = _best_split(lives, expected, life)
        if split is not None and split.p_value * len(testable) < _FALSE_ALARM:
            suspects.append(split)
    suspects.sort(key=lambda split: split.p_value)

    # A part's age is counted here in wear: the `wear` since new that it had at the start of its
    # life (or 0, if that does not tell its age), plus all its expected gains since.
    running_total = expected.cumsum()
    age = running_total - (running_total - lives["wear"])[lives.firsts][lives.life]
    changes = []
    for split in suspects[:_MOST_TRIED]:
        at_same_wear = _peers_ratio(lives, expected, lives["level"], split)
        # If no other part was read on both sides of this wear, it may be a knee that awaits all.
        if at_same_wear is None:
            continue
        at_same_age = _peers_ratio(lives, expected, age, split)
        ratios = [at_same_wear] if at_same_age is None else [at_same_wear, at_same_age]
        if all(_stands_out(lives, expected, split, ratio, len(testable)) for ratio in ratios):
            changes.append(_change_at(lives, split))
    return sorted(changes)


def _change_at(lives: Lives, split: _LifeSplit) -> Change:
    _, old, recent = split
    return Change(
        reading=int(recent[0] - 1),
        before=lives.gain[old].sum() / lives.duration[old].sum(),
        after=lives.gain[recent].sum() / lives.duration[recent].sum(),
        stderr=float(stats.sem(lives.gain[recent] / lives.duration[recent])),
    )


def _best_split(lives: Lives, expected: Floats, life: int) -> _LifeSplit | None:
    """The likeliest change in a life. None if it has too few increments in slots that wear."""
    first = lives.firsts[life]
    rows = first + np.flatnonzero(expected[first : lives.ends[life] + 1])
    if len(rows) < 2 * _FEWEST_A_SIDE:
        return None
    p_value, old_count = _test_split(lives.gain[rows], expected[rows], lives.gauge_step)
    return _LifeSplit(p_value, rows[:old_count], rows[old_count:])


def _test_split(
    gain: Floats, expected: Floats, gauge_step: float, old_count: int | None = None
) -> tuple[float, int]:
    """The p-value of the split after `old_count` increments, and that count.

    By default the split is the best one. Even one that is given was found by a search, so the
    p-value is always multiplied by the number of possible splits.
    """
    splits = slice(_FEWEST_A_SIDE - 1, len(gain) - _FEWEST_A_SIDE)
    early_gain = gain.cumsum()[splits]
    early_expected = expected.cumsum()[splits]
    late_gain = gain.sum() - early_gain
    late_expected = expected.sum() - early_expected
    explained_by_two = early_gain**2 / early_expected + late_gain**2 / late_expected
    if old_count is None:
        old_count = int(explained_by_two.argmax()) + _FEWEST_A_SIDE
    explained = explained_by_two[old_count - _FEWEST_A_SIDE]
    explained_by_one = gain.sum() ** 2 / expected.sum()

    # Two paces were fitted. The variances are for a unit of expected gain, and are at least that
    # of rounding, in which each of an increment's two readings adds gauge_step² / 12.
    freedom = len(gain) - 2
    residual_variance = ((gain**2 / expected).sum() - explained) / freedom
    rounding_variance = gauge_step**2 / 6 / expected.mean()
    variance = max(residual_variance, rounding_variance, _LEAST_RELATIVE_VARIANCE * expected.mean())
    p_value = float(stats.f.sf((explained - explained_by_one) / variance, 1, freedom))
    return p_value * len(explained_by_two), old_count


def _stands_out(
    lives: Lives, expected: Floats, split: _LifeSplit, peers_ratio: float, lives_tested: int
) -> bool:
    """Whether the change is significant and large, beyond the one that the peers showed."""
    _, old, recent = split
    gain = lives.gain[np.r_[old, recent]]
    like_peers = np.r_[expected[old], peers_ratio * expected[recent]]
    p_value, _ = _test_split(gain, like_peers, lives.gauge_step, old_count=len(old))
    # Medians, so that one large increment of a skewed law is no change of pace.
    paces = gain / like_peers
    slower, faster = sorted([np.median(paces[: len(old)]), np.median(paces[len(old) :])])
    return bool(p_value * lives_tested < _FALSE_ALARM and faster > _LEAST_RATIO * slower)


def _peers_ratio(
    lives: Lives, expected: Floats, maturity: Floats, split: _LifeSplit
) -> float | None:
    """The other lives' median ratio of the pace after this split to that before, if any got there.

    `maturity` is the scale on which parts are matched: each reading's level, or its age.
    """
    _, old, recent = split
    is_peer = (lives.life != lives.life[old[0]]) & (expected > 0)
    # An increment belongs to the stretch in which its middle lies.
    middle = maturity - np.diff(maturity, prepend=0.0) / 2

    def paces_between(low: float, high: float) -> Floats:
        """Each life's pace there. NaN unless it has two increments or more, and a net gain."""
        is_inside = is_peer & (low <= middle) & (middle < high)
        count = np.bincount(lives.life, is_inside)
        gain = np.bincount(lives.life, np.where(is_inside, lives.gain, 0.0))
        expected_gain = np.bincount(lives.life, np.where(is_inside, expected, 0.0))
        shows_wear = (count >= 2) & (gain > 0)
        return np.where(shows_wear, gain / expected_gain.clip(1e-300), np.nan)

    turn = maturity[recent[0] - 1]
    before = paces_between(maturity[old[0] - 1], turn)
    after = paces_between(turn, maturity[recent[-1]])
    ratios = (after / before)[~np.isnan(before) & ~np.isnan(after)]
    return float(np.median(ratios)) if len(ratios) else None
