"""Fitting parts that age and differ, and telling which way they do."""

import numpy as np
import pandas as pd
import pytest
from aged_parts import aged_log, misaligned

import degrade_env as de
from degrade_env.plots import plot_fit

from sample_logs import car, warned

COSTS = de.Costs(1, 10, 100)


def assert_within(estimate, interval, truth, widest):
    """The estimate lies within four standard errors, of which a 95% interval spans 3.92.

    A vague interval would pass that, so it may span at most the share `widest` of the truth.
    """
    low, high = interval
    assert abs(estimate - truth) < high - low < widest * truth


@pytest.mark.slow
@pytest.mark.parametrize(
    ("power", "noise"), [(2, {"error": 0.01}), (0.6, {"law": "gamma"}), (2, {"worn": 0.5})]
)
def test_a_power_and_the_variation_are_found_with_the_rates(power, noise):
    log = aged_log(0, lambda age: age**power, 0.2, rates=(1, 0.6), **noise)
    fitted = de.fit(log, new=0, law=noise.get("law", "wiener")).for_level(1, 0)
    assert_within(fitted.ageing, fitted.ageing_interval, power, widest=0.2)
    assert_within(fitted.part_variation, fitted.part_variation_interval, 0.2, widest=1.2)
    for row, rate in zip(fitted.joint.itertuples(), (1, 0.6), strict=True):
        assert_within(row.rate, (row.rate_low, row.rate_high), rate, widest=0.5)
        interval = row.volatility_low, row.volatility_high
        assert_within(row.volatility, interval, (0.002 * rate) ** 0.5, widest=0.75)
    if "error" in noise:
        interval = fitted.joint.loc[0, ["reading_error_low", "reading_error_high"]]
        assert_within(fitted.reading_error, interval, noise["error"], widest=0.3)
    else:
        assert fitted.reading_error == 0
    assert warned(fitted, "speeds up" if power > 1 else "slows down")


@pytest.mark.slow
def test_the_law_is_judged_without_the_skew_that_ageing_brings():
    fitted = de.fit(aged_log(0, np.square, 0.4, dispersion=0.02), law="auto")
    assert fitted.law == fitted.joint_laws["law"][0] == "wiener"


@pytest.mark.slow
def test_the_system_file_holds_the_fields_and_says_when_it_extrapolates(degrade):
    log = aged_log(1, np.square, 0.2, rates=(1, 0.6))
    log.assign(wear=8 - log["wear"]).to_csv("log.csv", index=False)
    flags = "--interval 0.05 --reallocate-cost 1 --preventive-cost 10 --corrective-cost 100"
    result = degrade(
        f"fit log.csv --decreasing --new 8 --worn-out 4 {flags} --out s.toml --json"
    ).json
    system = de.load_system("s.toml")
    assert (system.ageing, system.part_variation) == (result["ageing"], result["part_variation"])
    # A wear of 4 takes twice as long as one of 1.
    for row, written, rate in zip(result["joint"], system.rates, (2, 1.2), strict=True):
        assert_within(written, (row["rate_low"], row["rate_high"]), rate, widest=0.2)
    assert any("extrapolates" in warning for warning in result["warnings"])
    assert "Ageing: a power of" in degrade("fit log.csv --decreasing").out


def s_curve(age):
    running_in = 0.35 * -np.expm1(-20 * age)
    knee = 3 * np.maximum(age - 0.65, 0) ** 2
    return running_in + 0.35 * age + knee


@pytest.mark.parametrize("ageing", ["auto", "none", "power"])
def test_a_knee_after_running_in_is_never_called_slowing_down(ageing):
    fitted = de.fit(aged_log(0, s_curve, parts=2, readings=60, dispersion=1e-5), ageing=ageing)
    assert warned(fitted, "understates")
    assert not warned(fitted, "overstates")
    is_a_curve = isinstance(fitted.ageing, tuple)
    assert is_a_curve == (ageing == "auto")


def test_a_fitted_curve_follows_the_true_one():
    fitted = de.fit(aged_log(0, s_curve, rates=(1, 0.8), dispersion=1e-4)).for_level(1)
    ages, wear = np.transpose(fitted.ageing)
    # Besides its statistical error, a curve has the resolution of its knots.
    assert wear == pytest.approx(s_curve(ages / fitted.joint["rate"][0]), abs=0.02)
    assert plot_fit(fitted).axes[0].get_ylabel() == "wear since new"


def test_slow_survivors_do_not_hide_that_every_part_speeds_up():
    rng = np.random.default_rng(0)
    rows = []
    for part, life in enumerate(np.geomspace(9, 105, 12)):
        share = np.arange(0, life, 3) / life
        wear = 0.45 * share + 0.2 * share**2 + rng.normal(0, 0.005, len(share))
        rows.append(pd.DataFrame({"minutes": share * life, "part": part, "wear": wear}))
    fitted = de.fit(pd.concat(rows), pool=True)
    assert warned(fitted, "speeds up")
    assert not warned(fitted, "slows down")
    assert fitted.part_variation > 0.4


@pytest.mark.slow
def test_a_cars_ten_visits_keep_the_simple_model():
    fits = [de.fit(car(seed, 10), decreasing=True) for seed in range(20)]
    assert {(fitted.ageing, fitted.part_variation) for fitted in fits} == {(1, 0)}
    assert not any(warned(fitted, "pace") for fitted in fits)


def test_a_part_whose_pace_has_changed_is_named_and_grows_no_knee():
    fitted = de.fit(misaligned(), decreasing=True)
    (warning,) = warned(fitted, "pace")
    assert warning.startswith("FL has changed its pace.")
    assert fitted.ageing == 1
    # The interval is of the old pace, and nowhere near the new one of 3.9e-4.
    low, high = fitted.estimates.loc[0, ["rate_low", "rate_high"]]
    assert low < 1.1e-4 < high < 1.5e-4


def test_a_knee_that_all_parts_reach_is_no_change_of_pace():
    log = aged_log(0, lambda age: np.interp(age, [0, 0.7, 1], [0, 0.4, 1]), 0.2)
    fitted = de.fit(log)
    assert warned(fitted, "speeds up with age")
    assert not warned(fitted, "changed its pace")


def test_an_unknown_form_is_refused():
    with pytest.raises(de.InputError, match="unknown ageing 'knee'"):
        de.fit(car(0), ageing="knee")


@pytest.mark.slow
def test_the_leaps_of_steady_but_skewed_wear_are_seldom_taken_for_ageing():
    # A free curve can bend to every leap, so it must gain more than a power has to.
    logs = [
        aged_log(seed, variation=0.2, rates=(1, 0.7), law="gamma", dispersion=0.2)
        for seed in range(14)
    ]
    fits = [de.fit(log, new=0) for log in logs]
    steady = [fitted for fitted in fits if fitted.ageing == 1]
    assert len(steady) >= 12
    held = sum(low <= 1 <= high for low, high in (fitted.ageing_interval for fitted in steady))
    # True 95% intervals would miss three or more of 13 in one case out of 40.
    assert held >= len(steady) - 2


@pytest.mark.parametrize(("power", "variation"), [(1.8, 0), (1, 0.3)])
def test_slots_keep_their_correlation_where_parts_age_or_differ(power, variation):
    rng = np.random.default_rng(0)
    times = np.linspace(0, 1, 16)
    tables = []
    for vehicle in range(20):
        noise = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], len(times) - 1)
        for slot, rate in enumerate((1, 0.6)):
            means = np.diff((rate * times) ** power)
            gains = rng.lognormal(0, variation) * (means + np.sqrt(0.001 * means) * noise[:, slot])
            wear = np.r_[0, gains.cumsum()] + rng.normal(0, 0.001, len(times))
            names = {"vehicle": vehicle, "slot": f"s{slot}", "part": f"p{vehicle}-{slot}"}
            tables.append(pd.DataFrame({"time": times, **names, "wear": wear}))
    fitted = de.fit(pd.concat(tables), new=0, reading_error=0.001)
    assert (fitted.ageing != 1, fitted.part_variation > 0) == (power != 1, variation > 0)
    (pair,) = fitted.correlations.itertuples()
    assert pair.increments > 290
    # Fisher's z has the standard error 1 / √(n − 3).
    assert abs(np.arctanh(pair.correlation) - np.arctanh(0.6)) < 4 / np.sqrt(pair.increments - 3)
