import gymnasium as gym
import numpy as np
import pytest

import degrade_env as de
from degrade_env.evaluation.risk import failure_chance

from support import BATTERY, TIRE, assert_share


def test_the_tire_follows_the_optimal_policy():
    advice = de.advise("tire", [12.5, 3.1])
    assert (advice.action, advice.policy_name) == (de.Action.REALLOCATE, "the optimal policy")
    assert set(advice.moves) == {("front", "rear"), ("rear", "front")}
    assert advice.failure_probability[de.Action.NOTHING] == pytest.approx(0.2146, abs=1e-4)
    assert advice.failure_probability[de.Action.REALLOCATE] < 1e-9
    unmoved = de.evaluate_exactly(TIRE, de.best_thresholds(TIRE, reallocate=False)).cost
    assert advice.saving == pytest.approx(unmoved - 1.0908, abs=1e-4)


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
    system, count = TIRE.replace(rates=[2, 2], failure_level=2.4, **changes), 50_000
    envs = gym.make_vec("degrade_env/System-v0", count, system=system)
    envs.reset(seed=0)
    failed = envs.step(np.zeros(count, int))[4]["failed"]
    assert_share(failed.sum(), count, failure_chance(system, np.zeros(2)))
