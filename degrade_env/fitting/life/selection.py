"""Choosing the simplest model of ageing and variation that a log's readings call for.

This is forward selection with cross-validation. The ageing curve starts as the line Λ = t. Then the
power t^p is tried, and then a free curve, whose log slope is piecewise linear. An age t of 1 is
about the oldest in the log. A richer form is taken only if it bends enough to matter, and if

    gain on all the readings > ½ χ²(k) × design effect × tail inflation,
    gain on held-out visits  > ½ χ²(1) × design effect × tail inflation.

The first gain is the fall in a fit's `loss`, which is minus its log posterior density. So the first
line is a likelihood-ratio test, with χ²(k) the critical value for the k parameters that the form
adds. The second gain is in log-likelihood, and holding visits out has already charged it for them.
The design effect is that of the readings of one visit. The tail inflation is how many times more
the squared innovations vary than normal ones would, and is at least 1.
Variation between the parts' factors must pass the same test.

Throughout, `wears` says by slot whether parts wear there, and `error` is the reading error if it is
known. Of the readings in `lives`, those that are not `starts` each end an increment, and `wear` at
a start is what the part had when first seen. `thinned(n)` cuts each life to about n readings, and
`sample(n)` keeps whole lives with about n in all. A fit's `point` is its vector of parameters at
the posterior's mode, which `model.split` cuts into named groups.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import stats

from degrade_env.fitting.laws import AUTO
from degrade_env.fitting.life.estimation import Fitted, fit_model
from degrade_env.fitting.life.forms import CURVE, INDEX_OF_AGE_ONE, LINE, POWER, AgeingForm
from degrade_env.fitting.life.lives import Lives
from degrade_env.fitting.life.model import Model, scale_of
from degrade_env.support.arrays import Flags

FORMS = {form.name: form for form in (LINE, POWER, CURVE)}

# Limits on the work, by judgement. More readings add time, and nothing that a decision would feel.
MOST_READINGS_A_LIFE = 100
MOST_READINGS = 12_000
# Callers pool the slots of a log that has more than this, or leave its ageing unfitted.
MOST_SLOTS = 200
# Fewer readings will do to choose a model than to fit it.
_READINGS_TO_CHOOSE = 4_000

# Thresholds by judgement. Each trades ageing that is missed against ageing that is not there.
# `benchmarks/fitting.py ageing` measures how often each happens.
# The log-likelihood that one more parameter must gain, ½ χ²(1). Its level is a little under 1%.
_NEEDED_GAIN = 3.5
_TEST_LEVEL = float(stats.chi2.sf(2 * _NEEDED_GAIN, df=1))
# A curve has a dozen parameters. It takes this many increments to tell one from a single odd part.
_INCREMENTS_FOR_A_CURVE = 50
# Ageing takes either so many increments, or so many visits. With fewer, one hard trip passes for
# ageing, and a system would extrapolate it.
_INCREMENTS_FOR_AGEING = 20
_VISITS_FOR_AGEING = 5
# A long log can prove a variation that is too small to matter.
_LEAST_VARIATION = 0.02
# The same goes for a bend, which is the steepest slope over the flattest.
_LEAST_BEND = 1.2
# Slopes are tabulated in cells of age, and a bend is judged over those from the age 0.04 to 1.
# Nearer to 0, any power's slope is extreme.
_CELLS_OF_A_BEND = slice(20, INDEX_OF_AGE_ONE + 1)
# An estimated reading error is kept if the standard error of its logarithm is under this.
_MOST_LOG_ERROR_STDERR = 0.3

# The filter takes the age of a part that was first seen worn as surer than it is. So the
# design effect, which widens the posterior, is multiplied by 1 plus this times the share of such
# parts. It was set on simulated logs, so that their intervals hold. docs/methods/fitting.md gives
# the coverage.
_VARIANCE_INFLATION_IF_FIRST_SEEN_WORN = 4.0


class Selection(NamedTuple):
    """The fits that come out of a choice between models.

    Attributes:
        chosen: the model to use.
        best: the one that the log calls for, whatever was asked.
        general: a power with variation. Where `chosen` lacks one of those, this fit's interval
            says how much of it could be there unnoticed.
    """

    chosen: Fitted
    best: Fitted
    general: Fitted


def select(lives: Lives, wears: Flags, ageing: str, error: float | None) -> Selection:
    """The models of these lives. `ageing` names the form to use, or is `AUTO`."""
    selector = _Selector(lives, wears, error)
    best_form = selector.best_form()
    best = selector.final_fit(best_form)
    # What the tests let pass unnoticed grows with heavy tails, so its intervals must grow as much.
    general = selector.trial_fit(POWER)
    inflation = best.design_effect * general.tail_inflation
    general = dataclasses.replace(general, design_effect=inflation)
    chosen = best if ageing in (AUTO, best_form.name) else selector.final_fit(FORMS[ageing])
    return Selection(chosen, best, general)


def with_likelier_starts(lives: Lives, wears: Flags, error: float | None) -> Lives:
    """The lives, with a little wear at first sight taken as age only if that is clearly likelier.

    Otherwise it is the scatter of new parts. The choice matters where wear starts slowly, since a
    little of it then takes much of a life.
    """
    as_new = lives.nearly_new_as_new()
    if np.array_equal(as_new["wear"][lives.starts], lives["wear"][lives.starts]):
        return lives
    # Both samples have the same readings. They are half of the usual size, which saves time.
    new_sample = as_new.thinned(MOST_READINGS_A_LIFE).sample(_READINGS_TO_CHOOSE // 2)
    worn_sample = lives.thinned(MOST_READINGS_A_LIFE).sample(_READINGS_TO_CHOOSE // 2)
    # The scale holds the units and first guesses. Fits must share it for their losses to compare.
    scale = scale_of(new_sample, wears & (new_sample.rates > 0))
    model = Model(scale, POWER, varies=True, error=error)
    if_new = fit_model(model, new_sample)
    if_worn = fit_model(model, worn_sample, near=if_new)
    return lives if if_worn.loss < if_new.loss - _NEEDED_GAIN else as_new


class _Selector:
    """The models of one log, each fitted to a sample of its lives when it is first needed."""

    def __init__(self, lives: Lives, wears: Flags, error: float | None) -> None:
        self._lives = lives.thinned(MOST_READINGS_A_LIFE).sample(MOST_READINGS)
        self._sample = sample = self._lives.sample(_READINGS_TO_CHOOSE)
        self._error = error
        # A slot may show no wear in the sample, though it does in the whole log.
        wears = wears & (sample.rates > 0)
        self._scale = scale_of(sample, wears)
        self._wearing_slots = slot_count = wears.sum()
        # One increment cannot tell a factor from noise, so a part needs three readings to count.
        # Each slot's rate uses up one such part. Variation takes two more, or one with a lone slot.
        parts_followed = (np.bincount(sample.life) > 2).sum()
        parts_needed = slot_count + 2 if slot_count > 1 else slot_count + 1
        self._may_vary = bool(parts_followed >= parts_needed)
        self._fits: dict[tuple[str, bool], Fitted] = {}

        self._richer_forms = [POWER]
        if (~sample.starts).sum() >= _INCREMENTS_FOR_A_CURVE:
            self._richer_forms.append(CURVE)
        # A wrong form makes a visit's innovations alike too, which inflates the design effect. So
        # the least among the forms is taken.
        self._design_effect = min(
            self.trial_fit(form).design_effect_of_visits for form in (LINE, *self._richer_forms)
        )

    def trial_fit(self, form: AgeingForm) -> Fitted:
        """A form's fit to the sample, with variation if the log could show any."""
        return self._fit(form, self._may_vary)

    def best_form(self) -> AgeingForm:
        visits = self._sample["visit"][~self._sample.starts]
        if len(visits) < _INCREMENTS_FOR_AGEING and len(set(visits)) < _VISITS_FOR_AGEING:
            return LINE
        best = LINE
        for form in self._richer_forms:
            richer = self.trial_fit(form)
            if _is_better(richer, self.trial_fit(best), self._design_effect) and _bends(richer):
                best = form
        return best

    def final_fit(self, form: AgeingForm) -> Fitted:
        """A form's fit to all the lives, with only the variation and error that they show."""
        # A visit usually has one reading for each slot, and cannot repeat evidence more often.
        design_effect = min(self._design_effect, self._wearing_slots)
        fit = self._fit(form, self._shows_variation(form, design_effect))
        if self._error is None and not _shows_error(fit):
            fit = fit_model(dataclasses.replace(fit.model, error=0.0), self._sample, near=fit)
        if len(self._lives.life) > len(self._sample.life):
            fit = fit_model(fit.model, self._lives, near=fit)
        # On a straight line a part's age has no effect, so an unsure age needs no allowance.
        if form != LINE:
            share_worn = (self._sample["wear"][self._sample.starts] > 0).mean()
            design_effect *= 1 + _VARIANCE_INFLATION_IF_FIRST_SEEN_WORN * share_worn
        return dataclasses.replace(fit, design_effect=design_effect)

    def _shows_variation(self, form: AgeingForm, design_effect: float) -> bool:
        varying = self.trial_fit(form)
        # The model works on a batch of points, so this one is made a batch of one.
        variation = varying.model.parameters(varying.point[None]).variations[0]
        if not variation > _LEAST_VARIATION:
            return False
        return _is_better(varying, self._fit(form, varies=False), design_effect)

    def _fit(self, form: AgeingForm, varies: bool) -> Fitted:
        if (form.name, varies) not in self._fits:
            # The search starts from this form's other fit, or else from the line's.
            near = self._fits.get((form.name, not varies), self._fits.get((LINE.name, varies)))
            model = Model(self._scale, form, varies, self._error)
            self._fits[form.name, varies] = fit_model(model, self._sample, near)
        return self._fits[form.name, varies]


def _is_better(richer: Fitted, simpler: Fitted, design_effect: float) -> bool:
    held_out_gain = richer.held_out_score - simpler.held_out_score
    fitted_gain = simpler.loss - richer.loss
    added_parameters = len(richer.point) - len(simpler.point)
    needed_fitted_gain = stats.chi2.isf(_TEST_LEVEL, df=added_parameters) / 2
    inflation = design_effect * richer.tail_inflation
    fits_better = fitted_gain > inflation * needed_fitted_gain
    predicts_better = held_out_gain > inflation * _NEEDED_GAIN
    return bool(fits_better and predicts_better)


def _bends(fit: Fitted) -> bool:
    shape = fit.model.split(fit.point[None])["shape"]
    slopes = fit.model.form.slopes(shape)[0, _CELLS_OF_A_BEND]
    return bool(slopes.max() > _LEAST_BEND * slopes.min())


def _shows_error(fit: Fitted) -> bool:
    # The covariance is RᵀR for its root R, so a parameter's standard error is the length of its
    # column. The parameter "error" is on a log scale.
    log_error_stderr = np.linalg.norm(fit.model.split(fit.covariance_root)["error"])
    return bool(log_error_stderr < _MOST_LOG_ERROR_STDERR)
