"""Forecasts of a part's time left and of its readings, held against known truths."""

import io

import numpy as np
import pandas as pd
import pytest
from aged_parts import aged_log, misaligned

import degrade_env as de
from degrade_env.plots import plot_forecast

from sample_logs import car, warned

TWO_VISITS = pd.read_csv(io.StringIO("miles,FL,FR,RL,RR\n0,9,9,9,9\n5000,8.5,8.5,7.5,7.5"))


def holds(prediction, truth):
    return prediction.interval[0] <= truth <= prediction.interval[1]


def relative_width(prediction):
    return np.ptp(prediction.interval) / prediction.median


def coverage_and_width(seed, curve, variation, **noise):
    """The share of the readings that held, and the intervals' width over the wear to come."""
    log = aged_log(seed, curve, variation, **noise)
    last = log.groupby("part")["wear"].last()
    parts = de.forecast(log[log["time"] <= 0.5], at=1.0).parts
    held = [holds(part.reading, last[part.part]) for part in parts]
    widths = [
        np.ptp(part.reading.interval) / (last[part.part] - part.last_reading) for part in parts
    ]
    return np.mean(held), np.median(widths)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("curve", "variation", "noise"),
    [(np.abs, 0, {}), (np.square, 0.2, {"error": 0.01}), (np.sqrt, 0.2, {"law": "gamma"})],
)
def test_intervals_hold_where_the_model_is_true(curve, variation, noise):
    # A log's parts share its fit, so the logs are the independent draws.
    logs = 25
    outcomes = [coverage_and_width(seed, curve, variation, **noise) for seed in range(logs)]
    coverages, widths = np.transpose(outcomes)
    stderr = np.std(coverages, ddof=1) / np.sqrt(logs)
    assert np.mean(coverages) > 0.95 - 3 * stderr
    # Beyond the log they allow for more than the true model does, but must still say something.
    assert np.median(widths) < 1.5


@pytest.mark.slow
def test_a_crack_that_outruns_every_form_is_still_covered():
    def crack(age):
        return 1 / (1 - 0.6 * age) - 1

    coverage, width = coverage_and_width(0, crack, 0.1, dispersion=1e-5)
    assert coverage >= 0.7
    assert width < 2


@pytest.mark.slow
def test_each_part_goes_by_its_own_pace():
    log = aged_log(0, np.square, 0.4, dispersion=1e-5)
    factors = log.groupby("part")["wear"].last()
    result = de.forecast(log, worn_out=3)
    assert len(result.parts) == len(factors)
    for part in result.parts:
        # The wear is factor × age², and the last reading was at the age 1.
        truth = (3 / factors[part.part]) ** 0.5 - 1
        assert holds(part.remaining, truth)
        assert part.remaining.median == pytest.approx(truth, rel=0.05)
        assert part.extrapolates
    assert warned(result, "extrapolates")


@pytest.mark.slow
def test_two_visits_give_a_wide_answer_and_say_why(degrade):
    TWO_VISITS.to_csv("log.csv", index=False)
    result = degrade("forecast log.csv --worn-out 2 --json --plot a.png").json
    rear = result["parts"][2]
    assert (rear["part"], rear["slot"], rear["reading"]) == ("RL", "RL", None)
    low, high = rear["remaining"]["interval"]
    assert rear["remaining"]["median"] == pytest.approx(5.5 / 0.3e-3, rel=0.1)
    assert low < 10_000 < 40_000 < high
    assert any("only 4 increments" in warning for warning in result["warnings"])
    assert "miles left until 2" in degrade("forecast log.csv --worn-out 2").out


def test_one_part_with_dates():
    days = np.arange(0, 200, 10)
    capacity = 100 - 0.05 * days + np.random.default_rng(0).normal(0, 0.05, len(days))
    dates = pd.Timestamp("2025-01-01") + pd.to_timedelta(days, "D")
    log = pd.DataFrame({"date": dates, "capacity": capacity})
    result = de.forecast(log, worn_out=85, at="2025-10-28")
    (part,) = result.parts
    assert holds(part.remaining, 110)
    assert relative_width(part.remaining) < 0.3
    assert holds(part.reading, 85)
    assert np.ptp(part.reading.interval) < 1.5
    panel = plot_forecast(result).axes[0]
    assert panel.lines[0].get_ydata() == pytest.approx(capacity)
    assert panel.lines[1].get_ydata() == [85, 85]


def test_a_rotated_part_goes_by_the_slot_that_it_is_in():
    result = de.forecast(car(0, 10, rotate=(4,)), worn_out=1.6)
    rates = {"FL": 1.6e-4, "FR": 1.5e-4, "RL": 6e-5, "RR": 7e-5}
    assert {part.slot for part in result.parts} == set(rates)
    for part in result.parts:
        # Over some 30,000 km, a slow slot's rate has a standard error of 6%.
        truth = (part.last_reading - 1.6) / rates[part.slot]
        assert part.remaining.median == pytest.approx(truth, rel=0.24)


@pytest.mark.slow
def test_a_changed_pace_is_the_one_that_counts():
    result = de.forecast(misaligned(), worn_out=1.6)
    front_left = result.parts[0]
    assert holds(front_left.remaining, (front_left.last_reading - 1.6) / 3.9e-4)
    # At the old pace it would last 3.5 times as long.
    assert relative_width(front_left.remaining) < 1
    assert warned(result, "FL has changed its pace")


@pytest.mark.slow
def test_what_cannot_be_told_has_a_reason():
    log = misaligned().assign(spare=8.0)
    worn, *_, spare = de.forecast(log, worn_out=3, at=10).parts
    assert worn.remaining == de.Prediction(0, (0, 0))
    assert (worn.reading, worn.reason) == (None, "it was last read after that time")
    assert spare.remaining is None
    assert "no wear" in spare.reason


@pytest.mark.slow
def test_the_units_do_not_matter():
    log = aged_log(0, np.square, 0.2, parts=4, readings=8)
    scaled = log.assign(time=log["time"] * 1e6, wear=log["wear"] * 1e-5)
    small = de.forecast(log, worn_out=2).parts[0]
    large = de.forecast(scaled, worn_out=2e-5).parts[0]
    assert large.remaining.median == pytest.approx(1e6 * small.remaining.median, rel=0.01)


@pytest.mark.parametrize(
    ("log", "asked", "words"),
    [
        (TWO_VISITS, {}, "say what to forecast"),
        (TWO_VISITS, {"worn_out": 12}, "must be below"),
        (TWO_VISITS, {"at": "soon"}, "--at must be one"),
        (TWO_VISITS, {"worn_out": float("nan")}, "worn_out must be a finite number"),
        (TWO_VISITS.head(1), {"worn_out": 2}, "no increments"),
        (TWO_VISITS.assign(FL=9, FR=9, RL=9, RR=9), {"at": 9e3}, "no part shows any wear"),
    ],
)
def test_bad_questions_are_refused(log, asked, words):
    with pytest.raises(de.InputError, match=words):
        de.forecast(log, **asked)
