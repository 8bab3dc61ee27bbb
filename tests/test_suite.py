import math

import numpy as np
import pytest

import degrade_env as de
from degrade_env.solving.bound import foresight_bound
from degrade_env.suite import references
from degrade_env.suite.tasks import TASKS

from support import TIRE, assert_agrees


def stderr_of(row):
    return (row["high"] - row["low"]) / (2 * 1.96)


@pytest.mark.parametrize("task", TASKS)
def test_the_shipped_scores_hold_on_other_seeds(task):
    *heuristics, limit = rows = de.reference_scores(task).to_dict("records")
    for row in heuristics:
        policy = references.heuristic(task, row["policy"], row["parameters"])
        fresh = de.evaluate(task, policy, replications=2000, rate_draws=1, seed=0)
        assert_agrees(fresh, row["cost"], stderr_of(row))
    if limit["policy"] == "optimum":
        assert limit["low"] <= de.solve(task).cost <= limit["high"]
    else:
        cost, stderr, _ = foresight_bound(de.load_system(task), 40, seed=0)
        assert abs(cost - limit["cost"]) <= 4 * math.hypot(stderr, stderr_of(limit))
    costs = [row["cost"] for row in rows]
    assert costs == sorted(costs, reverse=True)
    # Reallocation matters on every task.
    assert costs[2] < 0.8 * costs[1]


def test_regenerating_a_task_gives_what_is_shipped():
    shipped = references.shipped_references()["tire"]
    for row, kept in zip(references.task_references("tire"), shipped, strict=True):
        assert abs(row["cost"] - kept["cost"]) <= 4 * stderr_of(kept)


def test_the_bound_is_under_the_optimum_and_tight_without_noise(tire_solution):
    assert foresight_bound(TIRE, 40, seed=0)[2][1] < tire_solution.cost
    # One reallocation shares the wear evenly: eleven steps, for 1 + 10.
    assert foresight_bound(TIRE.replace(volatilities=[0, 0]), 2, seed=0)[0] == pytest.approx(1)


def test_the_optimal_policy_beats_the_heuristic_and_has_no_gap(tire_solution):
    score = de.benchmark("degrade_env/Tire-v0", tire_solution.policy)
    assert (score.heuristic, score.limit) == ("slot-aware", "optimum")
    assert score.difference_interval[1] < 0
    assert abs(score.gap) <= 400 * score.evaluation.stderr / tire_solution.cost


@pytest.mark.parametrize("action", [0, 1])
def test_a_policy_that_never_replaces_gets_a_score(action):
    score = de.benchmark("tire", lambda wear: action, episodes=10)
    assert score.evaluation.failure_probability == 1
    assert score.difference_interval[0] > 0


def test_a_recurrent_policy_starts_each_batch_of_episodes_afresh():
    class EveryFifthStep:
        def predict(self, observation, state=None, episode_start=None):
            assert (episode_start == (state is None)).all()
            assert episode_start.all() == (not observation.any())
            steps = np.zeros(len(observation), int) if state is None else state + 1
            return 2 * (steps % 5 == 0), steps

    evaluation = de.benchmark("imbalanced", EveryFifthStep(), episodes=2100).evaluation
    assert evaluation.cost == pytest.approx(10 / 5)
