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


@pytest.fixture(autouse=True)
def _short_tunings(monkeypatch):
    monkeypatch.setattr("degrade_env.advice.choosing._BUDGET", 200)


def test_the_tire_follows_the_optimal_policy():
    advice = de.advise("tire", [12.5, 3.1])
    assert (advice.action, advice.policy_name) == (de.Action.REALLOCATE, "the optimal policy")
    assert set(advice.moves) == {("front", "rear"), ("rear", "front")}
    assert advice.failure_probability[de.Action.NOTHING] == pytest.approx(0.2146, abs=1e-4)
    assert advice.failure_probability[de.Action.REALLOCATE] < 1e-9
    unmoved = de.evaluate_exactly(TIRE, de.best_thresholds(TIRE, reallocate=False)).cost
    assert advice.saving == pytest.approx(unmoved - 1.0908, abs=1e-4)


@pytest.mark.slow
def test_moves_follow_the_rates_in_any_order_of_slots():
    system = BATTERY.replace(rates=[0.8, 2, 1.2, 1.6, 0.4], slots=list("abcde"))
    advice = de.advise(system, [9, 18, 5, 7, 2])
    assert set(advice.moves) == {("e", "b"), ("c", "d"), ("d", "c"), ("b", "e")}
    assert "tuned" in advice.policy_name


def test_readings_are_in_the_gauges_terms():
    advice = de.advise(TIRE.replace(gauge=de.Gauge(20, decreasing=True)), readings=[4.5, 19])
    assert (advice.wear, advice.failed, advice.action) == ((15.5, 1), True, de.Action.REPLACE)


@pytest.mark.parametrize("changes", [{}, {"correlation": 0}, {"rate_uncertainty": [0.4, 0.1]}])
def test_the_chance_of_failure_is_the_environments(changes):
    system = TIRE.replace(rates=[2, 2], failure_level=2.4, **changes)
    count = 50_000
    envs = gym.make_vec("degrade_env/System-v0", count, system=system)
    envs.reset(seed=0)
    failed = envs.step(np.zeros(count, int))[4]["failed"]
    assert_share(failed.sum(), count, chance_from(system, np.zeros(2)))


@pytest.mark.slow
def test_readings_by_name_in_any_order_and_case(degrade):
    de.save_system(CAR, "car.toml")
    named = degrade("advise car.toml --json --readings", "rr=6.3, fl=2,RL=6.2,Fr=2 1/8").json
    assert (named["readings"], named["warnings"]) == (pytest.approx([2, 2.125, 6.2, 6.3]), [])
    assert {"from": "RR", "to": "FL"} in named["moves"]
    assert "FL=2,FR=2.1,RL=6.2,RR=6.3" in degrade("advise car.toml --readings 2,2.1,6.2,6.3").out
    assert de.advise(CAR, readings=pd.Series(WORN)[::-1]).wear[0] == 6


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
def test_a_slip_is_named(degrade, words, message):
    assert message in degrade(f"advise tire {words}").err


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


def test_what_is_left_follows_the_law_of_the_wear():
    system = TIRE.replace(
        rates=[0.004, 0.001], volatilities=[0.05, 0.001], interval=50, law="gamma"
    )
    left = de.advise(system, [3, 1], policy=de.SystemReplacement(9))
    assert left.next_reallocation is None
    # Wear only grows, so the replacement has come by a time if the wear then is past the limit.
    times = np.arange(1, 200) * 50
    come = stats.gamma.sf(6, 0.004**2 * times / 0.05**2, scale=0.05**2 / 0.004)
    wanted = times[np.searchsorted(come, [0.025, 0.5, 0.975])]
    low, high = left.replacement.interval
    assert [low, left.replacement.median, high] == pytest.approx(wanted, abs=100)


def test_the_times_of_a_system_without_noise():
    system = TIRE.replace(volatilities=[0, 0], rates=[0.2, 0.05], interval=10)
    left = de.advise(system, [2, 0.5], policy=de.ThresholdPolicy(5, 11.9))
    assert left.next_reallocation == de.Forecast(1.0, 30, (30, 30))
    assert left.replacement == de.Forecast(1.0, 80, (80, 80))


@pytest.mark.slow
def test_a_reading_error_widens_the_chance_and_the_margin():
    readings = {"FL": 2.6, "FR": 5, "RL": 6, "RR": 6}
    exact = de.advise(CAR, readings=readings)
    noisy = de.advise(NOISY, readings=readings)
    wanted = stats.norm.sf(1 - 0.48, scale=np.hypot(0.3, 1e-3 * 3000**0.5))
    assert noisy.failure_probability[de.Action.NOTHING] == pytest.approx(wanted, rel=1e-3)
    assert noisy.cost > 1.03 * exact.cost


@pytest.mark.slow
def test_a_logs_history_gives_better_estimates_than_its_last_readings():
    misses = []
    scores = []
    for seed in range(12):
        truth = car(seed, 10, rotate=[4], volatility=1e-3, digits=9)
        noise = np.random.default_rng(seed).normal(0, 0.3, 40) * (truth["km"] > 0)
        visit = de.latest_readings(truth.assign(tread=truth["tread"] + noise), NOISY)
        for slot, tread in zip(SLOTS, truth["tread"].iloc[-4:], strict=True):
            estimate, doubt = visit.estimates.get(slot, (NEW - visit.readings[slot], 0.3))
            misses.append(estimate - (NEW - tread))
            scores.append(misses[-1] / doubt)
    assert np.std(misses) < 0.2
    assert np.std(scores) == pytest.approx(1, abs=4 / np.sqrt(2 * 48))
    assert de.advise(NOISY, readings=visit).estimated_wear[0] == visit.estimates["FL"][0]


def test_the_latest_readings_of_a_log(degrade):
    log = car(0, 9, rotate=[3]).reset_index(drop=True)
    last = dict(zip(SLOTS, log["tread"].iloc[-4:], strict=True))
    assert de.latest_readings(wide(log), CAR).readings == last
    fleet = pd.concat([log.assign(van="A"), car(1, 12).assign(van="B")]).sample(
        frac=1, random_state=0
    )
    fleet.to_csv("log.csv", index=False)
    de.save_system(CAR, "car.toml")
    with pytest.raises(de.InputError, match="--of"):
        de.latest_readings("log.csv", CAR)
    shown = degrade("advise car.toml --log log.csv --of a --json").json
    assert (shown["readings"], shown["warnings"]) == (pytest.approx(list(last.values())), [])
    with pytest.raises(de.InputError, match="no reading for RR"):
        de.latest_readings(log.iloc[:-1], CAR)
    assert de.latest_readings(log.iloc[:-1], CAR, readings={"rr": 5}).readings == last | {"RR": 5}
    log.loc[35, "tread"] += 3
    assert "row 36" in de.latest_readings(log, CAR).warnings[0]


def test_a_saved_policy_is_followed_only_on_its_own_system(tire_solution, tmp_path):
    tire_solution.policy.save(path := tmp_path / "policy.npz")
    advice = de.advise(TIRE.replace(gauge=de.Gauge(20)), [12.5, 3.1], policy=path)
    assert (advice.action, advice.cost) == (de.Action.REALLOCATE, pytest.approx(1.0908, rel=0.005))
    for field, value in {"rates": [2, 0.6], "law": "gamma", "groups": []}.items():
        with pytest.raises(de.InputError, match=f"another system, which differs in {field}"):
            de.advise(TIRE.replace(**{field: value}), [1, 1], policy=path)


@pytest.fixture
def tunings(monkeypatch, tmp_path):
    """The systems that were tuned for, by a stand-in that is quick, with a cache of its own."""
    monkeypatch.setenv("DEGRADE_CACHE", str(tmp_path / "cache"))
    systems = []

    def tune(chooser, neighbour):
        systems.append(chooser.system)
        parameters = {"L": 5.0, "M": 11.0}
        policy = de.ThresholdPolicy(5.0, 11.0)
        family = "threshold"
        return Choice("it", policy, len(systems), 0.1, ("few steps",), family, parameters)

    monkeypatch.setattr(Chooser, "reallocating", tune)
    monkeypatch.setattr(Chooser, "never_reallocating", tune)
    return systems


def test_a_tuning_is_kept_for_its_own_system_alone(tunings):
    first = de.advise(TIRE, {"front": 8, "rear": 1})
    assert first.warnings == ("about the cost: few steps",)
    assert (de.advise(TIRE, {"front": 8, "rear": 1}), len(tunings)) == (first, 2)
    changes = {
        "rates": [2 + 1e-12, 0.5],
        "costs": de.Costs(1, 10, 101),
        "groups": [],
        "interval": 2,
    }
    for count, (field, value) in enumerate(changes.items(), start=2):
        de.advise(TIRE.replace(**{field: value}), [8, 1])
        assert len(tunings) == 2 * count
    de.advise(TIRE, [8, 1], cache=False)
    assert len(tunings) == 12


def test_a_damaged_or_unwritable_cache_does_no_harm(tunings, tmp_path, monkeypatch):
    de.advise(TIRE, [8, 1])
    one, other = (tmp_path / "cache").iterdir()
    one.write_bytes(one.read_bytes().replace(b"11.0", b"14.0"))
    other.write_bytes(b"")
    assert (de.advise(TIRE, [8, 1]).policy.replace_at, len(tunings)) == (11, 4)
    monkeypatch.setenv("DEGRADE_CACHE", str(one / "below a file"))
    assert de.advise(TIRE, [8, 1]).action == de.Action.REALLOCATE


@pytest.mark.slow
def test_a_second_call_gives_the_same_and_loads_no_tuning():
    first = de.advise("tire", [12.5, 3.1])
    code = (
        "import sys, degrade_env as de; advice = de.advise('tire', [12.5, 3.1]);"
        "print(advice.cost, advice.replacement, {'pandas', 'torch', 'degrade_env.tuning.tuner'}"
        " & {*sys.modules})"
    )
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert shown.stdout == f"{first.cost} {first.replacement} set()\n"


@pytest.mark.slow
def test_a_filters_forecast_remembers_what_the_history_showed():
    """A worn spare that is known to be safe must not be scrapped for one noisy reading."""
    system = CAR.replace(rates=[*RATES[:3], 0], volatilities=[1e-3] * 3 + [0], reading_error=0.1)
    wear = dict(zip(SLOTS, [1, 1, 2, 6.05], strict=True))
    visit = de.Inspection(
        {s: NEW - w for s, w in wear.items()}, {s: (w, 0.04) for s, w in wear.items()}
    )
    advice = de.advise(system, readings=visit, policy=de.FilteredPolicy(6, 2.7))
    assert advice.replacement.interval[0] >= 24_000
