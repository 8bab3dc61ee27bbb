"""A part whose pace of wear has changed, when other parts' did not at the same wear or age.

Each life is split where two paces fit it best. That is a change if a t-test says so after allowing
for the number of splits and of lives, and for what its peers did at the same wear and age.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from degrade_env.fitting.life.lives import Lives
from degrade_env.support.arrays import Floats, Integers

_FALSE_ALARM = 0.003
# Increments on either side of a change, and the least factor that is worth a word.
_FEWEST = 3
_LEAST_RATIO = 1.6
# Only the likeliest few are held against their peers.
_MOST_TRIED = 20


class Change(NamedTuple):
    """`reading` is the last at the old pace, in `Lives.table`. The rest is per unit of time."""

    reading: int
    before: float
    after: float
    stderr: float


def changes_of_pace(lives: Lives) -> list[Change]:
    due = np.nan_to_num(lives.rates)[lives.slot].clip(0) * lives.duration
    firsts = np.flatnonzero(lives.starts)
    found = []
    testable = np.flatnonzero(lives.ends - firsts >= 2 * _FEWEST)
    for life in testable:
        steps = firsts[life] + np.flatnonzero(due[firsts[life] : lives.ends[life] + 1])
        if len(steps) >= 2 * _FEWEST:
            chance, split = _best_split(lives.gain[steps], due[steps], lives.gauge_step)
            found += [(chance, steps, split)] * (chance * len(testable) < _FALSE_ALARM)
    lived = due.cumsum()
    changes = []
    clocks = (lives["level"], lived - (lived - lives["wear"])[firsts][lives.life])
    for _, steps, split in sorted(found, key=lambda entry: entry[0])[:_MOST_TRIED]:
        old = steps[:split]
        recent = steps[split:]
        by_wear, by_age = (_peers_ratio(lives, due, clock, old, recent) for clock in clocks)
        # If no other part has worn so far, this may be a knee that awaits them all.
        usuals = by_wear, by_age or by_wear
        if by_wear and all(_stands_out(lives, due, u, old, recent, len(testable)) for u in usuals):
            before, after = (lives.gain[s].sum() / lives.duration[s].sum() for s in (old, recent))
            stderr = stats.sem(lives.gain[recent] / lives.duration[recent])
            changes.append(Change(int(recent[0] - 1), before, after, float(stderr)))
    return sorted(changes)


def _best_split(gain: Floats, due: Floats, gauge_step: float, at: int = 0) -> tuple[float, int]:
    """The chance of so good a split by luck, and how many increments come before it."""
    inner = slice(_FEWEST - 1, len(gain) - _FEWEST)
    worn = gain.cumsum()[inner]
    exposure = due.cumsum()[inner]
    explained = worn**2 / exposure + (gain.sum() - worn) ** 2 / (due.sum() - exposure)
    best = at - _FEWEST if at else int(explained.argmax())
    noise = ((gain**2 / due).sum() - explained[best]) / (len(gain) - 2)
    noise = max(noise, gauge_step**2 / 6 / due.mean(), 1e-6 * due.mean())
    ratio = (explained[best] - gain.sum() ** 2 / due.sum()) / noise
    return float(stats.f.sf(ratio, 1, len(gain) - 2)) * len(worn), best + _FEWEST


def _stands_out(
    lives: Lives, due: Floats, usual: float, old: Integers, recent: Integers, tested: int
) -> bool:
    gain = lives.gain[np.r_[old, recent]]
    expected = np.r_[due[old], usual * due[recent]]
    chance = _best_split(gain, expected, lives.gauge_step, len(old))[0]
    # Medians, so that one large increment of a skewed law is no change of pace.
    slower, faster = sorted(map(np.median, np.split(gain / expected, [len(old)])))
    return bool(chance * tested < _FALSE_ALARM and faster > _LEAST_RATIO * slower)


def _peers_ratio(
    lives: Lives, due: Floats, level: Floats, old: Integers, recent: Integers
) -> float:
    """The other lives' median pace after this one's change over that before; 0 if none got there.

    `level` is each reading's wear, or its age.
    """
    own = lives.life == lives.life[old[0]]
    turn = level[recent[0] - 1]
    middle = level - np.diff(level, prepend=0.0) / 2
    paces = []
    for low, high in ((level[old[0] - 1], turn), (turn, level[recent[-1]])):
        inside = (low <= middle) & (middle < high) & (due > 0) & ~own
        count, gain, exposure = (
            np.bincount(lives.life, x * inside) for x in (1.0, lives.gain, due)
        )
        paces.append(np.where((count >= 2) & (gain > 0), gain, np.nan) / exposure.clip(1e-300))
    ratios = (paces[1] / paces[0])[~np.isnan(paces).any(axis=0)]
    return float(np.median(ratios)) if len(ratios) else 0.0
