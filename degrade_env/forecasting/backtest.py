"""Testing forecasts on the log itself: its parts are cut short, and what was then seen is forecast.

A `Question` has an *amount* for each life. If it `is_limit`, the amount is a level, and the answer
is the time until the life reaches it. Otherwise the amount is a wait, and the answer is the wear
gained in it. A forecast is a sample of answers, the *draws*, as [draw, life]. The *truths* are the
answers that the log gives. There are two tests.

- `among_peers` is a cross-validation, for where some parts have gone as far as is asked of others.
  They are cut at those others' ages, a few at a time, and the rest stay whole. It sets the weight
  of the peers' forecast, and the *widening*: a factor on the draws' scatter about their median.
- `beyond_the_log` is for where no part has. All are cut at half the oldest age in their slots. It
  sets the drift, the weight of the steady forecast, and the widening.

The ageing forecast averages several fitted *forms* of ageing curve. The peers' forecast follows
what a part's peers did next, and the steady one goes on at each part's latest pace.

A *distance* is how far an answer lies beyond the log, as the logarithm of a ratio of wear or age.
A *drift*, here, is the size of an unforeseen change of pace: the standard deviation of the pace's
logarithm for each unit of distance. An *age* is the time since a life's first reading, weighted by
its slots' relative rates (their *speeds*) if parts move.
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
from degrade_env.forecasting.forecasters.ageing import AgeingForecaster
from degrade_env.forecasting.forecasters.peers import FEWEST_PEERS, NEARLY_THERE, PeerForecaster
from degrade_env.forecasting.forecasters.steady import steady_rival
from degrade_env.forecasting.histories import Histories
from degrade_env.forecasting.questions import Forecaster, Question
from degrade_env.forecasting.streams import Stream, random_stream
from degrade_env.support.arrays import Floats, Integers

# Limits on the work, by judgement. More would make a test steadier, and slower.
_AGEING_FOLDS = 3
# The peers are quick to refit, and lose more by each part that is withheld.
_PEER_FOLDS = 24
_DRAWS = 400
_MOST_LIVES_TESTED = 120
_MOST_QUESTIONS_COPIED = 200

# These bound what one test beyond the log can do. They are by judgement, with the series that
# docs/methods/forecasting.md names in view, and benchmarks/backtests.py scores them.
# A test is taken to reach at least this distance beyond what it was given.
_LEAST_DISTANCE = 0.5
_MOST_DRIFT = 0.8
_MOST_WIDENING = 1.5
# An error that lies within the draws' scatter was foreseen, and is excused up to this much, in log
# wear. There is a limit because the draws from the whole log will be narrower than the test's.
_MOST_EXCUSED_ERROR = 0.4
# From this error for each unit of distance on, the forms of ageing have failed their test outright.
_OUTRIGHT_FAILURE = 0.4
# The draws' scatter runs from their median to the ends of their middle 80%.
_SCATTER_QUANTILES = (0.1, 0.5, 0.9)
# Wear counts as at least this share of the median forecast, so that it has a logarithm.
_LEAST_SHARE_OF_MEDIAN = 0.1


class TrackRecord(NamedTuple):
    """How many forecasts were made, how many 95% intervals held, and the median relative error."""

    tested: int
    held: int
    typical_error: float


class AmongPeers(NamedTuple):
    """The result of `among_peers`: a `blend` for parts with peers, a `widening` for the others.

    The blend has the weight of the peers' forecast, and a widening of its own.
    """

    record: TrackRecord
    blend: Blend
    widening: float


class BeyondTheLog(NamedTuple):
    """The result of `beyond_the_log`. `steady_weight` moves medians toward the steady forecast."""

    record: TrackRecord
    drift: projection.Drift
    widening: float
    steady_weight: float


class _Trials(NamedTuple):
    """Lives to forecast, and the age at which each is cut short.

    A target is a limit if `is_limit`, and else the age at which the reading is wanted.
    """

    lives: Integers
    cuts: Floats
    targets: Floats
    is_limit: bool


def among_peers(
    lives: Lives, ageing: AgeingForecaster, ages: Floats, amounts: Floats, is_limit: bool, seed: int
) -> AmongPeers | None:
    """The test of questions like those asked at these `ages`. None if too few lives can take it.

    The `amounts` are limits, or else waits in units of age.
    """
    histories = Histories(lives)
    rng = random_stream(seed, Stream.AMONG_PEERS)
    copied = rng.permutation(len(ages))[:_MOST_QUESTIONS_COPIED]
    trials = _trials_like(histories, ages[copied], amounts[copied], is_limit, rng)
    if len(trials.lives) <= FEWEST_PEERS:
        return None
    by_ageing, _ = _cross_validate(ageing, _AGEING_FOLDS, histories, trials, rng)
    by_peers, truths = _cross_validate(PeerForecaster(lives), _PEER_FOLDS, histories, trials, rng)
    is_answered = ~(np.isnan(by_ageing) | np.isnan(by_peers)).any(axis=0) & np.isfinite(truths)
    if is_answered.sum() <= FEWEST_PEERS:
        return None
    by_ageing = by_ageing[:, is_answered]
    by_peers = by_peers[:, is_answered]
    truths = truths[is_answered]
    blend = best_blend(by_ageing, by_peers, truths, is_limit)
    record = _record(blended(by_ageing, by_peers, blend.weight, is_limit), truths)
    return AmongPeers(record, blend, widening_for(by_ageing, truths, is_limit))


def beyond_the_log(lives: Lives, ageing: AgeingForecaster, seed: int) -> BeyondTheLog | None:
    """The test from the first half of every life to its last reading. None if the log is short."""
    histories = Histories(lives)
    known = _first_halves(histories)
    halves = Histories(known)
    # `life` has each reading's life, so these are counts of readings.
    was_cut = np.bincount(known.life) < np.bincount(lives.life)
    tested = np.flatnonzero(was_cut & (halves.last_age > 0))
    if not len(tested):
        return None
    refitted = ageing.refitted(known, afresh=True)
    if refitted is None:
        return None
    last_ages = histories.last_age[tested]
    question, truths = _as_asked(histories, known, tested, last_ages, is_limit=False)
    # `wears` says, by slot, whether parts wear there at all.
    is_usable = refitted.wears[halves.last_slot[tested]] & (question.amounts > 0)
    if not is_usable.any():
        return None
    question = question.about(is_usable)
    truths = truths[is_usable]

    rng = random_stream(seed, Stream.BEYOND_THE_LOG)
    draws = refitted.draws(question, _DRAWS, rng)
    distances = projection.distances(refitted, known, question, np.median(draws, axis=0))
    unclipped_error = _unforeseen_error(draws, truths) / max(distances.mean(), _LEAST_DISTANCE)
    error = float(np.clip(unclipped_error, -_MOST_DRIFT, _MOST_DRIFT))

    # There is no steady rival if the refit is nearly straight, or has too few readings to differ
    # from one. The two forecasts then count alike.
    steady_weight = 0.5
    if steady := steady_rival(refitted, known):
        steady_weight = soft_weight(draws, steady.draws(question, _DRAWS, rng), truths)
    # The forms of ageing give way only as far as they have failed.
    steady_weight *= min(1.0, abs(error) / _OUTRIGHT_FAILURE)

    # Each draw has one standard normal for its change of pace, which all the lives share.
    shocks = rng.standard_normal(_DRAWS)

    def with_drift(drift: projection.Drift) -> Floats:
        # This baseline is a least drift, which every forecast gets whatever its test has shown.
        whole_drift = drift.with_baseline(refitted)
        return projection.drifted(draws, whole_drift, distances, shocks, is_time=False)

    record = _record(with_drift(projection.NO_DRIFT), truths)
    # Unless some half has the three readings that can show a bend in its wear, the test cannot
    # vouch for a curved forecast. `line_weight` is the posterior chance that parts do not age.
    is_probably_straight = ageing.line_weight > 0.5
    if not (known.can_show_a_bend or is_probably_straight):
        drift = projection.UNTESTED_DRIFT
        return BeyondTheLog(record, drift, widening=1.0, steady_weight=steady_weight)
    drift = projection.drift_shown(error)
    # The test knew only half of what the forecast does, so its widening's logarithm is halved.
    widening = np.sqrt(widening_for(with_drift(drift), truths, is_time=False))
    return BeyondTheLog(record, drift, float(min(widening, _MOST_WIDENING)), steady_weight)


def _first_halves(histories: Histories) -> Lives:
    """The lives up to half the oldest age in their slots, and at least to their second readings."""
    # In a laboratory's log a slot may be a test condition, which was run for a time of its own.
    oldest = np.zeros(len(histories.lives.slots))
    np.maximum.at(oldest, histories.last_slot, histories.last_age)
    return histories.cut(np.maximum(oldest[histories.last_slot] / 2, histories.second_age))


def _trials_like(
    histories: Histories, ages: Floats, amounts: Floats, is_limit: bool, rng: np.random.Generator
) -> _Trials:
    """Lives that went on to answer some of these questions, each with one of those."""
    # As [life, question]: the age from the question to its answer, and whether the life has both.
    if is_limit:
        age_ahead = np.array([histories.age_at(limit) for limit in amounts.tolist()]).T - ages
    else:
        age_ahead = np.tile(amounts, (len(histories.last_age), 1))
    second_age = histories.second_age[:, None]
    was_read_twice = (second_age > 0) & (ages >= second_age)
    # A life that went the share `NEARLY_THERE` of the way is taken the rest at its latest pace.
    went_far_enough = histories.last_age[:, None] - ages >= NEARLY_THERE * age_ahead
    can_answer = was_read_twice & went_far_enough & (age_ahead > 0)

    tested = rng.permutation(np.flatnonzero(can_answer.any(axis=1)))[:_MOST_LIVES_TESTED]
    # Far forecasts have the most to get wrong, so each life draws a question with a chance in
    # proportion to its age ahead. Taking the largest weight over an exponential draw does that.
    weights = np.where(can_answer, age_ahead, 0)[tested]
    chosen = (weights / rng.exponential(size=weights.shape)).argmax(axis=1)
    cuts = ages[chosen]
    targets = amounts[chosen] if is_limit else cuts + amounts[chosen]
    return _Trials(tested, cuts, targets, is_limit)


def _cross_validate(
    forecaster: Forecaster,
    folds: int,
    histories: Histories,
    trials: _Trials,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """The draws for each trial, from a refit with its fold's lives cut short, and the truths."""
    count = len(trials.lives)
    draws = np.full((_DRAWS, count), np.nan)
    truths = np.zeros(count)
    for fold in np.array_split(np.arange(count), min(folds, count)):
        tested = trials.lives[fold]
        ages_known = histories.last_age.copy()
        ages_known[tested] = trials.cuts[fold]
        known = histories.cut(ages_known)
        targets = trials.targets[fold]
        question, truths[fold] = _as_asked(histories, known, tested, targets, trials.is_limit)
        # Few lives are cut, so the forms of ageing that the whole log chose need no new choice.
        if refitted := forecaster.refitted(known, afresh=False):
            draws[:, fold] = refitted.draws(question, _DRAWS, rng)
    return draws, truths


def _as_asked(
    whole: Histories, known: Lives, tested: Integers, targets: Floats, is_limit: bool
) -> tuple[Question, Floats]:
    """The question about lives as they were `known`, and its true answers."""
    before = Histories(known)
    # By life, the index in the whole log of the last reading that is known. `firsts` and `ends`
    # index each life's first and last readings.
    last_known_readings = whole.lives.firsts + known.ends - known.firsts
    age = whole.age[last_known_readings][tested]
    # A question supposes that a part stays in its slot, whose speed thus turns ages into times.
    speed = whole.slot_speeds[before.last_slot[tested]]
    speed = np.where(speed > 0, speed, np.nan)
    if is_limit:
        limits = zip(tested, targets, strict=True)
        final_ages = np.array([whole.age_at(limit)[life] for life, limit in limits])
        return Question(tested, targets, is_limit=True), (final_ages - age) / speed
    waits = np.nan_to_num((targets - age) / speed)
    gains = whole.level_at(tested, targets[:, None])[:, 0] - before.last_level[tested]
    return Question(tested, waits, is_limit=False), gains


def _unforeseen_error(draws: Floats, truths: Floats) -> float:
    """The error in the logarithm of all the parts' wear, beyond the scatter of the draws.

    It is positive if the parts wore more than was forecast.
    """
    low, median, high = np.quantile(draws.sum(axis=1), _SCATTER_QUANTILES)
    if median <= 0:
        return 0.0

    def log_over_median(wear: float) -> float:
        return float(np.log(max(wear / median, _LEAST_SHARE_OF_MEDIAN)))

    error = log_over_median(truths.sum())
    scatter = abs(log_over_median(high if error > 0 else low))
    excused = min(scatter, _MOST_EXCUSED_ERROR)
    # Independent errors add in squares, so the excused one is taken out in the same way.
    return float(np.sign(error) * np.sqrt(max(error**2 - excused**2, 0.0)))


def _record(draws: Floats, truths: Floats) -> TrackRecord:
    median, low, high = np.quantile(draws, QUANTILES, axis=0, method="inverted_cdf")
    held = int(((low <= truths) & (truths <= high)).sum())
    # A part at rest has no wear of which its error could be a share.
    has_worn = truths != 0
    if not has_worn.any():
        return TrackRecord(len(truths), held, typical_error=1.0)
    relative_errors = np.abs(median - truths)[has_worn] / np.abs(truths[has_worn])
    return TrackRecord(len(truths), held, float(np.median(relative_errors)))
