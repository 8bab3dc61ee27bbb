"""Testing forecasts on the log itself: its parts are cut short, and what was then seen is forecast.

Where some parts have gone as far as is asked of others, they are cut at those others' ages, a few
at a time, and the rest stay whole. Where none has, all are cut at half their age.
"""

from typing import NamedTuple

import numpy as np

from degrade_env.fitting.life.lives import Lives
from degrade_env.forecasting import projection
from degrade_env.forecasting.calibration import (
    QUANTILES,
    Blend,
    best_blend,
    blended,
    soft_weight,
    widening_for,
)
from degrade_env.forecasting.forecasters.ageing import Ageing
from degrade_env.forecasting.forecasters.peers import FEWEST_PEERS, NEARLY_THERE, Peers
from degrade_env.forecasting.forecasters.steady import steady_rival
from degrade_env.forecasting.histories import Histories
from degrade_env.forecasting.questions import Forecaster, Question
from degrade_env.support.arrays import Floats, Integers

_FOLDS = 3
_FOLDS_OF_PEERS = 24
_DRAWS = 400
_MOST_TESTED = 120
_MOST_ASKED = 200
# A test is taken to reach at least this far beyond what it was given, and a drift is at most this.
_LEAST_DISTANCE = 0.5
_MOST_DRIFT = 0.8
_MOST_WIDENING = 1.5
_MOST_EXCUSED = 0.4
# From this error on, the forms of ageing have failed their test outright.
_FAILED = 0.4


class Outcome(NamedTuple):
    """How many forecasts were made, how many held, and the median of their relative errors."""

    tested: int
    held: int
    typical_error: float


class AmongPeers(NamedTuple):
    """`blend` is for parts that have peers, and `widening` for the others."""

    outcome: Outcome
    blend: Blend
    widening: float


class BeyondTheLog(NamedTuple):
    outcome: Outcome
    drift: projection.Drift
    widening: float
    steady_weight: float


def among_peers(
    lives: Lives, ageing: Ageing, ages: Floats, amounts: Floats, is_limit: bool, seed: int
) -> AmongPeers | None:
    """Questions like those that are asked at these `ages`. A wait is in units of age."""
    histories = Histories(lives)
    rng = np.random.default_rng([seed, 1])
    asked = rng.permutation(len(ages))[:_MOST_ASKED]
    tested, cuts, amounts = _like_questions(histories, ages[asked], amounts[asked], is_limit, rng)
    if len(tested) <= FEWEST_PEERS:
        return None
    if not is_limit:
        amounts = cuts + amounts
    draws = np.full((2, _DRAWS, len(tested)), np.nan)
    truths = np.zeros(len(tested))
    # The peers are quick to refit, and lose more by each part that is withheld.
    forecasters: dict[Forecaster, int] = {ageing: _FOLDS, Peers(lives): _FOLDS_OF_PEERS}
    for own, (forecaster, folds) in zip(draws, forecasters.items(), strict=True):
        for fold in np.array_split(np.arange(len(tested)), min(folds, len(tested))):
            kept = histories.last_age.copy()
            kept[tested[fold]] = cuts[fold]
            known = histories.cut(kept)
            question, truths[fold] = _asked(histories, known, tested[fold], amounts[fold], is_limit)
            if refitted := forecaster.refitted(known, afresh=False):
                own[:, fold] = refitted.draws(question, _DRAWS, rng)
    is_answered = ~np.isnan(draws).any(axis=(0, 1)) & np.isfinite(truths)
    if is_answered.sum() <= FEWEST_PEERS:
        return None
    (by_ageing, by_peers) = draws[:, :, is_answered]
    truths = truths[is_answered]
    blend = best_blend(by_ageing, by_peers, truths, is_limit)
    outcome = _outcome(blended(by_ageing, by_peers, blend.weight, is_limit), truths)
    return AmongPeers(outcome, blend, widening_for(by_ageing, truths, is_limit))


def beyond_the_log(lives: Lives, ageing: Ageing, seed: int) -> BeyondTheLog | None:
    """From the first half of every life to its last reading. None if the log is too short."""
    histories = Histories(lives)
    rng = np.random.default_rng([seed, 2])
    # Each test condition may have its own length.
    oldest = np.zeros(len(lives.slots))
    np.maximum.at(oldest, histories.last_slot, histories.last_age)
    second = histories.age[np.minimum(histories.firsts + 1, lives.ends)]
    known = histories.cut(np.maximum(oldest[histories.last_slot] / 2, second))
    before = Histories(known)
    tested = np.flatnonzero(
        (before.last_age > 0) & (known.ends - before.firsts < lives.ends - histories.firsts)
    )
    if not len(tested) or not (refitted := ageing.refitted(known, afresh=True)):
        return None
    question, truths = _asked(histories, known, tested, histories.last_age[tested], False)
    is_usable = refitted.wears[before.last_slot[tested]] & (question.amounts > 0)
    if not is_usable.any():
        return None
    question = question.about(is_usable)
    truths = truths[is_usable]
    draws = refitted.draws(question, _DRAWS, rng)
    # Where too little is left to tell the two apart, they count alike.
    steady_weight = 0.5
    if (steady := steady_rival(refitted, known)) is not None:
        by_steady = steady.draws(question, _DRAWS, rng)
        steady_weight = soft_weight(draws, by_steady, truths)
    medians = np.median(draws, axis=0)
    reach = projection.distances(refitted, known, question, medians)
    error = _unforeseen(draws, truths) / max(reach.mean(), _LEAST_DISTANCE)
    error = float(np.clip(error, -_MOST_DRIFT, _MOST_DRIFT))
    shocks = rng.standard_normal(_DRAWS)
    # Two readings of a part show no bend, so such a test cannot vouch for a forecast that has one.
    vouches = np.bincount(known.life).max() > 2 or ageing.forms["none"] > 0.5
    drift = projection.drift_shown(error) if vouches else projection.UNTESTED
    as_made, as_corrected = (
        projection.drifted(draws, each.beside(refitted), reach, shocks, False)
        for each in (projection.NONE, drift)
    )
    # The test knew only half of what the forecast does, so it counts by half.
    widening = min(np.sqrt(widening_for(as_corrected, truths, False)), _MOST_WIDENING)
    outcome = _outcome(as_made, truths)
    # The forms of ageing give way only as far as they have failed.
    steady_weight *= min(1.0, abs(error) / _FAILED)
    return BeyondTheLog(outcome, drift, float(widening) if vouches else 1.0, steady_weight)


def _like_questions(
    histories: Histories, ages: Floats, amounts: Floats, is_limit: bool, rng: np.random.Generator
) -> tuple[Integers, Floats, Floats]:
    """Lives that went on to answer one of these questions, with its age and its amount."""
    if is_limit:
        ahead = np.array([histories.age_at(limit) for limit in amounts.tolist()]).T - ages
    else:
        ahead = np.tile(amounts, (len(histories.firsts), 1))
    second = histories.age[np.minimum(histories.firsts + 1, histories.lives.ends)]
    answers = (histories.last_age[:, None] - ages >= NEARLY_THERE * ahead) & (ahead > 0)
    answers &= (ages >= second[:, None]) & (second[:, None] > 0)
    tested = rng.permutation(np.flatnonzero(answers.any(axis=1)))[:_MOST_TESTED]
    # Far forecasts are the likelier to be drawn, since they have the most to get wrong.
    chosen = (
        np.where(answers, ahead, 0)[tested] / rng.exponential(size=(len(tested), len(ages)))
    ).argmax(axis=1)
    return tested, ages[chosen], amounts[chosen]


def _asked(
    whole: Histories, known: Lives, tested: Integers, amounts: Floats, is_limit: bool
) -> tuple[Question, Floats]:
    """The question about lives as they were known, and its true answers.

    `amounts` are limits, or else the ages at which the readings are wanted.
    """
    before = Histories(known)
    age = whole.age[whole.firsts + known.ends - before.firsts][tested]
    # The log's rates say what time in one slot is worth in another.
    speed = whole.slot_speeds[before.last_slot[tested]]
    speed = np.where(speed > 0, speed, np.nan)
    if is_limit:
        ends = [whole.age_at(limit)[life] for life, limit in zip(tested, amounts, strict=True)]
        return Question(tested, amounts, True), (np.array(ends) - age) / speed
    gains = whole.level_at(tested, amounts[:, None])[:, 0] - before.last_level[tested]
    return Question(tested, np.nan_to_num((amounts - age) / speed), False), gains


def _unforeseen(draws: Floats, truths: Floats) -> float:
    """The error in the logarithm of all the parts' wear, beyond the spread of the draws."""
    low, median, high = np.quantile(draws.sum(axis=1), [0.1, 0.5, 0.9])
    if median <= 0:
        return 0.0
    error = np.log(max(truths.sum() / median, 0.1))
    spread = np.log(max((high if error > 0 else low) / median, 0.1))
    # Wide draws excuse only so much, since those from the whole log will be narrower.
    excused = min(abs(spread), _MOST_EXCUSED)
    return float(np.sign(error) * np.sqrt(max(error**2 - excused**2, 0.0)))


def _outcome(draws: Floats, truths: Floats) -> Outcome:
    median, low, high = np.quantile(draws, QUANTILES, axis=0, method="inverted_cdf")
    # A part at rest has no wear of which its error could be a share.
    has_worn = truths != 0
    errors = (
        np.abs(median - truths)[has_worn] / np.abs(truths[has_worn]) if has_worn.any() else [1.0]
    )
    return Outcome(
        len(truths), int(((low <= truths) & (truths <= high)).sum()), float(np.median(errors))
    )
