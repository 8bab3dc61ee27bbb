"""One policy on every system of the pair family's test list."""

import gymnasium as gym
import numpy as np
import pytest

import degrade_env as de
from degrade_env.model.system_lists import held_out_pairs

TEST_LIST = held_out_pairs()


def shipped(label):
    return de.reference_scores("pair-family").set_index("policy").loc[label]


def test_the_rule_that_was_tuned_once_scores_its_row_on_other_episodes():
    row = shipped("renewing, tuned once")
    score = de.benchmark("pair-family", de.RenewingPolicy(*row["parameters"].values()))
    stderr = np.hypot(score.evaluation.stderr, (row["high"] - row["low"]) / (2 * 1.96))
    assert abs(score.evaluation.cost - row["cost"]) < 4 * stderr
    assert score.gap == pytest.approx(np.mean(score.system_gaps), abs=0.01)
    assert score.heuristic == "renewing, tuned for each system"
    for label in ("single threshold", score.heuristic):
        gain, low, high = score.gains[label]
        by_the_rows = 100 * (1 - row["cost"] / shipped(label)["cost"])
        assert abs(gain - by_the_rows) < 4 * (high - low) / (2 * 1.96)


@pytest.mark.slow
def test_a_systems_gap_is_what_evaluating_and_solving_it_give():
    policy = de.OpportunisticPolicy(0.4, 0.6, 0.5)
    score = de.benchmark("pair-family", policy)
    for index in (2, 11):
        optimum = de.solve(TEST_LIST[index]).cost
        result = de.evaluate(TEST_LIST[index], policy, replications=200, horizon=1_000, seed=0)
        # The score's own error is about that of these 200 runs.
        tolerance = 4 * np.sqrt(2) * 100 * result.stderr / optimum
        gap = 100 * (result.cost / optimum - 1)
        assert score.system_gaps[index] == pytest.approx(gap, abs=tolerance)


@pytest.mark.slow
def test_an_agent_is_told_each_test_system_with_or_without_wrappers():
    fast_rates = set()

    @de.batched
    def agent(seen):
        fast_rates.update(seen[:, 2].tolist())
        return np.column_stack([seen[:, :2] + 2 * seen[:, 2:4] > 1, np.zeros(len(seen))])

    def training_env():
        return gym.make("degrade_env/PairFamily-v0")

    bare, wrapped, made = (
        de.benchmark("pair-family", agent, episodes=2, **staging)
        for staging in ({}, {"wrappers": gym.Wrapper}, {"env": training_env})
    )
    assert sorted(fast_rates) == pytest.approx(sorted({each.rates[0] for each in TEST_LIST}))
    assert wrapped.system_gaps == made.system_gaps == pytest.approx(bare.system_gaps)
    with pytest.raises(de.InputError, match="observe_system=True"):
        de.benchmark("pair-family", agent, episodes=2, env=training_env, observe_system=False)


def test_such_an_agent_can_be_evaluated_on_a_system_of_ones_own():
    def by_rate(seen):
        return [seen[0] + 2 * seen[2] > 1, seen[1] + 2 * seen[3] > 1, 0]

    def by_hand(seen):
        return [seen[0] > 0.5, seen[1] > 0.9, 0]

    settings = {"replications": 2, "horizon": 100, "seed": 0}
    told = de.evaluate("pair", by_rate, observe_system=True, **settings)
    assert told.cost == pytest.approx(de.evaluate("pair", by_hand, **settings).cost)
