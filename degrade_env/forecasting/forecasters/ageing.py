"""Forecasts from a curve of wear against age, which all the parts share.

Several forms of ageing are fitted, and each gets a share of the draws by its marginal likelihood
(Bayesian model averaging). A draw then has its own parameters, its own estimate of each part, and
its own departure from its form beyond the oldest age that was seen.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from degrade_env.fitting.life.estimation import Fitted, fit_model
from degrade_env.fitting.life.filtering import AGE, FASTER_AGE, NUDGE, Parameters
from degrade_env.fitting.life.forms import (
    AGES,
    BENT,
    CURVE,
    EXPONENTIAL,
    LINE,
    MIDDLES,
    POWER,
    Form,
)
from degrade_env.fitting.life.lives import Lives
from degrade_env.fitting.life.model import Model, scale_of
from degrade_env.fitting.life.selection import MOST_A_LIFE, MOST_READINGS
from degrade_env.forecasting.questions import Question
from degrade_env.model.wear.estimate import Estimate, draw_parts
from degrade_env.support.arrays import Flags, Floats, Integers


class _Candidate(NamedTuple):
    """With `hastens`, a part's factor speeds up its clock. `prior` is the candidate's chance."""

    form: Form
    hastens: bool
    prior: float


_CANDIDATES = (
    _Candidate(LINE, False, 0.5),
    _Candidate(POWER, False, 0.42),
    *(
        _Candidate(form, hastens, 0.01)
        for form in (EXPONENTIAL, BENT, CURVE)
        for hastens in (False, True)
    ),
)
# Beyond the oldest age seen, the slope is multiplied by (age / that age) to a normal power with
# this deviation. Where a log needs more than a power, the form is less sure to go on holding. A
# free curve also goes on bending by a share of its last bend.
_DEPARTURE = 0.4
_DEPARTURES = {LINE.name: 0.05, POWER.name: 0.05, CURVE.name: 0.6}
_BEND_ERROR = 0.5
_MOST_RISE = np.log(300)
# Laplace's approximation is poor for a short log, where Metropolis steps are cheap and mend it.
_MOST_STEPS = 120
_FEWEST_STEPS = 15
_WALKING_WORK = 3e4
_SETS_AT_ONCE = 2e6
_SETS_IN_A_TEST = 200
# The increments that it takes to show a new pace.
_AFTER_A_TURN = 3


@dataclass(frozen=True, eq=False)
class Futures:
    """Arrays have a row for each draw. Wear is in `unit`, and times count from the last reading.

    Attributes:
        ends: [draw, part], as the filter leaves them.
    """

    parameters: Parameters
    hastens: Flags
    ends: Floats
    unit: float


class Paths:
    """Some parts' futures in the slots where they are, as [draw, part]."""

    def __init__(
        self,
        futures: Futures,
        parts: Integers,
        slots: Integers,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self._draw = draw = (np.arange(count) * len(futures.hastens) // count)[:, None]
        self._futures = futures
        given = futures.parameters
        ends = np.moveaxis(futures.ends[draw, parts], -1, 0)
        self._age = ends[AGE]
        self._faster = ends[FASTER_AGE]
        self._speed = given.speeds[draw, slots]
        self._dispersion = given.dispersions[draw, slots]
        normals = rng.standard_normal((5, *self._age.shape))
        self._wear, self._factor = draw_parts(Estimate(*ends[:FASTER_AGE]), normals)
        self._noise, self._turn, gauge = normals[2:]
        self._gauge = given.errors[draw] * gauge

    def reading_after(self, time: Floats) -> Floats:
        return np.asarray(self._futures.unit * (self._wear_after(self._speed * time) + self._gauge))

    def time_until(self, level: Floats) -> Floats:
        """By bisection on the logarithm of the age to be gained; infinite beyond the last."""
        low, high = np.full((2, *self._age.shape), np.log([[[1e-6]], [[AGES[-1] / 2]]]))
        wanted = level / self._futures.unit
        never = (self._wear_after(np.exp(high)) < wanted) | (self._speed == 0)
        for _ in range(20):
            is_over = self._wear_after(np.exp(middle := (low + high) / 2)) >= wanted
            low, high = np.where(is_over, low, middle), np.where(is_over, middle, high)
        time = np.where(never, np.inf, np.exp(high) / self._speed.clip(1e-300))
        return np.where(self._wear >= wanted, 0.0, time)

    def _wear_after(self, lived: Floats) -> Floats:
        hastens = self._futures.hastens[self._draw]
        wanders = self._futures.parameters.wanders
        mean = self._gain(self._age, lived)
        faster = self._gain(self._faster, lived * (1 + NUDGE * hastens)) * (1 + NUDGE * ~hastens)
        # A random walk's mean over a stretch has a third of the variance of its end.
        turn = wanders[self._draw] * np.sqrt(np.minimum(lived, 3) / 3)
        factor = self._factor * np.exp(turn * self._turn)
        gain = np.maximum(
            mean + (factor - 1) * (faster - mean) / NUDGE, mean * factor**3 * (factor < 1)
        )
        noise = self._noise * self._factor * np.sqrt(self._dispersion * mean)
        return np.asarray(self._wear + gain + noise)

    def _gain(self, age: Floats, lived: Floats) -> Floats:
        curves = self._futures.parameters.curves
        ages = np.array([age, age + lived])
        cell = (np.searchsorted(AGES, ages, "right") - 1).clip(0, len(AGES) - 2)
        low, high = curves[self._draw, cell], curves[self._draw, cell + 1]
        wear = low + (high - low) * (ages - AGES[cell]) / np.diff(AGES)[cell]
        return np.asarray((wear[1] - wear[0]).clip(0))


class Ageing:
    """The forms of ageing, fitted to these lives, and `count` draws from all of them."""

    def __init__(
        self,
        lives: Lives,
        wears: Flags,
        error: float | None,
        count: int,
        seed: int,
        earlier: dict[int, Fitted] | None = None,
        is_straight: bool = False,
    ) -> None:
        self.wears = wears & (lives.rates > 0)
        self._error = error
        self._seed = seed
        # A part whose pace has changed goes by its new pace, as if it began another life.
        turns = np.flatnonzero(lives["turns"])
        turns = turns[lives.ends[lives.life[turns]] - turns >= _AFTER_A_TURN]
        turned = np.bincount(lives.life[turns], minlength=len(lives.ends))
        self.has_turned: Flags = turned > 0
        self._latest = np.arange(len(turned)) + turned.cumsum()
        lives = lives.broken_at(turns)
        self._last_slot = lives.slot[lives.ends]
        self._last_level = lives["level"][lives.ends]
        thinned = lives.thinned(MOST_A_LIFE)
        rng = np.random.default_rng(seed)
        fits = _fit_candidates(
            thinned.sample(MOST_READINGS), self.wears, error, earlier, is_straight
        )
        weights = softmax([fits[each].evidence + np.log(_CANDIDATES[each].prior) for each in fits])
        counts = np.diff(np.round(np.r_[0, weights.cumsum()] * count)).astype(int)
        self._fits = {each: fits[each] for each, n in zip(fits, counts, strict=True) if n}
        pieces = [
            _draw(found, thinned, n, rng)
            for found, n in zip(fits.values(), counts, strict=True)
            if n
        ]
        *parameters, hastens, ends = map(np.concatenate, zip(*pieces, strict=True))
        unit = next(iter(fits.values())).model.scale.unit
        self._futures = Futures(Parameters(*parameters), hastens, ends, unit)
        self.forms = dict.fromkeys((candidate.form.name for candidate in _CANDIDATES), 0.0)
        # Released programs may look this key up.
        self.forms["power and exponential"] = 0.0
        for each, weight in zip(fits, weights.tolist(), strict=True):
            self.forms[_CANDIDATES[each].form.name] += weight

    def refitted(self, lives: Lives, afresh: bool) -> "Ageing | None":
        if not (self.wears & (lives.rates > 0)).any():
            return None
        earlier = None if afresh else self._fits
        return Ageing(lives, self.wears, self._error, _SETS_IN_A_TEST, self._seed, earlier)

    def straightened(self, lives: Lives) -> "Ageing | None":
        """The line alone, for other readings of the same lives."""
        if not (lives.rates > 0)[self.wears].all():
            return None
        count = len(self._futures.hastens)
        return Ageing(lives, self.wears, self._error, count, self._seed, is_straight=True)

    def paths(self, lives: Integers, count: int, rng: np.random.Generator) -> Paths:
        lives = self._latest[lives]
        return Paths(self._futures, lives, self._last_slot[lives], count, rng)

    def age_over_oldest(self, lives: Integers, waits: Floats, in_slot: bool = False) -> Floats:
        """By life, its median age after this time, over the oldest in the log or in its slot."""
        lives = self._latest[lives]
        futures = self._futures
        slots = self._last_slot[lives]
        ages = np.median(futures.ends[:, :, AGE], axis=0)
        oldest = np.full(len(self.wears), 1e-300 if in_slot else ages.max())
        np.maximum.at(oldest, self._last_slot, ages)
        speeds = np.median(futures.parameters.speeds, axis=0)
        return np.asarray(
            (ages[lives] + speeds[slots] * waits.clip(0, 1e100)) / oldest[slots].clip(1e-9)
        )

    def draws(self, question: Question, count: int, rng: np.random.Generator) -> Floats:
        paths = self.paths(question.lives, count, rng)
        if question.is_limit:
            return paths.time_until(question.amounts)
        last_level = self._last_level[self._latest[question.lives]]
        return np.asarray(paths.reading_after(question.amounts) - last_level)


def _fit_candidates(
    lives: Lives,
    wears: Flags,
    error: float | None,
    earlier: dict[int, Fitted] | None,
    is_straight: bool,
) -> dict[int, Fitted]:
    """By their numbers. Given `earlier` fits to much the same lives, only those are refitted."""
    scale = scale_of(lives, wears & (lives.rates > 0))
    if earlier:
        return {
            each: fit_model(replace(found.model, scale=scale), lives, found, found.redundancy)
            for each, found in earlier.items()
        }
    fits: list[Fitted] = []
    # Two readings of a part show no bend, so a richer form would only repeat its prior.
    candidates = _CANDIDATES if np.bincount(lives.life).max() > 2 else _CANDIDATES[:2]
    for form, hastens, _ in candidates[:1] if is_straight else candidates:
        near = fits[-1 if hastens else 0] if fits else None
        fits.append(fit_model(Model(scale, form, True, error, True, hastens), lives, near))
    if (redundancy := min(found.seen_redundancy for found in fits)) > 1:
        fits = [fit_model(found.model, lives, found, redundancy) for found in fits]
    return dict(enumerate(fits))


def _draw(
    found: Fitted, lives: Lives, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    model = found.model
    points = _walked(found, found.draws(count, rng), rng)
    batches = np.array_split(points, 1 + int(count * len(lives.slot) / _SETS_AT_ONCE))
    ends = np.concatenate([model.filtered(lives, batch).ends for batch in batches])
    oldest = ends[:, :, AGE].max(axis=1)
    given = model.parameters(points, lives.gauge_step, len(MIDDLES))
    slopes = np.diff(given.curves) / np.diff(AGES)
    power = rng.normal(0, _DEPARTURES.get(model.form.name, _DEPARTURE), count)
    if model.form == CURVE:
        early, late = np.log(slopes[:, np.searchsorted(MIDDLES, [0.75, 1.0])].clip(1e-300)).T
        power += rng.random(count) * (late - early) / np.log(1 / 0.75)
    beyond = np.log(MIDDLES / oldest[:, None]).clip(0)
    logs = np.log(slopes.clip(1e-300))
    last = logs[np.arange(count), np.searchsorted(MIDDLES[:-1], oldest), None]
    if model.form == EXPONENTIAL:
        # It rises or falls so steeply that the form's error is a share of its own bend.
        logs += (rng.lognormal(0, _BEND_ERROR, (count, 1)) - 1) * (logs - last) * (beyond > 0)
    logs = np.where(beyond > 0, np.minimum(logs + power[:, None] * beyond, last + _MOST_RISE), logs)
    wear = np.cumsum(np.exp(logs) * np.diff(AGES), axis=1)
    given = given._replace(curves=np.pad(wear, [(0, 0), (1, 0)]))
    return *given, np.full(count, model.hastens), ends


def _walked(found: Fitted, points: Floats, rng: np.random.Generator) -> Floats:
    steps = min(_MOST_STEPS, int(_WALKING_WORK / (len(found.lives.slot) + len(AGES))))
    if steps < _FEWEST_STEPS:
        return points
    losses = found.losses_at(points)
    for step in range(steps):
        # Crank–Nicolson proposals, which keep to Laplace's approximation where that is right.
        stride = (1.0, 0.5, 0.25)[step % 3]
        offsets = np.sqrt(1 - stride**2) * (points - found.point)
        tried = found.point + offsets + stride * (found.draws(len(points), rng) - found.point)
        new = found.losses_at(tried)
        old_size, new_size = (
            (np.linalg.solve(found.root.T, (p - found.point).T) ** 2).sum(axis=0) / 2
            for p in (points, tried)
        )
        with np.errstate(invalid="ignore"):
            taken = rng.exponential(size=len(points)) > (new - new_size) - (losses - old_size)
        points = np.where(taken[:, None], tried, points)
        losses = np.where(taken, new, losses)
    return points
