"""Advice from wear, readings and logs, and the cache of its tunings."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from aged_parts import chance_from
from scipy import stats

import degrade_env as de
from degrade_env.advice.choices import Choice
from degrade_env.advice.choosing import Chooser

from sample_logs import NEW, RATES, SLOTS, car, wide
from support import BATTERY, TIRE, assert_agrees, assert_share

CAR = de.System(
    slots=SLOTS,
    rates=RATES,
    volatilities=[1e-3] * 4,
    failure_level=6.4,
    interval=3000,
    costs=de.Costs(40, 600, 3000),
    gauge=de.Gauge(NEW, decreasing=True),
)
WORN = {"FL": 2.0, "FR": 2.1, "RL": 6.2, "RR": 6.3}
NOISY = CAR.replace(reading_error=0.3)
# The cost of the tire's optimal policy.
OPTIMAL_COST = 1.0908


@pytest.fixture(autouse=True)
def _short_tunings(monkeypatch):
    monkeypatch.setattr("degrade_env.advice.choosing._BUDGET", 200)


def test_the_tire_follows_the_optimal_policy():
    advice = de.advise("tire", [12.5, 3.1])
    assert advice.action == de.Action.REALLOCATE
    assert advice.policy_name == "the optimal policy"
    assert set(advice.moves) == {("front", "rear"), ("rear", "front")}
    assert advice.failure_probability[de.Action.NOTHING] == pytest.approx(0.2146, abs=1e-4)
    assert advice.failure_probability[de.Action.REALLOCATE] < 1e-9
    baseline = de.evaluate_exactly(TIRE, de.best_thresholds(TIRE, reallocate=False)).cost
    assert advice.saving == pytest.approx(baseline - OPTIMAL_COST, abs=1e-4)


@pytest.mark.slow
def test_moves_follow_the_rates_in_any_order_of_slots():
    system = BATTERY.replace(rates=[0.8, 2, 1.2, 1.6, 0.4], slots=list("abcde"))
    advice = de.advise(system, [9, 18, 5, 7, 2])
    assert set(advice.moves) == {("e", "b"), ("c", "d"), ("d", "c"), ("b", "e")}
    assert "tuned" in advice.policy_name


def test_readings_are_in_the_gauges_terms():
    advice = de.advise(TIRE.replace(gauge=de.Gauge(20, decreasing=True)), readings=[4.5, 19])
    assert advice.wear == (15.5, 1)
    assert advice.failed
    assert advice.action == de.Action.REPLACE


@pytest.mark.parametrize("changes", [{}, {"correlation": 0}, {"rate_uncertainty": [0.4, 0.1]}])
def test_the_chance_of_failure_is_the_environments(changes):
    system = TIRE.replace(rates=[2, 2], failure_level=2.4, **changes)
    count = 50_000
    envs = gym.make_vec("degrade_env/System-v0", count, system=system)
    envs.reset(seed=0)
    *_, info = envs.step(np.zeros(count, int))
    assert_share(info["failed"].sum(), count, chance_from(system, np.zeros(2)))


@pytest.mark.slow
def test_readings_by_name_in_any_order_and_case(degrade):
    de.save_system(CAR, "car.toml")
    named = degrade("advise car.toml --json --readings", "rr=6.3, fl=2,RL=6.2,Fr=2 1/8").json
    assert named["readings"] == pytest.approx([2, 2.125, 6.2, 6.3])
    assert named["warnings"] == []
    assert {"from": "RR", "to": "FL"} in named["moves"]


@pytest.mark.slow
def test_readings_without_names_are_spelt_out_with_them(degrade):
    de.save_system(CAR, "car.toml")
    assert "FL=2,FR=2.1,RL=6.2,RR=6.3" in degrade("advise car.toml --readings 2,2.1,6.2,6.3").out


@pytest.mark.slow
def test_a_series_is_read_by_its_index():
    backwards = pd.Series(WORN)[::-1]
    assert de.advise(CAR, readings=backwards).wear == pytest.approx((6, 5.9, 1.8, 1.7))


@pytest.mark.parametrize("written", [float, str])
def test_readings_that_seem_to_be_in_inches_are_refused_as_numbers_and_as_text(written):
    with pytest.raises(de.InputError, match="inches"):
        de.advise(CAR, readings={slot: written(0.22) for slot in SLOTS})


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--wear front=1", "lacks rear"),
        ("--wear front=1,raer=2", "Did you mean 'rear'"),
        ("--wear front=1,Front=2,rear=1", "twice"),
        ("--wear front=1,front=2,rear=1", "twice"),
        ("--wear front=1,5,rear=2", "decimal point"),
        ("--wear 1,2 --of van", "--of goes with --log"),
        ("--wear 1,2 --spare front", "no spare"),
        ("--wear 1,2,0 --spare boot --group front,rear", "--group front,rear,boot"),
    ],
)
def test_a_mistyped_command_is_refused_with_its_cause(degrade, words, message):
    outcome = degrade(f"advise tire {words}")
    assert outcome.code != 0
    assert message in outcome.err


@pytest.mark.slow
def test_parts_stay_in_their_groups_and_the_cost_is_that_systems():
    sides = [["FL", "RL"], ["FR", "RR"]]
    advice = de.advise(CAR, readings=WORN, groups=[["fl", "rl"], ["fr", "rr"]])
    assert set(advice.moves) == {("FL", "RL"), ("RL", "FL"), ("FR", "RR"), ("RR", "FR")}
    again = de.evaluate(CAR.replace(groups=sides), advice.policy, replications=500, seed=1)
    assert_agrees(again, advice.cost, again.stderr)
    axles = de.advise(CAR, readings=WORN, groups=[["FL", "FR"], ["RL", "RR"]])
    assert axles.action == de.Action.REPLACE
    assert axles.saving < advice.saving / 5


@pytest.mark.slow
def test_a_spare_takes_the_most_worn_part_and_lengthens_the_life():
    four = de.advise(CAR, readings=WORN)
    five = de.advise(CAR, readings=WORN | {"boot": 8}, spare="boot")
    assert {("boot", "FL"), ("FL", "boot")} <= set(five.moves)
    assert five.cost < 0.9 * four.cost
    assert five.replacement.median > four.replacement.median


def test_the_time_to_replacement_follows_the_law_of_the_wear():
    system = TIRE.replace(
        rates=[0.004, 0.001], volatilities=[0.05, 0.001], interval=50, law="gamma"
    )
    advice = de.advise(system, [3, 1], policy=de.SystemReplacement(9))
    assert advice.next_reallocation is None
    # Wear only grows, so the replacement has come by a time if the wear then is past the limit.
    times = np.arange(1, 200) * 50
    chance_by_then = stats.gamma.sf(6, 0.004**2 * times / 0.05**2, scale=0.05**2 / 0.004)
    quantiles = times[np.searchsorted(chance_by_then, [0.025, 0.5, 0.975])]
    low, high = advice.replacement.interval
    assert [low, advice.replacement.median, high] == pytest.approx(quantiles, abs=100)


def test_the_times_of_a_system_without_noise():
    system = TIRE.replace(volatilities=[0, 0], rates=[0.2, 0.05], interval=10)
    advice = de.advise(system, [2, 0.5], policy=de.ThresholdPolicy(5, 11.9))
    assert advice.next_reallocation == de.Forecast(1.0, 30, (30, 30))
    assert advice.replacement == de.Forecast(1.0, 80, (80, 80))


@pytest.mark.slow
def test_a_reading_error_widens_the_chance_and_the_margin():
    readings = {"FL": 2.6, "FR": 5, "RL": 6, "RR": 6}
    exact = de.advise(CAR, readings=readings)
    noisy = de.advise(NOISY, readings=readings)
    # FL has 1 mm left, and wears by 0.48 mm in an interval.
    chance = stats.norm.sf(1 - 0.48, scale=np.hypot(0.3, 1e-3 * 3000**0.5))
    assert noisy.failure_probability[de.Action.NOTHING] == pytest.approx(chance, rel=1e-3)
    assert noisy.cost > 1.03 * exact.cost


@pytest.mark.slow
def test_a_logs_history_gives_better_estimates_than_its_last_readings():
    errors = []
    deviations = []
    for seed in range(12):
        truth = car(seed, 10, rotate=[4], volatility=1e-3, digits=9)
        noise = np.where(truth["km"] > 0, np.random.default_rng(seed).normal(0, 0.3, 40), 0.0)
        visit = de.latest_readings(truth.assign(tread=truth["tread"] + noise), NOISY)
        for slot, tread in zip(SLOTS, truth["tread"].iloc[-4:], strict=True):
            # Advice takes a reading that no history leads to as it stands, and it counts here too.
            as_read = (NEW - visit.readings[slot], NOISY.reading_error)
            estimate, deviation = visit.estimates.get(slot, as_read)
            errors.append(estimate - (NEW - tread))
            deviations.append(deviation)
    assert root_mean_square(errors) < 0.2
    standardised = np.divide(errors, deviations)
    assert root_mean_square(standardised) == pytest.approx(1, abs=4 / np.sqrt(2 * len(errors)))
    estimated_wear, _ = visit.estimates["FL"]
    assert de.advise(NOISY, readings=visit).estimated_wear[0] == estimated_wear


def root_mean_square(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.fixture
def log():
    """Nine visits of a car, whose last four rows are the latest readings."""
    return car(0, 9, rotate=[3]).reset_index(drop=True)


def last_readings(log):
    return dict(zip(SLOTS, log["tread"].iloc[-4:], strict=True))


def test_the_latest_readings_of_a_wide_log(log):
    assert de.latest_readings(wide(log), CAR).readings == last_readings(log)


def test_one_vehicle_of_a_shuffled_log_must_be_named(log, degrade):
    fleet = pd.concat([log.assign(van="A"), car(1, 12).assign(van="B")])
    fleet.sample(frac=1, random_state=0).to_csv("log.csv", index=False)
    de.save_system(CAR, "car.toml")
    with pytest.raises(de.InputError, match="--of"):
        de.latest_readings("log.csv", CAR)
    shown = degrade("advise car.toml --log log.csv --of a --json").json
    assert shown["readings"] == pytest.approx(list(last_readings(log).values()))
    assert shown["warnings"] == []


def test_a_reading_that_the_latest_visit_missed_must_be_given(log):
    without_last = log.iloc[:-1]
    with pytest.raises(de.InputError, match="no reading for RR"):
        de.latest_readings(without_last, CAR)
    visit = de.latest_readings(without_last, CAR, readings={"rr": 5})
    assert visit.readings == last_readings(log) | {"RR": 5}


def test_a_latest_reading_that_jumps_is_warned_of_by_its_row(log):
    log.loc[35, "tread"] += 3
    assert "row 36" in de.latest_readings(log, CAR).warnings[0]


@pytest.fixture
def saved_policy(tire_solution, tmp_path):
    """The file of the tire's optimal policy."""
    path = tmp_path / "policy.npz"
    tire_solution.policy.save(path)
    return path


def test_a_saved_policy_is_followed_whatever_the_gauge(saved_policy):
    advice = de.advise(TIRE.replace(gauge=de.Gauge(20)), [12.5, 3.1], policy=saved_policy)
    assert advice.action == de.Action.REALLOCATE
    assert advice.cost == pytest.approx(OPTIMAL_COST, rel=0.005)


@pytest.mark.parametrize(
    ("field", "value"), [("rates", [2, 0.6]), ("law", "gamma"), ("groups", [])]
)
def test_a_saved_policy_is_refused_on_another_system(saved_policy, field, value):
    with pytest.raises(de.InputError, match=f"another system, which differs in {field}"):
        de.advise(TIRE.replace(**{field: value}), [1, 1], policy=saved_policy)


@pytest.fixture
def tunings(monkeypatch, tmp_path):
    """The systems that were tuned for, by a stand-in that is quick, with a cache of its own.

    Advice that finds nothing in the cache tunes twice: its policy, and the baseline.
    """
    monkeypatch.setenv("DEGRADE_CACHE", str(tmp_path / "cache"))
    systems = []

    def tune(chooser, neighbour):
        systems.append(chooser.system)
        return Choice(
            name="it",
            policy=de.ThresholdPolicy(5.0, 11.0),
            # No two tunings are alike, so a repeated one would show in the advice.
            cost=len(systems),
            half_width=0.1,
            warnings=("few steps",),
            family="threshold",
            parameters={"L": 5.0, "M": 11.0},
        )

    monkeypatch.setattr(Chooser, "reallocating", tune)
    monkeypatch.setattr(Chooser, "never_reallocating", tune)
    return systems


def test_a_tuning_is_kept_with_its_warnings(tunings):
    first = de.advise(TIRE, {"front": 8, "rear": 1})
    assert first.warnings == ("about the cost: few steps",)
    assert de.advise(TIRE, {"front": 8, "rear": 1}) == first
    assert len(tunings) == 2


def test_a_kept_tuning_serves_no_other_system(tunings):
    systems = [
        TIRE,
        TIRE.replace(rates=[2 + 1e-12, 0.5]),
        TIRE.replace(costs=de.Costs(1, 10, 101)),
        TIRE.replace(groups=[]),
        TIRE.replace(interval=2),
    ]
    for system in systems:
        de.advise(system, [8, 1])
    assert tunings == [system for system in systems for _ in range(2)]


def test_a_kept_tuning_is_not_used_without_the_cache(tunings):
    de.advise(TIRE, [8, 1])
    de.advise(TIRE, [8, 1], cache=False)
    assert len(tunings) == 4


def test_a_damaged_entry_of_the_cache_is_tuned_again(tunings, tmp_path):
    de.advise(TIRE, [8, 1])
    altered, emptied = (tmp_path / "cache").iterdir()
    altered.write_bytes(altered.read_bytes().replace(b"11.0", b"14.0"))
    emptied.write_bytes(b"")
    assert de.advise(TIRE, [8, 1]).policy.replace_at == 11
    assert len(tunings) == 4


def test_a_cache_that_cannot_be_written_does_no_harm(tunings, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("DEGRADE_CACHE", str(tmp_path / "file" / "below a file"))
    assert de.advise(TIRE, [8, 1]).action == de.Action.REALLOCATE


@pytest.mark.slow
def test_a_second_call_gives_the_same_and_loads_no_tuning():
    first = de.advise("tire", [12.5, 3.1])
    code = """
import sys
import degrade_env as de

advice = de.advise("tire", [12.5, 3.1])
slow_to_load = {"pandas", "torch", "degrade_env.tuning.tuner"}
print(advice.cost, advice.replacement, slow_to_load & set(sys.modules))
"""
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert shown.stdout == f"{first.cost} {first.replacement} set()\n"


@pytest.mark.slow
def test_a_filters_forecast_remembers_what_the_history_showed():
    """A worn spare that is known to be safe must not be scrapped for one noisy reading."""
    system = CAR.replace(rates=[*RATES[:3], 0], volatilities=[1e-3] * 3 + [0], reading_error=0.1)
    wear = dict(zip(SLOTS, [1, 1, 2, 6.05], strict=True))
    visit = de.Inspection(
        readings={slot: NEW - worn for slot, worn in wear.items()},
        estimates={slot: (worn, 0.04) for slot, worn in wear.items()},
    )
    advice = de.advise(system, readings=visit, policy=de.FilteredPolicy(6, 2.7))
    assert advice.replacement.interval[0] >= 24_000
