"""Fitting each law of wear, choosing between them, and telling reading error from volatility."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import degrade_env as de
from degrade_env.fitting.chain import Chain
from degrade_env.fitting.densities import log_densities
from degrade_env.model.laws import LAWS

from sample_logs import assert_rates, car, parts, warned
from support import ROOT

LASERS = ROOT.parent / "shared" / "data" / "gaaslasers_data.txt"
GROWING = ["gamma", "inverse-gaussian"]


@pytest.mark.skipif(not LASERS.exists(), reason="the published data are not here")
def test_the_lasers_under_each_law():
    best = de.fit(LASERS, pool=True, law="auto")
    gamma = de.fit(LASERS, pool=True, law="gamma")
    assert best.laws["law"].tolist() == ["inverse-gaussian", "gamma", "wiener"]
    assert best.laws["log_likelihood"].tolist() == pytest.approx([75.034, 69.609, 45.568], abs=5e-4)
    rate, volatility = gamma.estimates.loc[0, ["rate", "volatility"]]
    shape_in_1000_hours = 1e3 * (rate / volatility) ** 2
    scale = volatility**2 / rate
    assert [shape_in_1000_hours, scale] == pytest.approx([28.7535, 0.070849], rel=1e-5)
    # The published 13.1303 is the shape over the mean squared.
    rate, volatility = best.estimates.loc[0, ["rate", "volatility"]]
    assert [1e3 * rate, rate / volatility**2] == pytest.approx([2.03717, 13.1303], rel=1e-5)


def test_the_inverse_gaussian_fit_is_its_closed_form_at_uneven_intervals():
    fitted = de.fit(parts("inverse-gaussian", 0), law="inverse-gaussian", reading_error=0)
    estimates = fitted.estimates.set_index("slot")
    for slot in ("s0", "s1"):
        steps = fitted.increments[fitted.increments["slot"] == slot]
        rate = steps["wear"].sum() / steps["duration"].sum()
        variance = rate * ((steps["wear"] - rate * steps["duration"]) ** 2 / steps["wear"]).mean()
        estimate = estimates.loc[slot, ["rate", "volatility"]]
        assert estimate.tolist() == pytest.approx([rate, variance**0.5], rel=1e-5)


def test_both_likelihoods_with_an_error_are_the_multivariate_normals():
    count = 12
    volatility = 0.5
    error = 0.4
    rng = np.random.default_rng(0)
    duration = rng.uniform(0.5, 2, count)
    wear = rng.normal(duration, 0.7)
    is_first = np.arange(count) == 0
    chain = Chain(np.zeros(count, int), wear, duration, continues=~is_first, from_new=is_first)
    ends_read = np.where(is_first, 1, 2)
    neighbours = np.eye(count, k=1) + np.eye(count, k=-1)
    covariance = np.diag(volatility**2 * duration + error**2 * ends_read) - error**2 * neighbours

    line = chain.regression(np.array([volatility]), np.array([error]))
    exact = stats.multivariate_normal(line.rate * duration, covariance).logpdf(wear)
    by_regression = -(line.squares + line.log_determinant + count * np.log(2 * np.pi)) / 2
    by_filter = log_densities(LAWS["wiener"], chain, line.rate, np.array([volatility]), error).sum()
    assert by_regression == pytest.approx(exact)
    assert by_filter == pytest.approx(exact, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
def test_auto_finds_the_law_and_no_error_where_there_is_none(law):
    log = parts(law, 1, deviations=(1.5, 0.6), paths=20)
    fitted = de.fit(log, law="auto")
    assert (fitted.law, fitted.reading_error, fitted.warnings) == (law, 0, ())
    assert_rates(fitted, [2, 0.5])
    by_default = de.fit(log)
    assert by_default.law == "wiener"
    if law == "wiener":
        assert by_default.warnings == ()
    else:
        assert len(warned(by_default, f"the {law} law fits far better")) == 1


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("error", [0.3, (0.6, 0.15)])
def test_reading_error_is_told_from_volatility(law, error):
    deviations = np.broadcast_to(error, 2)
    fitted = de.fit(parts(law, 2, deviations, error, steps=30), law=law)
    assert fitted.estimates["volatility"].tolist() == pytest.approx(deviations, rel=0.25)
    assert fitted.reading_error == pytest.approx(error, rel=0.2)
    assert (len(fitted.increments), fitted.skipped, fitted.warnings) == (600, (), ())
    assert_rates(fitted, [2, 0.5])
    system = fitted.system(worn_out=60, interval=1, costs=de.Costs(1, 10, 100))
    assert (system.law, system.reading_error) == (law, fitted.reading_error)


def test_the_error_shows_even_if_parts_move_at_every_visit():
    log = car(0, 300, rotate=range(300), replace=range(14, 300, 15), volatility=2e-3, error=0.11)
    fitted = de.fit(log, decreasing=True, position="before")
    assert fitted.reading_error == pytest.approx(0.11, rel=0.2)


def test_the_correlation_is_that_of_the_wear_and_not_of_the_readings():
    rng = np.random.default_rng(0)
    wear = rng.multivariate_normal([3, 1], [[1, 0.7], [0.7, 1]], 2000).cumsum(axis=0)
    log = pd.DataFrame(wear + rng.normal(size=wear.shape), columns=["a", "b"]).assign(t=range(2000))
    assert de.fit(log).correlations["correlation"][0] == pytest.approx(0.7, abs=0.2)


def test_a_log_that_cannot_tell_says_so_and_takes_the_users_word():
    log = parts("wiener", 0, (0.4, 0.4), 0.3, paths=300, steps=1).assign(time=[0, 1] * 600)
    log["wear"] = log["time"] * np.random.default_rng(0).normal(3, 0.5, 1200)
    unsure = de.fit(log)
    told = de.fit(log, reading_error=0.3)
    assert unsure.reading_error == 0
    assert warned(unsure, "cannot tell reading error from volatility")
    assert told.estimates["volatility"].tolist() == pytest.approx([0.4, 0.4], rel=0.2)
    assert not warned(told, "cannot tell reading error")


@pytest.mark.slow
@pytest.mark.parametrize("law", GROWING)
def test_rounding_to_zero_is_kept_under_a_law_of_growth(law):
    log = parts(law, 3, deviations=(3, 1), steps=30).round({"wear": 1})
    fitted = de.fit(log, law=law)
    assert (fitted.increments["wear"] == 0).sum() > 20
    assert len(fitted.increments) == 600
    # Rounding to 0.1 is an error of 0.029.
    assert fitted.estimates["reading_error"].between(0.028, 0.06, inclusive="neither").all()
    assert fitted.estimates["volatility"].tolist() == pytest.approx([3, 1], rel=0.35)


def test_a_fall_that_the_given_error_cannot_explain_is_refused():
    with pytest.raises(de.InputError, match="Leave out --reading-error"):
        de.fit(parts("gamma", 0, error=0.4), law="gamma", reading_error=0)


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
def test_units_make_no_difference(law):
    log = parts(law, 4, error=0.3)
    plain = de.fit(log, law=law).estimates
    scaled = de.fit(log.assign(time=1e6 * log["time"], wear=1e-5 * log["wear"]), law=law).estimates
    for column, factor in {"rate": 1e-11, "volatility": 1e-8, "reading_error": 1e-5}.items():
        assert scaled[column].tolist() == pytest.approx(factor * plain[column], rel=1e-3, abs=0)


@pytest.mark.slow
def test_the_command_shows_the_laws_and_plots_the_chosen_one(degrade, tmp_path):
    parts("gamma", 1, deviations=(1.5, 0.6)).to_csv("log.csv", index=False)
    assert "log-likelihood" in degrade("fit log.csv --law auto --plot fit.svg").out
    assert "against the gamma law" in (tmp_path / "fit.svg").read_text("utf-8")


@pytest.mark.slow
def test_the_command_takes_a_reading_error_and_corrects_a_misspelt_law(degrade):
    parts("gamma", 1, deviations=(1.5, 0.6)).to_csv("log.csv", index=False)
    shown = degrade("fit log.csv --reading-error 0.1 --json").json
    assert (shown["law"], shown["reading_error"]) == ("wiener", 0.1)
    assert "Did you mean 'gamma'" in degrade("fit log.csv --law gama").err
