import numpy as np
import pytest

import degrade_env as de
from degrade_env.plots import plot_performance_profile
from degrade_env.suite import references
from degrade_env.suite.tasks import TASKS, load_task

from support import TIRE, assert_agrees, assert_share


def stderr_of(row):
    return (row["high"] - row["low"]) / (2 * 1.96)


def played_afresh(task, row):
    """A reference policy's evaluation on a seed that no shipped figure has used."""
    runs = max(80, load_task(task).episodes // 2)
    if not references.is_heuristic(row["policy"]):
        # A fitted policy is slow to play, but a few runs would miss the rare breakdowns' cost.
        fewer = max(40, runs // 10)
        return de.evaluate(task, de.best_policy(task), replications=fewer, horizon=500, seed=0)
    policy = references.heuristic(de.load_system(task), row["policy"], row["parameters"])
    return de.evaluate(task, policy, replications=runs, horizon=1000, rate_draws=1, seed=0)


@pytest.mark.slow
@pytest.mark.parametrize("task", TASKS)
def test_the_shipped_scores_and_their_order_hold_on_other_seeds(task):
    *rows, limit = references.shipped_references()[task]
    fresh = {row["policy"]: played_afresh(task, row) for row in rows}
    for row in rows:
        result = fresh[row["policy"]]
        assert_agrees(result, row["cost"], stderr_of(row))
        assert result.cost + 4 * result.stderr > limit["low"]
    costs = {label: result.cost for label, result in fresh.items()}
    # Reallocation matters on every task, and so does the filter where readings err.
    assert costs["threshold (L, M)"] < 0.81 * costs["replacement only"]
    if "filtered" in costs:
        assert costs["filtered"] < 0.95 * costs["slot-aware"]


@pytest.mark.slow
@pytest.mark.parametrize("task", ["pair", "pumps", "pack", "farm"])
def test_the_best_policy_needs_both_single_renewals_and_moves(task):
    score = de.benchmark(task, de.best_policy(task))
    restricted = {"slot-aware", "single threshold", "renewing, no moves", "idling"}
    labels = restricted & score.gaps.keys()
    assert len(labels) >= 3
    for label in labels:
        _, _, highest_gap = score.gaps[label]
        assert 1 / (1 + highest_gap / 100) > 1.02


@pytest.mark.parametrize("task", ["tire", "battery-noisy"])
def test_the_shipped_episodes_are_what_the_references_play(task):
    for row in references.shipped_references()[task][1:-1]:
        if references.is_heuristic(name := row["policy"]):
            policy = references.heuristic(de.load_system(task), name, row["parameters"])
            assert de.benchmark(task, policy).gaps[name] == pytest.approx((0, 0, 0), abs=1e-4)


def test_regenerating_a_reference_gives_what_is_shipped():
    kept = references.shipped_references()["tire"][1]
    anew = references.heuristic_reference(load_task("tire"), kept["policy"])
    assert abs(anew["cost"] - kept["cost"]) <= 4 * stderr_of(kept)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"seed": 1, "episodes": 300}])
def test_the_optimal_policy_beats_the_heuristic_and_has_no_gap(tire_solution, options):
    score = de.benchmark("degrade_env/Tire-v0", tire_solution.policy, **options)
    assert (score.heuristic, score.limit) == ("slot-aware", "optimum")
    assert score.difference_interval[1] < 0
    assert score.gap == pytest.approx(0, abs=1e-4)
    assert score.gap_interval[0] < 0 < score.at_most < 0.01


@pytest.mark.slow
def test_a_paired_gap_covers_the_exact_one(tire_solution):
    policy = de.ThresholdPolicy(5, 11)
    exact = 100 * (de.evaluate_exactly(TIRE, policy).cost / tire_solution.cost - 1)
    scores = [de.benchmark("tire", policy, episodes=20, seed=seed) for seed in range(40)]
    assert_share(sum(s.gap_interval[0] <= exact <= s.gap_interval[1] for s in scores), 40, 0.95)
    assert len({score.evaluation.cost for score in scores}) == 40
    assert len(scores[0].episode_costs) == 20
    assert scores[0].versions["task"] == "degrade_env/Tire-v0"


@pytest.mark.slow
def test_any_system_is_a_task():
    pumps = de.System(
        rates=[1e-4, 6e-4],
        volatilities=[1e-3, 3e-3],
        failure_level=0.5,
        interval=90,
        costs=de.Costs(200, 3000, 2e6),
    )
    policy = de.ThresholdPolicy(0.15, 0.3)
    score = de.benchmark(pumps, policy, episodes=200)
    exact = 100 * (de.evaluate_exactly(pumps, policy).cost / de.solve(pumps).cost - 1)
    assert abs(score.gap - exact) < score.gap_interval[1] - score.gap_interval[0]
    assert (score.task, score.limit) == ("custom", "optimum")


def test_training_seeds_and_tasks_are_summed_up():
    agents = {
        "tire": [de.ThresholdPolicy(5.7, level) for level in (11.8, 11.5, 11, 10.5, 8)],
        "imbalanced": [de.SlotAwarePolicy(gap, 2.5) for gap in (10, 12, 14, 16, 30)],
    }
    summary = de.benchmark(agents)
    gaps = np.array([[score.gap for score in scores] for scores in summary.scores.values()])
    assert summary.gap == pytest.approx(np.sort(gaps, axis=None)[2:-2].mean())
    assert summary.by_task["gap"].tolist() == pytest.approx(np.sort(gaps)[:, 1:-1].mean(axis=1))
    assert summary.profile["share"].tolist() == pytest.approx(np.arange(1, 11) / 10)
    assert summary.gap_interval[0] < summary.gap < summary.gap_interval[1]
    assert summary.warnings == ()
    assert "rough" in de.benchmark("tire", agents["tire"][:2]).warnings[0]
    assert plot_performance_profile({"thresholds": summary}).axes[0].lines


@pytest.mark.slow
@pytest.mark.parametrize("action", [0, 1])
def test_a_policy_that_never_replaces_gets_a_score(action):
    score = de.benchmark("tire", lambda wear: action, episodes=10)
    assert score.evaluation.failure_probability == 1
    assert score.difference_interval[0] > 0


@pytest.mark.slow
def test_a_recurrent_policy_starts_each_batch_of_episodes_afresh():
    class EveryFifthStep:
        def predict(self, observation, state=None, episode_start=None):
            assert (episode_start == (state is None)).all()
            assert episode_start.all() == (not observation.any())
            steps = np.zeros(len(observation), int) if state is None else state + 1
            return np.where(steps % 5 == 0, de.Action.REPLACE, 0), steps

    evaluation = de.benchmark("imbalanced", EveryFifthStep(), episodes=2100).evaluation
    assert evaluation.cost == pytest.approx(10 / 5)
