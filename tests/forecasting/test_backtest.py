"""Forecasts that learn from finished lives, and test themselves on the log."""

import numpy as np
import pandas as pd
import pytest

import degrade_env as de
from degrade_env.fitting.life.lives import lives_of
from degrade_env.forecasting.calibration import widened, widening_for
from degrade_env.forecasting.ensemble import Ensemble, Grounds, LogForecasters
from degrade_env.forecasting.forecasters.ageing import AgeingForecaster
from degrade_env.forecasting.opening import prepare_for_forecast
from degrade_env.forecasting.questions import Question
from degrade_env.reports import forecasts

from sample_logs import car, warned


def cells(seed, whole, young, seen=0.3):
    """Cells that fade slowly and then fall off a knee, which comes sooner if they fade faster.

    The `young` ones are followed for the share `seen` of their lives. Returns the log, and by cell
    the cycle at which its capacity is 0.8.
    """
    rng = np.random.default_rng(seed)
    tables = []
    lives = {}
    for number in range(whole + young):
        life = 1000 * rng.lognormal(0, 0.2)
        cycles = np.arange(0, (1.1 if number < whole else seen) * life, 40)
        age = cycles / (life * rng.lognormal(0, 0.02))
        fade = 0.06 * age + 0.14 * (cycles / life) ** 8 + rng.normal(0, 3e-4, len(cycles))
        tables.append(pd.DataFrame({"cycle": cycles, "cell": f"c{number}", "capacity": 1 - fade}))
        lives[f"c{number}"] = life
    return pd.concat(tables), lives


def test_young_parts_learn_the_knee_from_finished_ones():
    log, lives = cells(0, 16, 8)
    result = de.forecast(log, worn_out=0.8)
    young = [part for part in result.parts if part.last_reading > 0.9]
    truths = np.array([lives[part.part] - part.time for part in young])
    medians = np.array([part.remaining.median for part in young])
    low, high = np.array([part.remaining.interval for part in young]).T
    assert len(young) == 8
    assert np.abs(medians / truths - 1).max() < 0.25
    assert ((low < truths) & (truths < high)).sum() >= 6
    assert np.median((high - low) / truths) < 0.5
    assert result.backtest.tested == 16
    assert "projection" not in forecasts.headline(result)


@pytest.mark.slow
def test_a_part_that_is_ahead_of_all_its_peers_is_compared_at_its_wear():
    log, lives = cells(0, 16, 8)
    first = log[(log["cell"] == "c0") & (log["capacity"] > 0.86)]
    early = first.assign(cell="early", cycle=first["cycle"] / 3)
    part = de.forecast(pd.concat([log, early]), worn_out=0.8).parts[-1]
    assert part.remaining.median == pytest.approx(lives["c0"] / 3 - part.time, rel=0.3)


def test_the_backtest_is_told_in_a_sentence_and_in_json(degrade):
    car(0, 12).to_csv("car.csv", index=False)
    test = degrade("forecast car.csv --worn-out 1.6 --json").json["backtest"]
    assert test["tested"] == 4
    text = degrade("forecast car.csv --worn-out 1.6").out
    assert f"{test['held']} of 4 such forecasts held" in text


def test_two_visits_are_too_short_to_test(degrade):
    car(0, 2).to_csv("car.csv", index=False)
    assert "too short to test" in degrade("forecast car.csv --worn-out 1.6").out


@pytest.mark.slow
def test_the_backtest_that_is_told_is_the_one_that_most_answers_rest_on():
    prepared = prepare_for_forecast(cells(0, 10, 2)[0], {}, None)
    lives = lives_of(prepared, None, "all")
    forecasters = LogForecasters(lives, AgeingForecaster(lives, np.array([True]), None, 50, 0), 0)
    young = np.flatnonzero(lives["level"][lives.ends] < -0.9)
    question = Question(young, np.full(len(young), -0.8), is_limit=True)
    ensemble = Ensemble(forecasters, question, 50)
    by_ageing = forecasters.ageing.draws(question, 50, np.random.default_rng(0))
    _, grounds = ensemble.draws(question, by_ageing)
    assert grounds == Grounds(from_peers=2, beyond_the_log=0)
    among_peers = ensemble.backtest(grounds)
    beyond_the_log = ensemble.backtest(grounds.plus(Grounds(beyond_the_log=3)))
    assert among_peers.peers_weight > 0
    assert beyond_the_log.peers_weight == 0
    assert beyond_the_log.typical_error > among_peers.typical_error


def relative_width(prediction):
    return np.log(prediction.interval[1] / prediction.interval[0])


def test_steady_wear_stays_sharp_and_a_far_limit_is_a_projection():
    log = car(0, 8)
    near = de.forecast(log, worn_out=1.6)
    far = de.forecast(log, worn_out=-20)
    assert relative_width(near.parts[0].remaining) < 0.5 < relative_width(far.parts[0].remaining)
    assert "That is a projection" in forecasts.headline(near)


def test_forecasts_that_fail_their_test_say_so_first():
    rng = np.random.default_rng(0)
    times = np.arange(21)
    course = 0.1 * times + 0.5 * (times - 11).clip(0)
    log = pd.DataFrame(
        {"time": times} | {f"p{n}": course + rng.normal(0, 0.02, 21) for n in range(8)}
    )
    result = de.forecast(log, worn_out=30)
    assert result.backtest.tested == 8
    assert result.backtest.held <= 1
    assert forecasts.headline(result).startswith("Treat this as a rough guess")


def normal_answers(rng, deviation, shape, is_time):
    """Readings that are normal, or times whose logarithms are."""
    normals = rng.normal(0, deviation, shape)
    return np.exp(normals) if is_time else normals


@pytest.mark.parametrize("is_time", [False, True])
def test_calibration_widens_intervals_until_they_hold(is_time):
    rng = np.random.default_rng(0)
    draws = normal_answers(rng, 0.2, (2000, 500), is_time)
    truths = normal_answers(rng, 0.4, 500, is_time)
    widening = widening_for(draws, truths, is_time)
    # The 95th percentile of 500 has a standard error of 4%.
    assert widening == pytest.approx(2, rel=0.16)
    low, high = np.quantile(widened(draws, widening, is_time), [0.025, 0.975], axis=0)
    assert ((low < truths) & (truths < high)).mean() == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize("is_time", [False, True])
def test_calibration_never_narrows_an_interval(is_time):
    rng = np.random.default_rng(0)
    draws = normal_answers(rng, 0.2, (400, 100), is_time)
    truths = normal_answers(rng, 0.1, 100, is_time)
    assert widening_for(draws, truths, is_time) == 1


def modules(seed, swing):
    """Six modules whose health falls steadily and swings with the year, and that true health."""
    rng = np.random.default_rng(seed)
    days = np.arange(14) * 85

    def health(day):
        return 100 - 0.004 * day + swing * np.sin(2 * np.pi * day / 365.25 + 1)

    readings = {f"m{n}": health(days) + rng.normal(0, 0.05, 14) for n in range(6)}
    return pd.DataFrame({"day": days, **readings}), health


@pytest.mark.parametrize("seed", range(2))
def test_a_forecast_takes_a_yearly_swing_for_no_ageing(seed):
    log, health = modules(seed, 0.7)
    low, high = de.forecast(log, at=2600).parts[0].reading.interval
    assert low < health(2600) < high
    assert high - low < 4


@pytest.mark.parametrize("seed", range(2))
def test_a_fit_takes_a_yearly_swing_for_no_ageing(seed):
    fitted = de.fit(modules(seed, 0.7)[0], decreasing=True, pool=True)
    rate, stderr = fitted.estimates.loc[0, ["rate", "rate_stderr"]]
    assert fitted.ageing == 1
    assert abs(rate - 0.004) < 4 * stderr
    assert stderr < 1e-4
    assert warned(fitted, "swing by")
    assert not warned(de.fit(modules(seed, 0)[0], decreasing=True), "swing by")


@pytest.mark.parametrize("has_odometer", [False, True])
def test_a_chance_goes_with_the_swing_on_either_clock(has_odometer):
    log, health = modules(0, 2.0)
    log.insert(0, "date", pd.to_datetime(log["day"], unit="D"))
    days = log.pop("day")
    log = log.assign(odometer=40 * days) if has_odometer else log
    trough = 1100 + np.argmin(health(np.arange(1100, 1465)))
    at = pd.Timestamp(trough, unit="D")
    part = de.forecast(log, worn_out=health(trough) + 1, at=at).parts[0]
    assert part.reading.median == pytest.approx(health(trough), abs=0.3)
    assert part.chance > 0.95


@pytest.mark.parametrize("step", [-1.5, 1.5])
@pytest.mark.slow
def test_a_recalibration_is_no_ageing(step):
    log, _ = modules(0, 0)
    log.iloc[10:, 1:] += step
    result = de.forecast(log, worn_out=90)
    part = result.parts[0]
    assert part.remaining.median == pytest.approx((part.last_reading - 90) / 0.004, rel=0.15)
    assert warned(result, "row 11")


@pytest.mark.slow
def test_no_capacity_is_forecast_below_zero():
    result = de.forecast(cells(0, 4, 0)[0], at=5000)
    assert [part.reading.interval[0] for part in result.parts] == [0] * 4
    assert result.bands["low"].min() == 0


@pytest.mark.slow
def test_ratings_that_leap_and_rest_get_a_forecast():
    rng = np.random.default_rng(0)
    slow_loss = rng.exponential(0.3, (30, 5))
    leaps = np.where(rng.random((30, 5)) < 0.08, 25, 0)
    ratings = 98 - (slow_loss + leaps).cumsum(axis=1)
    log = pd.DataFrame({"part": np.repeat(range(30), 5), "year": np.tile(range(0, 10, 2), 30)})
    parts = de.forecast(log.assign(rating=ratings.ravel()), at=14).parts
    assert len(parts) == 30
    for part in parts:
        assert 0 <= part.reading.interval[0] < part.last_reading
        # Most parts do not leap in the next three inspections, and lose about 1.
        assert part.reading.median == pytest.approx(part.last_reading - 1, abs=2)
