"""Scores that could mislead: wrappers that get mixed up, and intervals that leave noise out."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import degrade_env as de
from degrade_env.suite.summary import iqm_with_interval

MEANS = [5.0, 6.0]


def normaliser(mean):
    def wrap(env):
        env = gym.wrappers.NormalizeObservation(env)
        env.obs_rms.mean[:] = mean
        env.obs_rms.var[:] = 9.0
        env.update_running_mean = False
        return env

    return wrap


def shifter(mean):
    return lambda env: gym.wrappers.TransformObservation(env, lambda x: (x - mean) / 3, None)


def trained_under(mean):
    def act(seen):
        wear = 3 * seen + mean
        return 2 if wear.max() > 11.8 else int(wear[0] - wear[1] > 5.7)

    return act


@pytest.mark.parametrize(
    "how",
    [
        {"wrappers": [normaliser(mean) for mean in MEANS]},
        {"wrappers": [[shifter(mean)] for mean in MEANS]},
        {"env": [lambda m=m: normaliser(m)(gym.make("degrade_env/Tire-v0")) for m in MEANS]},
    ],
)
def test_each_agent_brings_its_own_wrappers(how):
    summary = de.benchmark("tire", list(map(trained_under, MEANS)), episodes=2, **how)
    bare = de.benchmark("tire", de.ThresholdPolicy(5.7, 11.8), episodes=2).evaluation.cost
    assert [s.evaluation.cost for s in summary.scores["tire"]] == pytest.approx([bare] * 2, 1e-3)


@pytest.mark.parametrize(("wrap", "agents"), [(shifter, 2), (normaliser, 3)])
def test_wrappers_that_may_be_one_for_each_agent_are_not_stacked(wrap, agents):
    with pytest.raises(de.InputError, match="list of its own"):
        de.benchmark("tire", [trained_under(5)] * agents, wrappers=list(map(wrap, MEANS)))


def test_an_agent_without_its_normaliser_gets_a_hint():
    assert "wrappers" in de.benchmark("tire", trained_under(5), episodes=4).warnings[-1]
    sound = de.benchmark("tire", trained_under(5), wrappers=normaliser(5), episodes=4)
    assert not any("wrappers" in warning for warning in sound.warnings)


def test_like_seeds_have_the_interval_of_one():
    summary = de.benchmark("tire", [de.ThresholdPolicy(5.7, 11.8)] * 5, episodes=10, seed=1)
    assert summary.gap_interval == pytest.approx(summary.scores["tire"][0].gap_interval)


@pytest.mark.slow
@pytest.mark.parametrize("law", [stats.norm(5, 1), stats.lognorm(0.7)], ids=["normal", "skewed"])
@pytest.mark.parametrize(("tasks", "seeds", "noise"), [(1, 5, 0), (1, 5, 1), (3, 5, 0), (1, 20, 0)])
def test_the_summarys_interval_covers(law, tasks, seeds, noise):
    rng = np.random.default_rng(0)
    trials = 600
    hits = 0
    widths = []
    truth = law.expect(lb=law.ppf(0.25), ub=law.ppf(0.75), conditional=True)
    for _ in range(trials):
        gaps = law.rvs((tasks, seeds), random_state=rng) + noise * rng.normal()
        _, low, high = iqm_with_interval(gaps[..., None] + noise * np.array([0, -1.96, 1.96]), 0)
        hits += low <= truth <= high
        widths.append(high - low)
    assert hits / trials > 0.95 - 4 * np.sqrt(0.95 * 0.05 / trials)
    # It must not cover by being vague: Student's interval for the plain mean is the yardstick.
    count = tasks * seeds
    of_the_mean = stats.t.ppf(0.975, count - 1) * law.std() / np.sqrt(count)
    assert np.median(widths) / 2 < 1.5 * np.hypot(of_the_mean, 1.96 * noise)


@pytest.mark.slow
def test_a_loose_bound_is_no_headline(degrade):
    best = de.best_policy("pumps")
    best.save("best.npz")
    shown = " ".join(degrade("benchmark pumps --policy best.npz --episodes 4").out.split())
    assert "Its gap to the best known policy is 0.00%" in shown
    assert "above the optimum" not in shown
    summary = de.benchmark({"pumps": [best], "pair": [de.best_policy("pair")]}, episodes=4)
    assert any(
        warning.startswith("on pumps the lower bound is loose") for warning in summary.warnings
    )
