"""Advice that allows for how little a short log tells, and advice for a whole fleet."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import degrade_env as de
from degrade_env.advice import choosing
from degrade_env.fitting.correlations import correlation_matrix

from browser import checked_page, needs_browser
from sample_logs import NEW, car
from support import ROOT

COSTS = de.Costs(40, 600, 5000)
LIMITS = {"new": NEW, "worn_out": 1.6, "interval": 3000, "costs": COSTS}
ALIKE = pd.DataFrame({"km": [0, 3e3, 6e3, 9e3], "F": [8, 7.6, 7.2, 6.8], "R": [8, 7.8, 7.7, 7.4]})
FLEET = ROOT / "docs" / "simulated-fleet-log.csv"
FLEET_PRICES = "--interval 9000 --reallocate-cost 90 --preventive-cost 2400 --corrective-cost 9000"


def test_rounded_increments_that_are_all_alike_leave_the_rate_open():
    front = de.fit(ALIKE, decreasing=True).estimates.iloc[0]
    # Two roundings, over the whole distance.
    assert front["rate_stderr"] == pytest.approx(0.1 / np.sqrt(6) / 9000)
    assert front["volatility_high"] > front["volatility"] > 0


def test_a_correlation_is_shrunk_as_far_as_its_interval_is_wide():
    pairs = pd.DataFrame({"slot": ["a", "a"], "other": ["b", "c"], "correlation": 0.9})
    matrix = correlation_matrix(list("abc"), pairs.assign(low=[-1, 0.8], high=[1, 0.95]))
    assert matrix[0].tolist() == pytest.approx([1, 0, 0.9], abs=0.01)


def test_the_evidence_goes_with_the_system_file(tmp_path):
    system = de.fit(ALIKE, decreasing=True).system(**LIMITS)
    assert system.evidence.increments == 3
    assert system.evidence.gap == 3000
    de.save_system(system, tmp_path / "car.toml")
    assert de.load_system(tmp_path / "car.toml") == system


@pytest.mark.slow
def test_a_short_fit_is_not_sure_of_safety():
    system = de.fit(ALIKE, decreasing=True).system(**LIMITS)
    unsure = de.advise(system, readings=[2.25, 5])
    sure = de.advise(system.replace(evidence=None), readings=[2.25, 5])
    assert sure.failure_probability[de.Action.NOTHING] < 1e-6
    assert 0.01 < unsure.failure_probability[de.Action.NOTHING] < 0.5
    assert np.ptp(unsure.saving_interval) > 20 * np.ptp(sure.saving_interval)
    # The interval is wide, but still says something.
    low, high = unsure.cost_interval
    assert unsure.cost / 2 < low < 0.95 * unsure.cost
    assert 1.05 * unsure.cost < high < 2 * unsure.cost


def test_the_chance_from_a_fit_is_students():
    """The scatter is the usual one, so nothing is shrunk. The prior adds 4 degrees of freedom."""
    system = de.System(
        rates=[1], volatilities=[0.25 * (5 / 6) ** 0.5], failure_level=10, costs=COSTS
    )
    advice = de.advise(system.replace(evidence=de.Evidence(6, 1.0)), [8.0])
    student = stats.t.sf(1 / (0.25 * np.sqrt(1 + 1 / 6)), 5 + 4)
    assert advice.failure_probability[de.Action.NOTHING] == pytest.approx(student, rel=0.01)


@pytest.fixture(scope="module")
def fitted_car():
    return de.fit(car(0, 10), decreasing=True).system(**LIMITS)


@pytest.mark.parametrize("seed", range(1, 6))
def test_a_log_of_a_like_car_does_not_contradict_the_system(fitted_car, seed):
    assert not de.latest_readings(car(seed, 10), fitted_car).contradicts


def test_faster_wear_contradicts_the_system(fitted_car):
    visit = de.latest_readings(car(1, 8).eval("km = km / 1.5"), fitted_car)
    assert visit.contradicts
    assert "1.5 times as fast" in visit.warnings[0]


def test_more_scatter_contradicts_the_system(fitted_car):
    visit = de.latest_readings(car(1, 10, volatility=3e-3), fitted_car)
    assert visit.contradicts
    assert "scatters" in visit.warnings[0]


@pytest.mark.slow
def test_each_vehicle_is_advised_on_its_own_slots(degrade, monkeypatch):
    limits = f"--decreasing --new 16 --worn-out 3 {FLEET_PRICES} --out fleet.toml"
    assert degrade("fit", FLEET, "--time", "odometer (km)", *limits.split()).code == 0
    tuned_sizes = []
    reallocating = choosing.Chooser.reallocating

    def recorded(chooser, neighbour):
        tuned_sizes.append(chooser.system.size)
        return reallocating(chooser, neighbour)

    monkeypatch.setattr(choosing.Chooser, "reallocating", recorded)
    fleet = degrade("advise fleet.toml --json --no-cache --log", FLEET).json
    vehicles = fleet["vehicles"]
    assert [len(vehicle["slots"]) for vehicle in vehicles] == [4, 4, 6, 4, 4, 6]
    assert tuned_sizes == [4, 6]
    assert fleet["totals"]["price"] == sum(vehicle["price"] for vehicle in vehicles) > 0
    assert fleet["totals"]["parts"] == sum(len(vehicle["renew"]) for vehicle in vehicles) > 0
    alone = degrade("advise fleet.toml --json --log", FLEET, "--of", "truck 2").json
    assert {"vehicle": "truck 2", **alone} == vehicles[1]


@pytest.mark.slow
@needs_browser
def test_a_vehicle_with_a_missed_reading_does_not_stop_the_others(degrade):
    vans = [car(seed, 12).assign(van=f"van {seed}") for seed in range(3)]
    pd.concat(vans).iloc[:-1].to_csv("vans.csv", index=False)
    de.save_system(de.fit("vans.csv", decreasing=True).system(**LIMITS), "vans.toml")
    fleet = de.advise_fleet("vans.toml", "vans.csv")
    assert list(fleet.vehicles) == ["van 0", "van 1"]
    assert "no reading for RR" in fleet.refused["van 2"]
    assert degrade("advise vans.toml --log vans.csv --report vans.html").code == 0
    assert "There is no advice for van 2" in checked_page("vans.html")[0]


def test_one_typed_reading_cannot_overrule_a_whole_fleet(fitted_car):
    vans = pd.concat([car(seed, 3).assign(van=f"van {seed}") for seed in range(2)])
    with pytest.raises(de.InputError, match="on every vehicle"):
        de.advise_fleet(fitted_car, vans, readings={"RR": 5})
