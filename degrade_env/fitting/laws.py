"""Fitting one law of wear to every slot, and comparing the laws by Akaike's criterion (AIC).

Wiener's law (`DEFAULT_LAW`) is always fitted first: by `exact_wiener` if readings are exact, and
else by restricted maximum likelihood. Its fit starts the search for each *law of growth*
(`only_grows`), which has the same mean and variance, but under which the true wear never falls.

A `Chain` holds each increment's `slot`, `wear`, `duration` and `residual` (wear − rate × duration).
By slot, it has their `counts`, and the `rate` and volatility (`scatter`) if readings are exact.
A `table` of estimates has a row for each slot, and its columns `_low` and `_high` are the ends of
95% intervals. `ERROR_COLUMNS` are the reading error and the ends of its interval.
"""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from degrade_env.fitting.chain import Chain
from degrade_env.fitting.densities import normal_scores
from degrade_env.fitting.estimates import (
    ERROR_COLUMNS,
    Estimates,
    exact_wiener,
    side_by_side,
    student_factor,
    volatility_interval,
)
from degrade_env.fitting.growth import fit_growth, sample_of
from degrade_env.fitting.noisy_wiener import RestrictedLikelihood
from degrade_env.model.laws import DEFAULT_LAW, LAWS
from degrade_env.support.arrays import Flags, Floats
from degrade_env.support.checks import InputError

AUTO = "auto"
# The laws of growth are skewed to the right. Unless the user asks for them, they are tried only if
# a test at this usual significance level finds that the increments are too.
_SKEW_LEVEL = 0.05
# The level in a long log, where a law that fits far better leaves no doubt of the skew.
_SKEW_LEVEL_IF_LONG = 0.005
# The increments of a long log. By judgement, to save the time of fits that would find nothing.
_LONG_LOG = 500
# SciPy's test of skewness needs this many.
_FEWEST_FOR_SKEW = 8
# A law of growth is slow to fit to readings that fall. Unless the user asked for it, it gets this
# many increments, which by judgement are enough to warn that it fits better than Wiener's.
_SAMPLE_FOR_A_WARNING = 500


@dataclass(frozen=True)
class Instrument:
    """What is known of the readings.

    Attributes:
        error: the standard deviation of a reading, or None if it is to be estimated.
        step: the gauge's resolution, to which readings are rounded.
        design_effect: how many times over correlated slots repeat the same evidence.
    """

    error: float | None
    step: float
    design_effect: float = 1.0


class FittedLaw(NamedTuple):
    """A law's name, its `table` with a row for each slot, and the `comparison` of all tried."""

    name: str
    table: pd.DataFrame
    comparison: pd.DataFrame


def fit_law(
    chain: Chain, law: str, instrument: Instrument, has_recoveries: bool, compare_as: str | None
) -> FittedLaw:
    """The fit of a law, or with `AUTO` that of the best one.

    `has_recoveries` says that some part truly got better between two readings, and was not renewed.

    `compare_as` is the law that the user asked for, which an earlier fit may have settled as `law`.
    It says which other laws go into the comparison. With `AUTO` all do. With Wiener's law they do
    only if the increments are skewed to the right. With any other, or None, none does.
    """
    only_grows = law in LAWS and LAWS[law].only_grows
    # A part's real recoveries would pass for a reading error, so none is estimated. A law of growth
    # still needs one, since it has no other way to explain a fall.
    if has_recoveries and instrument.error is None and not only_grows:
        instrument = dataclasses.replace(instrument, error=0.0)
    # A slot without wear or without scatter says nothing of the law, and its readings are often
    # copied rather than taken, so it says nothing of the gauge either.
    is_informative = ~idle_slots(chain) & (chain.scatter > 0)
    if not is_informative.any():
        error = 0.0 if instrument.error is None else instrument.error
        table = exact_wiener(chain).table.assign(**dict.fromkeys(ERROR_COLUMNS, error))
        return FittedLaw(DEFAULT_LAW if law == AUTO else law, table, _comparison({}, increments=0))

    informative = chain.where(is_informative[chain.slot])
    candidates, sample = _laws_to_compare(informative, law, compare_as)
    fits = _fit_laws(sample, candidates, instrument, law)
    comparison = _comparison(fits, len(sample.wear))
    if law == AUTO:
        law = comparison["law"].iloc[0]
    # The laws were compared on a sample, so the chosen one is now fitted to all the increments.
    if sample is not informative:
        fits = _fit_laws(informative, [law], instrument, law)
    return FittedLaw(law, _with_other_slots(fits[law].table, chain, is_informative), comparison)


def idle_slots(chain: Chain) -> Flags:
    """Which slots show no wear beyond their noise."""
    may_be_zero = exact_wiener(chain)["rate_low"] <= 0
    has_falls = chain.sum_by_slot(np.minimum(chain.wear, 0)) < 0
    # Rare large gains, or a gauge's noise, widen the rate's interval although the wear is plain. So
    # a slot must also have falls, and the interval must include 0 with a reading error estimated.
    is_idle = may_be_zero & has_falls & (chain.rate > 0) & (chain.scatter > 0)
    for slot in np.flatnonzero(is_idle):
        with_error = RestrictedLikelihood(chain.where(chain.slot == slot)).estimates(
            given_error=None
        )
        is_idle[slot] = with_error["rate_low"][0] <= 0
    return np.asarray(is_idle | (chain.rate <= 0))


def above_rounding(table: pd.DataFrame, chain: Chain, gauge_step: float) -> pd.DataFrame:
    """The estimates, with intervals no narrower than a gauge that reads in such steps allows.

    Rounded increments may be all alike by chance, and then show no scatter at all.
    """
    # This is the standard deviation of a uniform rounding error. An increment has two such errors,
    # as has the total wear of a path, which is where each 2 below comes from.
    rounding = gauge_step / np.sqrt(12)
    variance = table["volatility"] ** 2 * chain.mean_duration + 2 * table["reading_error"] ** 2
    is_too_smooth = (variance < 2 * rounding**2) & (table["rate"] > 0)
    if not is_too_smooth.any():
        return table
    least_volatility = rounding * np.sqrt(2 / chain.mean_duration)
    _, least_volatility_high = volatility_interval(least_volatility, chain.counts)
    # The rate is the total wear over the total time, and is taken to have just two such errors.
    least_stderr = rounding * np.sqrt(2) / chain.sum_by_slot(chain.duration)
    stderr = np.fmax(table["rate_stderr"], least_stderr)
    # The factor is the 97.5% point of Student's t.
    half_width = student_factor(chain) * stderr
    floored = table.assign(
        rate_stderr=stderr,
        rate_low=np.fmin(table["rate_low"], table["rate"] - half_width),
        rate_high=np.fmax(table["rate_high"], table["rate"] + half_width),
        # Without a reading error, the volatility has to stand for the rounding.
        volatility=table["volatility"].where(table["reading_error"] > 0, least_volatility),
        volatility_high=np.fmax(table["volatility_high"], least_volatility_high),
        reading_error_high=np.fmax(table["reading_error_high"], rounding),
    )
    return floored.where(is_too_smooth, table, axis=0)


def standardised_residuals(chain: Chain) -> Floats:
    """Each increment's residual over its standard deviation, or 0 in a slot without scatter."""
    deviation = chain.scatter[chain.slot] * np.sqrt(chain.duration)
    return chain.residual / np.where(deviation > 0, deviation, np.inf)


def scores_under(law: str, chain: Chain, table: pd.DataFrame) -> tuple[Floats, Floats]:
    """Each increment's normal score, and the share of each slot's variance that is the wear's.

    The rest of the variance is reading error. A score is under the law with that error added.
    """

    def by_increment(column: str) -> Floats:
        return np.asarray(table[column].to_numpy()[chain.slot])

    mean = by_increment("rate") * chain.duration
    deviation = by_increment("volatility") * np.sqrt(chain.duration)
    # `ends_read` is 2, or 1 for an increment from a new part's nominal level, which has no error.
    noise = by_increment("reading_error") * np.sqrt(chain.ends_read)
    # An infinite standard deviation gives the score 0 to a slot without volatility.
    total_deviation = np.where(deviation > 0, np.hypot(deviation, noise), np.inf)
    scores = (chain.wear - mean) / total_deviation
    if LAWS[law].only_grows:
        wears = (deviation > 0) & (by_increment("rate_low") > 0)
        scores[wears] = normal_scores(
            LAWS[law], chain.wear[wears], mean[wears], deviation[wears], noise[wears]
        )
    wear_shares = chain.sum_by_slot((deviation / total_deviation) ** 2) / chain.counts
    return scores, wear_shares


def _laws_to_compare(chain: Chain, law: str, compare_as: str | None) -> tuple[list[str], Chain]:
    """The laws to fit, and the increments on which to compare them."""
    # This keeps the first increments of each slot, since a law of growth is slow to fit.
    sample = sample_of(chain)
    if compare_as == AUTO:
        return list(LAWS), sample
    if compare_as != DEFAULT_LAW or not _is_skewed_right(sample):
        return [law], sample
    if len(chain.wear) > _SAMPLE_FOR_A_WARNING and sample.wear.min() <= 0:
        # `head` keeps so many increments of each slot.
        sample = chain.head(max(_FEWEST_FOR_SKEW, _SAMPLE_FOR_A_WARNING // chain.slot_count))
    return list(LAWS), sample


def _is_skewed_right(chain: Chain) -> bool:
    if len(chain.wear) < _FEWEST_FOR_SKEW:
        return False
    level = _SKEW_LEVEL if len(chain.wear) < _LONG_LOG else _SKEW_LEVEL_IF_LONG
    return bool(stats.skewtest(standardised_residuals(chain), alternative="greater").pvalue < level)


def _fit_laws(
    chain: Chain, laws: list[str], instrument: Instrument, required: str
) -> dict[str, Estimates]:
    """Each law's fit, by its name. One that cannot explain the log is left out, unless required."""
    groups = _wiener_by_gauge(chain, instrument)
    fits = {}
    for law in laws:
        try:
            # The groups' tables are joined, and their log-likelihoods and parameters add up.
            fits[law] = side_by_side(
                [_from_wiener(law, group, wiener, instrument) for group, wiener in groups]
            )
        except InputError:
            if law == required:
                raise
    return fits


def _wiener_by_gauge(chain: Chain, instrument: Instrument) -> list[tuple[Chain, Estimates]]:
    """Groups of slots that share a reading error, each with Wiener's fit.

    All are one group, unless a likelihood-ratio test finds that each needs an error of its own.
    """
    if instrument.error == 0:
        return [(chain, exact_wiener(chain))]
    likelihood = RestrictedLikelihood(chain)
    if instrument.error is None and likelihood.errors_differ():
        slots = [chain.where(chain.slot == slot) for slot in range(chain.slot_count)]
        return [(slot, RestrictedLikelihood(slot).estimates(given_error=None)) for slot in slots]
    return [(chain, likelihood.estimates(instrument.error, instrument.design_effect))]


def _from_wiener(law: str, chain: Chain, wiener: Estimates, instrument: Instrument) -> Estimates:
    if not LAWS[law].only_grows:
        return wiener
    # The search is over the log of the rate, so it needs a positive one to start from.
    positive_rate = np.where(wiener["rate"] > 0, wiener["rate"], chain.rate)
    start = dataclasses.replace(wiener, table=wiener.table.assign(rate=positive_rate))
    return fit_growth(LAWS[law], chain, start, instrument.error, instrument.step)


def _with_other_slots(fitted: pd.DataFrame, chain: Chain, is_fitted: Flags) -> pd.DataFrame:
    """A row for every slot. Slots not `fitted` get Wiener's estimates, at the median error."""
    table = exact_wiener(chain).table
    table[ERROR_COLUMNS] = fitted[ERROR_COLUMNS].median().to_numpy()
    # The two readings' errors are taken out of the variance in a unit of time.
    gauge_variance = 2 * table["reading_error"] ** 2 / chain.mean_duration
    for column in ("volatility", "volatility_low", "volatility_high"):
        table[column] = np.sqrt((table[column] ** 2 - gauge_variance).clip(lower=0))
    table.loc[is_fitted] = fitted.set_axis(np.flatnonzero(is_fitted))
    return table


def _comparison(fits: dict[str, Estimates], increments: int) -> pd.DataFrame:
    """A row for each law, the best first."""
    rows = [
        (law, increments, fit.log_likelihood, fit.parameters, fit.aic) for law, fit in fits.items()
    ]
    columns = ["law", "increments", "log_likelihood", "parameters", "aic"]
    return pd.DataFrame(rows, columns=columns).sort_values("aic", ignore_index=True)
