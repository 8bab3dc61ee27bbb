"""Forecasts from a curve of wear against age, which all the parts share.

This is Bayesian model averaging. Several forms of ageing are fitted, and each gets a share of the
draws in proportion to its prior chance times its marginal likelihood. A draw has its own parameters
and its own estimate of each part (`posterior.py`), from which the part's future follows
(`paths.py`).

`Lives` is a table with a row for each reading. Its `life` and `slot` are by reading, its `ends` are
each life's last row, and its `rates` are each slot's wear over its time. Where `lives` is an array,
it holds the numbers of some lives. An age of 1 is about the oldest in the log.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from degrade_env.fitting.life.estimation import Fitted, fit_model
from degrade_env.fitting.life.filtering import AGE, Parameters
from degrade_env.fitting.life.forms import CURVE, EXPONENTIAL, LINE, POWER, TWO_POWERS, AgeingForm
from degrade_env.fitting.life.lives import Lives
from degrade_env.fitting.life.model import Model, Scale, scale_of
from degrade_env.fitting.life.selection import MOST_READINGS, MOST_READINGS_A_LIFE
from degrade_env.forecasting.forecasters.paths import ModelDraws, WearPaths
from degrade_env.forecasting.forecasters.posterior import draw_model
from degrade_env.forecasting.questions import Question
from degrade_env.support.arrays import Flags, Floats, Integers


class _CandidateModel(NamedTuple):
    """One of the models that are averaged.

    Attributes:
        form: the family of the ageing curve Λ.
        hastens: a part with the factor f wears as Λ(f a) at the age a, and not as f Λ(a).
        prior: the model's prior chance.
    """

    form: AgeingForm
    hastens: bool
    prior: float


# The priors were chosen by judgement, in view of the backtests in benchmarks/forecasts.py. They
# lean to the two simple forms, since the others extrapolate wildly from noise.
_STRAIGHT = _CandidateModel(LINE, hastens=False, prior=0.5)
_SIMPLE_CANDIDATES = (_STRAIGHT, _CandidateModel(POWER, hastens=False, prior=0.42))
_CANDIDATES = (
    *_SIMPLE_CANDIDATES,
    *(
        _CandidateModel(form, hastens, prior=0.01)
        for form in (EXPONENTIAL, TWO_POWERS, CURVE)
        for hastens in (False, True)
    ),
)
# A backtest refits several times, so it makes fewer draws of the model. By judgement.
_DRAWS_IN_A_BACKTEST = 200
# The increments that it takes to show a new pace, as in the test that finds the change.
_INCREMENTS_AFTER_A_CHANGE = 3

_Fits = dict[_CandidateModel, Fitted]


class AgeingForecaster:
    """The forms of ageing, fitted to these lives, and `count` draws from all of them.

    Args:
        wears: by slot, whether parts wear there.
        error: the reading error, if it is known.
        earlier_fits: fits to nearly the same lives. If given, only their models are refitted.
        is_straight: fit the line alone.

    Attributes:
        form_weights: the posterior chance of each form, by its name.
        has_changed_pace: by life, whether it is forecast from a new pace.
    """

    def __init__(
        self,
        lives: Lives,
        wears: Flags,
        error: float | None,
        count: int,
        seed: int,
        earlier_fits: _Fits | None = None,
        is_straight: bool = False,
    ) -> None:
        self.wears = wears & (lives.rates > 0)
        self._error = error
        self._seed = seed

        # A part whose pace has changed goes by its new pace. The caller has marked the `turns`, the
        # last readings at an old pace. They break a life into stretches, and each stretch is fitted
        # as a life of its own.
        turns = np.flatnonzero(lives["turns"])
        increments_after = lives.ends[lives.life[turns]] - turns
        turns = turns[increments_after >= _INCREMENTS_AFTER_A_CHANGE]
        turns_by_life = np.bincount(lives.life[turns], minlength=len(lives.ends))
        self.has_changed_pace: Flags = turns_by_life > 0
        stretches = lives.broken_at(turns)
        # By life, the number of its last stretch. The other arrays are by stretch.
        self._last_stretch = np.arange(len(turns_by_life)) + turns_by_life.cumsum()
        self._last_slot = stretches.slot[stretches.ends]
        self._last_level = stretches["level"][stretches.ends]

        # To save time, long stretches are thinned to fewer readings, and the models are fitted to a
        # sample of the stretches. `draw_model` then filters every one of them.
        thinned = stretches.thinned(MOST_READINGS_A_LIFE)
        sample = thinned.sample(MOST_READINGS)
        # The unit of wear and the first guesses of the parameters, which all the models share.
        scale = scale_of(sample, self.wears & (sample.rates > 0))
        if earlier_fits:
            fits = _refit(earlier_fits, sample, scale)
        else:
            fits = _fit_candidates(sample, scale, error, is_straight)

        log_weights = [fit.log_evidence + np.log(model.prior) for model, fit in fits.items()]
        weights = softmax(log_weights)
        self.form_weights = _by_form(dict(zip(fits, weights.tolist(), strict=True)))
        # Rounding the running total keeps the sum of the counts.
        counts = np.diff(np.round(np.r_[0, weights.cumsum()] * count)).astype(int)
        drawn = {model: draws for model, draws in zip(fits, counts, strict=True) if draws}
        self._fits = {model: fits[model] for model in drawn}
        rng = np.random.default_rng(seed)
        self._models = _concatenated(
            [draw_model(fits[model], thinned, draws, rng) for model, draws in drawn.items()]
        )

    @property
    def line_weight(self) -> float:
        """The posterior chance that parts do not age."""
        return self.form_weights[LINE.name]

    def draws(self, question: Question, count: int, rng: np.random.Generator) -> Floats:
        """Answers as [draw, life], counted from each life's last reading.

        If the question `is_limit`, its `amounts` are levels, and an answer is the time until one is
        reached. Otherwise they are waits, and an answer is how far the reading will have risen.
        """
        paths = self.paths(question.lives, count, rng)
        if question.is_limit:
            return paths.time_until(question.amounts)
        last_level = self._last_level[self._last_stretch[question.lives]]
        return np.asarray(paths.reading_after(question.amounts) - last_level)

    def paths(self, lives: Integers, count: int, rng: np.random.Generator) -> WearPaths:
        stretches = self._last_stretch[lives]
        return WearPaths(self._models, stretches, self._last_slot[stretches], count, rng)

    def refitted(self, lives: Lives, afresh: bool) -> "AgeingForecaster | None":
        """The forecaster for a backtest's shortened lives, or None if they show no wear.

        With `afresh` all the candidates compete again, and otherwise only those that got draws.
        """
        if not (self.wears & (lives.rates > 0)).any():
            return None
        earlier_fits = None if afresh else self._fits
        return AgeingForecaster(
            lives, self.wears, self._error, _DRAWS_IN_A_BACKTEST, self._seed, earlier_fits
        )

    def straightened(self, lives: Lives) -> "AgeingForecaster | None":
        """A forecaster without ageing, fitted to the latest readings of the same lives.

        It is None if those readings show no wear in some slot that does wear.
        """
        if not (lives.rates > 0)[self.wears].all():
            return None
        return AgeingForecaster(
            lives, self.wears, self._error, self._models.count, self._seed, is_straight=True
        )

    def age_over_oldest(self, lives: Integers, waits: Floats, in_slot: bool = False) -> Floats:
        """By life, its median age after its wait, over the oldest in the log or in its slot.

        Above 1, a forecast extrapolates the ageing curve beyond the ages that were seen.
        """
        # The extreme numbers keep the ratio finite if a slot has no age, or a wait has no end.
        stretches = self._last_stretch[lives]
        slots = self._last_slot[stretches]
        # `ends` is [draw, stretch, column]: the filter's estimate at each stretch's last reading.
        ages = np.median(self._models.ends[:, :, AGE], axis=0)
        oldest = np.full(len(self.wears), 1e-300 if in_slot else ages.max())
        np.maximum.at(oldest, self._last_slot, ages)
        # A slot's speed is the age that a part gains there in a unit of time.
        speeds = np.median(self._models.parameters.speeds, axis=0)
        ages_then = ages[stretches] + speeds[slots] * waits.clip(0, 1e100)
        return np.asarray(ages_then / oldest[slots].clip(1e-9))


def _fit_candidates(lives: Lives, scale: Scale, error: float | None, is_straight: bool) -> _Fits:
    candidates: tuple[_CandidateModel, ...] = _CANDIDATES
    if is_straight:
        candidates = (_STRAIGHT,)
    elif not lives.can_show_a_bend:
        # No life has more than two readings, so a richer form would only repeat its prior.
        candidates = _SIMPLE_CANDIDATES
    fits: _Fits = {}
    for candidate in candidates:
        form, hastens, _ = candidate
        # In a forecast, parts always have factors, and those wander by a random walk.
        model = Model(scale, form, varies=True, error=error, wanders=True, hastens=hastens)
        # The search starts from the same form without hastening, or else from the line.
        start = fits[candidate._replace(hastens=False)] if hastens else fits.get(_STRAIGHT)
        fits[candidate] = fit_model(model, lives, start)
    # Readings at one visit may repeat the same evidence. If so, the models are refitted with the
    # log-likelihood divided by that design effect. A wrong form inflates it, so the least is taken.
    design_effect = min(fit.design_effect_of_visits for fit in fits.values())
    if design_effect > 1:
        return {
            candidate: fit_model(fit.model, lives, fit, design_effect)
            for candidate, fit in fits.items()
        }
    return fits


def _refit(fits: _Fits, lives: Lives, scale: Scale) -> _Fits:
    return {
        candidate: fit_model(replace(fit.model, scale=scale), lives, fit, fit.design_effect)
        for candidate, fit in fits.items()
    }


def _by_form(weights: dict[_CandidateModel, float]) -> dict[str, float]:
    by_form = {candidate.form.name: 0.0 for candidate in _CANDIDATES}
    # No such form is fitted. The key is kept because users' programs may look it up.
    by_form["power and exponential"] = 0.0
    for candidate, weight in weights.items():
        by_form[candidate.form.name] += weight
    return by_form


def _concatenated(pieces: list[ModelDraws]) -> ModelDraws:
    """The draws of several models of one log, which share their unit of wear."""
    fields = zip(*(piece.parameters for piece in pieces), strict=True)
    return ModelDraws(
        parameters=Parameters(*map(np.concatenate, fields)),
        hastens=np.concatenate([piece.hastens for piece in pieces]),
        ends=np.concatenate([piece.ends for piece in pieces]),
        unit=pieces[0].unit,
    )
