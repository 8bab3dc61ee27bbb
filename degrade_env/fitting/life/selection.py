"""Choosing the simplest model of ageing and variation that a log's readings call for."""

import dataclasses
from typing import NamedTuple

import numpy as np

from degrade_env.fitting.laws import AUTO
from degrade_env.fitting.life.estimation import Fitted, fit_model
from degrade_env.fitting.life.forms import CURVE, LINE, POWER, Form
from degrade_env.fitting.life.lives import Lives
from degrade_env.fitting.life.model import Model, scale_of
from degrade_env.support.arrays import Flags

FORMS = {form.name: form for form in (LINE, POWER, CURVE)}
# More readings than these add time, and nothing that a decision would feel. Fewer will do to
# choose a model.
MOST_A_LIFE = 100
MOST_READINGS = 12_000
_TO_CHOOSE = 4_000
MOST_SLOTS = 200
# The log-likelihood that a richer model must gain on held-out readings, and on all.
_GAIN = 3.5
# A curve has a dozen parameters. It takes this many increments to tell one from a single odd part.
_ENOUGH_FOR_A_CURVE = 50
# With fewer than both of these, one hard trip passes for ageing, and a system would extrapolate it.
_ENOUGH_INCREMENTS = 20
_ENOUGH_VISITS = 5
# A long log can prove differences that are too small to matter.
_LEAST_VARIATION = 0.02
_LEAST_BEND = 1.2
# An estimated error is kept if its logarithm is known this well.
_ERROR_IS_SHOWN = 0.3
# Set on simulated logs, so that their intervals hold.
_WORN_DOUBT = 4.0


class Selection(NamedTuple):
    """
    Attributes:
        chosen: the model to use.
        best: the one that the log calls for, whatever was asked.
        general: a power with variation. Its intervals say how much of either could hide.
    """

    chosen: Fitted
    best: Fitted
    general: Fitted


def select(lives: Lives, wears: Flags, ageing: str, error: float | None) -> Selection:
    whole = lives.thinned(MOST_A_LIFE).sample(MOST_READINGS)
    lives = whole.sample(_TO_CHOOSE)
    wears = wears & (lives.rates > 0)
    scale = scale_of(lives, wears)
    followed = (np.bincount(lives.life) > 2).sum()
    # One increment cannot tell a factor from noise, nor one part from its slot's rate.
    may_vary = bool(followed > wears.sum() + (wears.sum() > 1))
    fits: dict[tuple[str, bool], Fitted] = {}

    def fitted(form: Form, varies: bool) -> Fitted:
        if (form.name, varies) not in fits:
            near = fits.get((form.name, not varies)) or fits.get((LINE.name, varies))
            fits[form.name, varies] = fit_model(Model(scale, form, varies, error), lives, near)
        return fits[form.name, varies]

    forms = [LINE, POWER] + [CURVE] * int((~lives.starts).sum() >= _ENOUGH_FOR_A_CURVE)
    redundancy = min(fitted(form, may_vary).seen_redundancy for form in forms)

    def gains(richer: Fitted, simpler: Fitted, needed: float) -> bool:
        held_out = richer.held_out_score - simpler.held_out_score
        return min(held_out, simpler.loss - richer.loss) > needed * richer.heavy_tails

    best = LINE
    increments = lives["visit"][~lives.starts]
    shows_bends = len(increments) >= _ENOUGH_INCREMENTS or len(set(increments)) >= _ENOUGH_VISITS
    for form in forms[1:] if shows_bends else ():
        richer = fitted(form, may_vary)
        if gains(richer, fitted(best, may_vary), _GAIN * redundancy) and _bends(richer):
            best = form

    def finished(form: Form) -> Fitted:
        varying = fitted(form, may_vary)
        needed = _GAIN * min(redundancy, wears.sum())
        is_large = varying.model.parameters(varying.point[None]).variations[0] > _LEAST_VARIATION
        found = fitted(form, bool(is_large) and gains(varying, fitted(form, False), needed))
        if error is None and not _shows_error(found):
            found = fit_model(dataclasses.replace(found.model, error=0.0), lives, found)
        if len(whole.life) > len(lives.life):
            found = fit_model(found.model, whole, found)
        # The filter takes the age of a part that was first seen worn as surer than it is.
        worn = (lives["wear"][lives.starts] > 0).mean() * (form != LINE)
        doubt = min(redundancy, wears.sum()) * (1 + _WORN_DOUBT * worn)
        return dataclasses.replace(found, redundancy=doubt)

    wanted = finished(best)
    general = dataclasses.replace(fitted(POWER, may_vary), redundancy=wanted.redundancy)
    return Selection(
        wanted if ageing in (AUTO, best.name) else finished(FORMS[ageing]), wanted, general
    )


def with_likelier_starts(lives: Lives, wears: Flags, error: float | None) -> Lives:
    """A little wear at first sight is the scatter of new parts, or age. The likelihood decides.

    It matters where wear starts slowly, since a little of it then takes much of a life.
    """
    as_new = lives.nearly_new_as_new()
    if np.array_equal(as_new["wear"][lives.starts], lives["wear"][lives.starts]):
        return lives
    samples = [each.thinned(MOST_A_LIFE).sample(_TO_CHOOSE // 2) for each in (as_new, lives)]
    model = Model(scale_of(samples[0], wears & (samples[0].rates > 0)), POWER, True, error)
    first = fit_model(model, samples[0])
    return lives if fit_model(model, samples[1], first).loss < first.loss - _GAIN else as_new


def _bends(found: Fitted) -> bool:
    slopes = found.model.form.slopes(found.model.split(found.point[None])["shape"])[0, 20:97]
    return bool(slopes.max() > _LEAST_BEND * slopes.min())


def _shows_error(found: Fitted) -> bool:
    return bool(np.linalg.norm(found.model.split(found.root)["error"]) < _ERROR_IS_SHOWN)
