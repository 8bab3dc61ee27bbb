"""Hidden rates: how they are drawn, learnt and allowed for."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import degrade_env as de

from support import BATTERY, HIDDEN, TIRE, assert_agrees, assert_share

POLICY = de.ThresholdPolicy(9, 16.5)
CORRELATED = TIRE.replace(rate_uncertainty=[0.4, 0.1], interval=0.5)


def test_the_posterior_is_the_conjugate_one_for_correlated_increments():
    env = gym.make("degrade_env/System-v0", system=CORRELATED)
    env.reset(seed=0)
    # Replacing every step shows each increment whole.
    seen = np.array([env.step(2)[0] for _ in range(20)], float)
    prior = np.diag([0.4**-2, 0.1**-2])
    noise = np.linalg.inv(CORRELATED.step_covariance / 0.5)
    covariance = np.linalg.inv(prior + 20 * 0.5 * noise)
    mean = covariance @ (prior @ [2, 0.5] + noise @ seen[:, :2].sum(axis=0))
    assert seen[-1, 2:] == pytest.approx([*mean, *np.sqrt(covariance.diagonal())], rel=1e-5)
    assert env.unwrapped.belief.covariance == pytest.approx(covariance)


@pytest.mark.parametrize("system", [HIDDEN, CORRELATED, CORRELATED.replace(correlation=1)])
def test_the_posterior_is_calibrated_through_failures(system):
    count = 4000
    envs = gym.make_vec("degrade_env/System-v0", count, system=system)
    envs.reset(seed=0)
    for step in range(1, 101):
        seen = envs.step(np.zeros(count, int))[0]
        if step in (1, 10, 100):
            _, means, deviations = np.split(seen, 3, axis=1)
            for hits in (np.abs(means - envs.unwrapped.true_rates) <= 1.96 * deviations).T:
                assert_share(hits.sum(), count, 0.95)


def test_true_rates_are_drawn_afresh_and_positive():
    envs = gym.make_vec("degrade_env/System-v0", 5000, system=TIRE.replace(rate_uncertainty=[2, 1]))
    envs.reset(seed=0)
    first = envs.unwrapped.true_rates
    assert stats.kstest(first[:, 1], stats.truncnorm(-0.5, np.inf, 0.5, 1).cdf).pvalue > 1e-4
    envs.reset()
    assert (envs.unwrapped.true_rates != first).all()


def test_nothing_shown_or_done_depends_on_the_hidden_truth():
    system = TIRE.replace(rates=[1, 0.9], volatilities=[0.5, 0.5], rate_uncertainty=[0.3, 0.3])
    envs = gym.make_vec("degrade_env/System-v0", 500, system=system)
    seen, info = envs.reset(seed=0)
    assert (seen == seen[0]).all()
    # Gymnasium adds a mask, with an underscore, for each key.
    assert not any(value.any() for key, value in info.items() if not key.startswith("_"))
    before, *_, info = envs.step(np.zeros(500, int))
    assert "failed" in info
    assert all(key.endswith(("failed", "_cost")) for key in info)
    after = envs.step(np.ones(500, int))[0].astype(float)

    # The posterior means give away both increments' sum, and so where each component went.
    prior_precision = np.eye(2) / 0.3**2
    noise_precision = np.linalg.inv(system.step_covariance)
    means = after[:, 2:4].T
    from_prior = prior_precision @ [[1], [0.9]]
    from_increments = (prior_precision + 2 * noise_precision) @ means - from_prior
    total = np.linalg.solve(noise_precision, from_increments).T
    moved = after[:, :2] - (total - before[:, :2])
    believed_faster = before[:, 2:4].argmax(axis=1)
    assert (believed_faster != envs.unwrapped.true_rates.argmax(axis=1)).sum() > 50
    assert moved[np.arange(500), believed_faster] == pytest.approx(before[:, :2].min(1), abs=1e-4)


@pytest.mark.slow
def test_the_interval_allows_for_the_draws_of_the_rates():
    options = {"horizon": 100, "rate_draws": 10}
    truth = de.evaluate(HIDDEN, POLICY, replications=10_000, seed=1000, **options).cost
    results = [de.evaluate(HIDDEN, POLICY, replications=20, seed=s, **options) for s in range(400)]
    assert_share(sum(r.interval[0] <= truth <= r.interval[1] for r in results), 400, 0.95)


def test_a_certain_belief_costs_what_known_rates_do():
    belief = de.Belief(np.array(BATTERY.rates), np.zeros((5, 5)))
    policy = de.ThresholdPolicy(10.5, 17.5)
    result = de.evaluate(HIDDEN, policy, belief=belief, replications=20, seed=0)
    assert_agrees(result, 0.78708, 0.00018)


def test_a_replication_is_fifty_draws():
    fifty = de.evaluate(HIDDEN, POLICY, replications=2, seed=0)
    assert fifty == de.evaluate(HIDDEN, POLICY, replications=100, rate_draws=1, seed=0)


def test_the_adaptive_policy_retunes_on_schedule_and_starts_afresh():
    policy = de.AdaptivePolicy(HIDDEN, retune_at=[3, 8], budget=60, rate_draws=2, seed=0)
    env = gym.make("degrade_env/BatteryUnknownRates-v0")
    seen, _ = env.reset(seed=0)
    state = None
    used = []
    for _ in range(12):
        action, state = policy.predict(seen, state)
        used.append(state[0].policy)
        seen = env.step(action)[0]
    assert [step for step in range(1, 12) if used[step] != used[step - 1]] == [3, 8]
    with pytest.raises(de.InputError, match="not the start of an episode"):
        policy.predict(seen)
    seen, _ = env.reset()
    _, (memory,) = policy.predict(seen, state, episode_start=[True])
    assert memory.policy == used[0]
