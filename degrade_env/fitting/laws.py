"""Fitting one law to every slot, and comparing the laws."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from degrade_env.fitting.chain import Chain
from degrade_env.fitting.densities import normal_scores
from degrade_env.fitting.estimates import Estimates, exact_wiener, side_by_side, student
from degrade_env.fitting.growth import fit_growth, sample_of
from degrade_env.fitting.noisy_wiener import Likelihood
from degrade_env.model.laws import DEFAULT_LAW, LAWS
from degrade_env.support.arrays import Flags, Floats
from degrade_env.support.checks import InputError

AUTO = "auto"
# The other laws lean to the right. Unasked, they are tried only if the increments seem to, at
# these levels: in a long log, a law that fits far better leaves no doubt of that.
_LEANING = 0.05
_LEANING_IF_LONG = 0.005
_LONG = 500
_FEWEST_FOR_SKEW = 8
# A law of growth is slow to fit to readings that fall. Unasked, it gets this many increments.
_FOR_A_WARNING = 500


@dataclass(frozen=True)
class Instrument:
    """What is known of the readings: a given error, the gauge's step, and `redundancy`."""

    error: float | None
    step: float
    redundancy: float = 1.0


def above_rounding(table: pd.DataFrame, chain: Chain, step: float) -> pd.DataFrame:
    """The estimates, with intervals no narrower than a gauge that reads in such steps allows.

    Rounded increments may be all alike by chance, and then show no scatter at all.
    """
    rounding = step / np.sqrt(12)
    count = chain.counts
    variance = table["volatility"] ** 2 * chain.usual_duration + 2 * table["reading_error"] ** 2
    is_hidden = (variance < 2 * rounding**2) & (table["rate"] > 0)
    if not is_hidden.any():
        return table
    volatility = rounding * np.sqrt(2 / chain.usual_duration)
    stderr = np.fmax(table["rate_stderr"], rounding * np.sqrt(2) / chain.total(chain.duration))
    high = volatility * np.sqrt(count / stats.chi2.ppf(0.025, count - 1))
    floored = table.assign(
        rate_stderr=stderr,
        rate_low=np.fmin(table["rate_low"], table["rate"] - student(chain) * stderr),
        rate_high=np.fmax(table["rate_high"], table["rate"] + student(chain) * stderr),
        # Without a reading error of its own, the volatility has to stand for the rounding.
        volatility=table["volatility"].where(table["reading_error"] > 0, volatility),
        volatility_high=np.fmax(table["volatility_high"], high),
        reading_error_high=np.fmax(table["reading_error_high"], rounding),
    )
    return floored.where(is_hidden, table, axis=0)


def fit_law(
    chain: Chain, law: str, instrument: Instrument, steady: bool, rivals: str | None
) -> tuple[str, pd.DataFrame, pd.DataFrame]:
    """The law, its row for each slot, and a row for each law that was tried, the best first.

    Wear that is not `steady` has recoveries, which would pass for a reading error. Other laws are
    tried as they would be if `rivals` were the law asked for, and with None not at all.
    """
    if not steady and instrument.error is None and not (law in LAWS and LAWS[law].only_grows):
        instrument = dataclasses.replace(instrument, error=0.0)
    table = exact_wiener(chain).table
    usual_duration = chain.usual_duration
    # A slot without wear or without scatter says nothing of the law, and its readings are often
    # copied rather than taken, so it says nothing of the gauge either.
    telling = ~idle_slots(chain) & (chain.scatter > 0)
    if not telling.any():
        law = DEFAULT_LAW if law == AUTO else law
        error = instrument.error or 0.0
        table = table.assign(reading_error=error, reading_error_low=error, reading_error_high=error)
        return law, table, _comparison({}, 0)
    chain = chain.where(telling[chain.slot])
    sample = sample_of(chain)
    tried = list(LAWS) if rivals == AUTO or (rivals == DEFAULT_LAW and _leans(sample)) else [law]
    if (
        rivals == DEFAULT_LAW
        and len(tried) > 1
        and len(chain.wear) > _FOR_A_WARNING
        and sample.wear.min() <= 0
    ):
        sample = chain.head(max(_FEWEST_FOR_SKEW, _FOR_A_WARNING // len(chain.counts)))
    fits = _fit_each(sample, tried, instrument, law)
    comparison = _comparison(fits, len(sample.wear))
    law = comparison["law"].iloc[0] if law == AUTO else law
    fitted = (fits if sample is chain else _fit_each(chain, [law], instrument, law))[law].table
    errors = ["reading_error", "reading_error_low", "reading_error_high"]
    table[errors] = fitted[errors].median().to_numpy()
    of_gauge = 2 * table["reading_error"] ** 2 / usual_duration
    for column in ("volatility", "volatility_low", "volatility_high"):
        table[column] = np.sqrt((table[column] ** 2 - of_gauge).clip(lower=0))
    table.loc[telling] = fitted.set_axis(np.flatnonzero(telling))
    return law, table, comparison


def idle_slots(chain: Chain) -> Flags:
    """Those that show no wear beyond their noise."""
    unsure = exact_wiener(chain)["rate_low"] <= 0
    falls = chain.total(np.minimum(chain.wear, 0))
    # Rare large gains, or a gauge's noise, widen that interval although the wear is plain.
    candidates = unsure & (falls < 0) & (chain.rate > 0) & (chain.scatter > 0)
    for slot in np.flatnonzero(candidates):
        alone = Likelihood(chain.where(chain.slot == slot)).estimates(None)
        candidates[slot] = alone["rate_low"][0] <= 0
    return np.asarray(candidates | (chain.rate <= 0))


def plain_scores(chain: Chain) -> Floats:
    deviation = chain.scatter[chain.slot] * np.sqrt(chain.duration)
    return chain.residual / np.where(deviation > 0, deviation, np.inf)


def scores_under(law: str, chain: Chain, table: pd.DataFrame) -> tuple[Floats, Floats]:
    """Each increment as a standard normal, and the share of each slot's variance that is wear's."""
    rate, volatility, error = (
        table[column].to_numpy()[chain.slot] for column in ("rate", "volatility", "reading_error")
    )
    mean = rate * chain.duration
    deviation = volatility * np.sqrt(chain.duration)
    noise = error * np.sqrt(chain.readings)
    total = np.where(deviation > 0, np.hypot(deviation, noise), np.inf)
    scores = (chain.wear - mean) / total
    if LAWS[law].only_grows:
        rows = (deviation > 0) & (table["rate_low"].to_numpy() > 0)[chain.slot]
        columns = (column[rows] for column in (chain.wear, mean, deviation, noise))
        scores[rows] = normal_scores(LAWS[law], *columns)
    return scores, chain.total((deviation / total) ** 2) / chain.counts


def _fit_each(
    chain: Chain, laws: list[str], instrument: Instrument, wanted: str
) -> dict[str, Estimates]:
    if instrument.error == 0:
        parts = [(chain, exact_wiener(chain))]
    elif (shared := Likelihood(chain)) and instrument.error is None and shared.errors_differ():
        slots = (chain.where(chain.slot == slot) for slot in range(len(chain.counts)))
        parts = [(slot, Likelihood(slot).estimates(None)) for slot in slots]
    else:
        parts = [(chain, shared.estimates(instrument.error, instrument.redundancy))]

    def fitted(name: str, part: Chain, wiener: Estimates) -> Estimates:
        if not LAWS[name].only_grows:
            return wiener
        start = wiener.table.assign(rate=np.where(wiener["rate"] > 0, wiener["rate"], part.rate))
        moments = Estimates(start, wiener.log_likelihood, wiener.parameters)
        return fit_growth(LAWS[name], part, moments, instrument.error, instrument.step)

    fits = {}
    for name in laws:
        try:
            fits[name] = side_by_side([fitted(name, *part) for part in parts])
        except InputError:
            # A law that cannot explain the log is out of the running, unless it was asked for.
            if name == wanted:
                raise
    return fits


def _leans(chain: Chain) -> bool:
    if len(chain.wear) < _FEWEST_FOR_SKEW:
        return False
    level = _LEANING if len(chain.wear) < _LONG else _LEANING_IF_LONG
    return bool(stats.skewtest(plain_scores(chain), alternative="greater").pvalue < level)


def _comparison(fits: dict[str, Estimates], increments: int) -> pd.DataFrame:
    rows = [
        (law, increments, f.log_likelihood, f.parameters, 2 * (f.parameters - f.log_likelihood))
        for law, f in fits.items()
    ]
    columns = ["law", "increments", "log_likelihood", "parameters", "aic"]
    return pd.DataFrame(rows, columns=columns).sort_values("aic", ignore_index=True)
