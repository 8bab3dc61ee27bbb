"""One tracker follows a part for the rules, the networks, the engine, forecasts and advice."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import degrade_env as de
from degrade_env.fitting.life import filtering
from degrade_env.fitting.life.forms import AGES
from degrade_env.model.acting.decision import Decision
from degrade_env.model.observation import layout_of
from degrade_env.solving.approximate.by_part.tracking import EpisodeTracker

from support import BATTERY, HIDDEN, TIRE, assert_share

NOISY = de.load_system("tire-noisy")


def test_a_trace_of_variation_does_not_change_the_filtered_policy():
    policy = de.FilteredPolicy(7, 2)
    rng = np.random.default_rng(0)
    without = policy.bind(NOISY)
    with_a_trace = policy.bind(NOISY.replace(part_variation=1e-9))
    for readings in rng.uniform(0, 15, (5000, 2)) + rng.normal(0, 1, (4, 5000, 2)):
        np.testing.assert_array_equal(with_a_trace(readings), without(readings))


def test_one_reading_of_zero_is_no_renewal():
    def estimate_after(last):
        episodes = EpisodeTracker(NOISY.replace(reading_error=3))
        for readings in ([0, 0], [2, 0.5], [4, 1], [6, last]):
            known = episodes.take_in(np.array([readings], float))
            episodes.follow(Decision.to_renew([[False, False]], np.array([False])))
        return known.parts.wear[0, 1]

    assert estimate_after(0.0) == pytest.approx(estimate_after(1e-9))
    assert estimate_after(0.0) > 1


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"renewal": "parts", "sets": [["slot 1", "slot 4"]], "ageing": 1.5, "part_variation": 0.1},
    ],
    ids=["together", "singly"],
)
def test_estimates_hold_the_true_wear_whatever_was_done(changes):
    system = BATTERY.replace(reading_error=1, **changes)
    count = 2000
    envs = gym.make_vec("degrade_env/System-v0", count, system=system)
    rng = np.random.default_rng(0)
    seen, _ = envs.reset(seed=0)
    episodes = EpisodeTracker(system)
    for _ in range(30):
        episodes.take_in(seen)
        renewed = rng.random((count, system.size if system.renews_parts else 1)) < 0.05
        decision = Decision.to_renew(np.broadcast_to(renewed, (count, 5)), rng.random(count) < 0.3)
        episodes.follow(decision)
        seen = envs.step(decision.as_actions(system))[0]
    parts = episodes.take_in(seen).parts
    wear = envs.unwrapped.engine.block.wear.T
    for slot in range(system.size):
        # A part that is new, or shows as failed, is known exactly.
        is_estimated = parts.wear_variance[:, slot] > 0
        assert is_estimated.mean() > 0.5
        errors = (parts.wear - wear)[is_estimated, slot]
        deviations = np.sqrt(parts.wear_variance[is_estimated, slot])
        hits = np.abs(errors) <= 1.96 * deviations
        assert_share(hits.sum(), len(hits), 0.95)


def test_advice_gets_the_estimate_that_the_forecasts_filter_gives_for_its_parameters():
    system = TIRE.replace(reading_error=0.4, ageing=1.5, part_variation=0.3)
    wear = np.array([0, 0.9, 2.4, 4.6, 6.6, 9.7])
    log = pd.DataFrame({"time": range(6), "front": wear, "rear": wear / 7})
    advised = de.latest_readings(log, system).parts["front"]

    starts = np.arange(6) == 0
    slots = np.zeros(6, np.int64)
    zeros = np.zeros(6)
    life = filtering.ReadingColumns(
        starts, slots, 1.0 - starts, wear / 15, zeros, zeros, starts, zeros > 0
    )
    given = [AGES**1.5], [[2 / 15]], [[0.4 / 2 / 15]], [0.4 / 15], [0.3], [0.0]
    end = filtering.filtered(life, filtering.Parameters(*map(np.array, given)), False).ends[0, 0]
    in_units = end[:6] * [15, 1, 15**2, 1, 15, 15]
    # The forecast's curve is a broken line, which is right to about a thousandth.
    assert list(advised) == pytest.approx(in_units, rel=5e-3)


@pytest.mark.parametrize(
    ("changes", "policy"),
    [
        ({"reading_error": 1}, de.ThresholdPolicy(3, 15)),
        ({"reading_error": 1, "ageing": 0.5}, de.ThresholdPolicy(3, 15)),
        ({"reading_error": 1, "part_variation": 0.3}, de.ThresholdPolicy(3, 15)),
        ({"ageing": 0.5}, de.ThresholdPolicy(3, 15)),
        ({"part_variation": 0.3}, de.ThresholdPolicy(3, 15)),
        ({"renewal": "parts", "needed": 3}, de.RenewingPolicy(99, 3, 2, idle=2)),
        ({"ageing": [[0.8, 0.5], [1, 1]], "correlation": 0.5}, de.SlotAwarePolicy(6, 2)),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else "",
)
def test_the_posterior_holds_the_true_rates(changes, policy):
    system = HIDDEN.replace(**changes)
    count = 400
    envs = gym.make_vec("degrade_env/System-v0", count, system=system)
    layout = layout_of(system)
    seen, _ = envs.reset(seed=0)
    act = policy.bind(system)
    for step in range(1, 501):
        seen = envs.step(act(seen))[0]
        if step in (10, 500):
            errors = seen[:, layout.rate_means] - envs.unwrapped.true_rates
            held = (np.abs(errors) < 1.96 * seen[:, layout.rate_deviations]).mean(axis=1)
            stderr = held.std() / np.sqrt(count)
            assert 0.93 - 4 * stderr < held.mean() < 0.96 + 4 * stderr
    belief = envs.get_attr("belief")[0]
    assert np.sqrt(belief.covariance.diagonal()) == pytest.approx(seen[0, layout.rate_deviations])


def test_with_next_to_no_error_the_filter_gives_the_conjugate_posterior():
    def posterior(system):
        env = gym.make("degrade_env/System-v0", system=system)
        env.reset(seed=0)
        return env.step(0)[0][5:]

    assert posterior(HIDDEN.replace(reading_error=1e-9)) == pytest.approx(posterior(HIDDEN), 1e-6)


@pytest.mark.slow
def test_rates_are_learnt_where_parts_move_between_pools():
    rates = np.linspace(2, 0.4, 45)
    system = HIDDEN.replace(
        rates=rates, volatilities=rates / 6, rate_uncertainty=rates / 3, reading_error=1
    )
    envs = gym.make_vec("degrade_env/System-v0", 40, system=system)
    layout = layout_of(system)
    seen, _ = envs.reset(seed=0)
    act = de.ThresholdPolicy(3, 15).bind(system)
    for _ in range(300):
        seen = envs.step(act(seen))[0]
    errors = seen[:, layout.rate_means] - envs.unwrapped.true_rates
    hits = np.abs(errors) < 1.96 * seen[:, layout.rate_deviations]
    assert_share(hits.sum(), hits.size, 0.95)
