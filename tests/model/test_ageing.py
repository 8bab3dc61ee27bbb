"""Systems whose parts age and differ."""

import gymnasium
import numpy as np
import pytest
from scipy import stats

import degrade_env as de
from degrade_env.model.laws import LAWS

from support import BATTERY, TIRE, assert_agrees

KNEE = [[0.1, 0.25], [0.8, 0.5], [1, 1]]
AGED = BATTERY.replace(ageing=KNEE, part_variation=0.2)


@pytest.mark.parametrize(
    ("system", "limits", "cost", "stderr"),
    [
        (TIRE.replace(ageing=0.5), (5.72, 11.77), 1.7136, 0.0005),
        (TIRE.replace(ageing=2), (3, 9), 1.1875, 0.0001),
        (TIRE.replace(part_variation=0.25), (5.72, 11.77), 1.1932, 0.0011),
        (BATTERY.replace(ageing=2, part_variation=0.2), (5, 13), 0.8759, 0.0001),
    ],
)
def test_reference_costs(system, limits, cost, stderr):
    """From an independent simulation of 1,500 steps, whose cut adds 0.1% for even cycles."""
    result = de.evaluate(system, de.ThresholdPolicy(*limits), seed=0)
    assert abs(result.cost - cost) <= 4 * np.hypot(result.stderr, stderr) + 0.001 * cost


def plain_cost(system, limit, cycles=40_000):
    """Renewal reward, for parts that are replaced at a reading of `limit` and never moved."""
    rng = np.random.default_rng(0)
    shape = (cycles, system.size)
    spread = np.sqrt(np.log1p(system.part_variation**2))
    factors = rng.lognormal(-(spread**2) / 2, spread, shape)
    wear = np.zeros(shape)
    costs, lengths = np.zeros((2, cycles))
    for step in range(1, 200):
        ages = np.outer([step - 1, step], system.drift) / system.failure_level
        # The last point continues the knee at its last slope.
        points = np.array([[0, 0], *KNEE, [11, 26]]).T
        mean = system.failure_level * np.diff(np.interp(ages, *points), axis=0)[0]
        law = LAWS[system.law].increment(mean, system.spread * np.sqrt(mean / system.drift))
        wear += factors * law.rvs(shape, random_state=rng)
        failed = wear.max(axis=1) >= system.failure_level
        readings = wear + rng.normal(0, system.reading_errors, shape)
        ends = (lengths == 0) & (failed | (readings.max(axis=1) >= limit))
        lengths[ends] = step * system.interval
        costs[ends] = np.where(failed, system.costs.corrective, system.costs.preventive)[ends]
        if lengths.all():
            break
    assert lengths.all()
    cost = costs.sum() / lengths.sum()
    return cost, stats.sem(costs - cost * lengths) / lengths.mean()


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["simulate", "horizon"])
@pytest.mark.parametrize("law", LAWS)
def test_a_curve_and_factors_match_a_plain_simulation(law, estimator):
    system = TIRE.replace(
        ageing=KNEE, part_variation=0.2, law=law, reading_error=0.4, correlation=0
    )
    result = de.evaluate(system, de.SystemReplacement(9), method=estimator, seed=1)
    assert_agrees(result, *plain_cost(system, 9))


def test_the_age_and_the_factor_move_with_the_part():
    system = TIRE.replace(volatilities=[0, 0], ageing=2, part_variation=0.3)
    env = gymnasium.make("degrade_env/System-v0", system=system)
    env.reset(seed=0)
    wear, ages = np.split(env.step(de.Action.NOTHING)[0], 2)
    assert ages == pytest.approx(system.drift)
    factors = wear / (ages**2 / 15)
    assert factors[0] != pytest.approx(factors[1], rel=1e-2)

    wear, ages = np.split(env.step(de.Action.REALLOCATE)[0], 2)
    assert ages == pytest.approx([system.drift.sum()] * 2)
    assert wear == pytest.approx(factors[::-1] * ages**2 / 15, rel=1e-5)

    _, ages = np.split(env.step(de.Action.REPLACE)[0], 2)
    assert ages == pytest.approx(system.drift)


@pytest.mark.parametrize("more", [{}, {"rate_uncertainty": [0.1] * 5, "reading_error": 0.3}])
def test_observations_end_with_the_ages_and_keep_to_their_space(more):
    system = AGED.replace(**more)
    env = gymnasium.make_vec("degrade_env/System-v0", 8, system=system)
    seen, _ = env.reset(seed=0)
    act = de.FilteredPolicy(4, 3).bind(system)
    for _ in range(60):
        seen = env.step(act(seen))[0]
        assert seen in env.observation_space
    assert seen.shape == (8, 20 if more else 10)
    assert (seen[:, -5:] > 0).all()


def test_a_rule_sees_the_ages():
    @de.rule
    def by_age(wear, limit, *, slots):
        return de.Action.REPLACE if slots.age[0] >= limit else de.Action.NOTHING

    system = TIRE.replace(ageing=2, part_variation=0.05)
    result = de.evaluate(system, by_age(3.5 * system.drift[0]), seed=0)
    assert result.cost == pytest.approx(system.costs.preventive / 4 / system.interval, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["slot-aware", "filtered"])
def test_looking_ahead_by_part_beats_the_best_thresholds(family):
    system = BATTERY.replace(ageing=2, part_variation=0.3)
    by_part = de.optimize(system, family, budget=400, seed=0).evaluation
    thresholds = de.optimize(system, "threshold", budget=400, seed=0).evaluation
    assert by_part.cost < thresholds.cost - 4 * np.hypot(by_part.stderr, thresholds.stderr)


@pytest.mark.parametrize("field", [{"ageing": 2}, {"part_variation": 0.2}])
def test_exact_solvers_refuse_by_name(field):
    system = TIRE.replace(**field)
    (name,) = field
    with pytest.raises(de.InputError, match=name):
        de.evaluate_exactly(system, de.ThresholdPolicy(5, 11))
    with pytest.raises(de.InputError, match=name):
        de.solve(system, method="exact")


@pytest.mark.slow
def test_solve_gives_its_policys_true_cost_and_no_false_bound():
    system = TIRE.replace(ageing=2, part_variation=0.2)
    solution = de.solve(system, effort=0.2, seed=0)
    assert 0 < solution.bounds[0] < solution.cost
    assert "loose" in solution.assumptions[0]
    stderr = (solution.bounds[1] - solution.cost) / 2
    assert_agrees(de.evaluate(system, solution.policy, seed=1), solution.cost, stderr)


def test_the_fields_come_back_from_a_file(tmp_path):
    de.save_system(AGED, tmp_path / "system.toml")
    assert de.load_system(tmp_path / "system.toml") == AGED != BATTERY


@pytest.mark.parametrize(
    "field",
    [
        {"ageing": 0},
        {"ageing": "fast"},
        {"ageing": []},
        {"ageing": [0.5, 1]},
        {"ageing": [[0.5, 0.6], [1, 0.5]]},
        {"part_variation": -0.1},
        {"part_variation": float("nan")},
    ],
)
def test_bad_fields_are_named(field):
    with pytest.raises(de.InputError, match=next(iter(field))):
        TIRE.replace(**field)
