"""Draws of one fitted model of ageing, with curves that go on beyond the ages in the log.

The draws start from Laplace's normal approximation to the posterior. That is poor for a short log,
where Metropolis steps are cheap and correct it. A *point* θ is a vector of the model's parameters.
The proposals are preconditioned Crank–Nicolson ones:

    θ′ = mode + √(1 − β²) (θ − mode) + β ξ,  with ξ from the approximation about 0.

Such proposals leave the approximation unchanged. So a step is accepted or refused by the excess of
the true loss, which is minus the log posterior density, over the approximation's.

No log shows that a form goes on holding. So beyond the oldest age T, each draw's slope at the age t
is multiplied by (t / T)^d, with a normal departure d. Curves are tabulated at the `AGES`, among
which 1 is about the oldest in the log. A cell is the stretch between two of them.

A *form* is a family of ageing curves Λ. The slope Λ′ is constant for `LINE`, and in proportion to
t^(p − 1) for `POWER`, to exp(bt) for `EXPONENTIAL` and to t^(p − 1) (1 + 4t)^b for `TWO_POWERS`.
`CURVE` is free: its log slope is a broken line.
"""

import numpy as np

from degrade_env.fitting.life.estimation import Fitted
from degrade_env.fitting.life.filtering import AGE
from degrade_env.fitting.life.forms import (
    AGES,
    CELL_MIDDLES,
    CELL_WIDTHS,
    CURVE,
    EXPONENTIAL,
    LINE,
    POWER,
    TWO_POWERS,
    AgeingForm,
)
from degrade_env.fitting.life.lives import Lives
from degrade_env.forecasting.forecasters.paths import ModelDraws
from degrade_env.support.arrays import Floats

# The departures are round numbers by judgement, and benchmarks/forecasts.py scores them.
# Larger ones give intervals that hold more often, and are wider.
# The standard deviation of d. Where a log needs more than a power, its form is less sure to hold.
_DEPARTURE_DEVIATIONS = {
    LINE.name: 0.05,
    POWER.name: 0.05,
    EXPONENTIAL.name: 0.4,
    TWO_POWERS.name: 0.4,
    CURVE.name: 0.6,
}
# A free curve's *bend* is the power of age that would give its change of slope between these ages.
# A share of the bend, uniform from 0 to 1, is added to d.
_AGES_OF_THE_LAST_BEND = (0.75, 1.0)
# An exponential outgrows (t / T)^d, which alone would leave it too sure. So beyond T, the rise in
# its log slope is also multiplied by a lognormal, whose logarithm has this standard deviation.
_EXPONENTIAL_BEND_DEVIATION = 0.5
# No slope rises to more than 300 times the last one seen.
_MOST_LOG_RISE = np.log(300)

# Limits on the Metropolis steps, by judgement: more are nearer the posterior, and slower.
# The work is steps × (readings + tabulated ages).
_METROPOLIS_WORK = 3e4
_MOST_STEPS = 120
# If the work allows fewer steps than this, the log is long enough to need none.
_FEWEST_STEPS = 15
# The values of β, which are taken in turn.
_STRIDES = (1.0, 0.5, 0.25)
# To bound the memory, one run of the filter has at most about this many draws times readings.
_MOST_FILTERED_AT_ONCE = 2e6


def draw_model(fit: Fitted, lives: Lives, count: int, rng: np.random.Generator) -> ModelDraws:
    """`count` draws of a fit, each with the filter's estimate at the end of each of these lives.

    `fit.lives`, to which the model was fitted, may be only a sample of `lives`. In both, `slot` has
    an entry for each reading.
    """
    model = fit.model
    points = _metropolis(fit, fit.draws(count, rng), rng)
    batches = np.array_split(points, 1 + int(count * len(lives.slot) / _MOST_FILTERED_AT_ONCE))
    # The estimates are [draw, life, field], and `AGE` is the index of one field.
    ends = np.concatenate([model.filtered(lives, batch).ends for batch in batches])
    # The curves are asked for in all the cells, not just in those that a fit needs.
    parameters = model.parameters(points, lives.gauge_step, len(CELL_MIDDLES))
    oldest = ends[:, :, AGE].max(axis=1)
    curves = _with_departures(parameters.curves, model.form, oldest, rng)
    # Whether a part's factor f speeds up its ageing, as in Λ(f t), and does not give f Λ(t).
    hastens = np.full(count, model.hastens)
    return ModelDraws(parameters._replace(curves=curves), hastens, ends, model.scale.unit)


def _with_departures(
    curves: Floats, form: AgeingForm, oldest: Floats, rng: np.random.Generator
) -> Floats:
    """The curves, as [draw, age], each of which departs from its form beyond its `oldest` age."""
    count = len(curves)
    log_slopes = np.log((np.diff(curves) / CELL_WIDTHS).clip(1e-300))
    departures = rng.normal(0, _DEPARTURE_DEVIATIONS[form.name], count)
    if form == CURVE:
        early_age, late_age = _AGES_OF_THE_LAST_BEND
        early, late = log_slopes[:, np.searchsorted(CELL_MIDDLES, _AGES_OF_THE_LAST_BEND)].T
        departures += rng.random(count) * (late - early) / np.log(late_age / early_age)

    log_age_ratio = np.log(CELL_MIDDLES / oldest[:, None]).clip(0)
    is_beyond = log_age_ratio > 0
    last_cell = np.searchsorted(CELL_MIDDLES[:-1], oldest)
    last_log_slope = log_slopes[np.arange(count), last_cell, None]
    departed = log_slopes
    if form == EXPONENTIAL:
        bend_error = rng.lognormal(0, _EXPONENTIAL_BEND_DEVIATION, (count, 1)) - 1
        departed = departed + bend_error * (log_slopes - last_log_slope)
    departed = departed + departures[:, None] * log_age_ratio
    departed = np.minimum(departed, last_log_slope + _MOST_LOG_RISE)
    slopes = np.exp(np.where(is_beyond, departed, log_slopes))
    return np.pad(np.cumsum(slopes * CELL_WIDTHS, axis=1), [(0, 0), (1, 0)])


def _metropolis(fit: Fitted, points: Floats, rng: np.random.Generator) -> Floats:
    """The points after some steps, of one Markov chain each."""
    steps = min(_MOST_STEPS, int(_METROPOLIS_WORK / (len(fit.lives.slot) + len(AGES))))
    if steps < _FEWEST_STEPS:
        return points
    mode = fit.point

    def approximate_losses(points: Floats) -> Floats:
        # The approximation's covariance is RᵀR, where R is the `covariance_root`.
        standardised = np.linalg.solve(fit.covariance_root.T, (points - mode).T)
        return np.asarray((standardised**2).sum(axis=0) / 2)

    losses = fit.losses_at(points)
    for step in range(steps):
        stride = _STRIDES[step % len(_STRIDES)]
        kept_offsets = np.sqrt(1 - stride**2) * (points - mode)
        proposals = mode + kept_offsets + stride * (fit.draws(len(points), rng) - mode)
        proposed_losses = fit.losses_at(proposals)
        # An impossible point has an infinite loss, and two of those have no difference.
        with np.errstate(invalid="ignore"):
            excess = losses - approximate_losses(points)
            proposed_excess = proposed_losses - approximate_losses(proposals)
            # An exponential draw is −log U, so this is Metropolis's usual rule.
            is_accepted = rng.exponential(size=len(points)) > proposed_excess - excess
        points = np.where(is_accepted[:, None], proposals, points)
        losses = np.where(is_accepted, proposed_losses, losses)
    return points
