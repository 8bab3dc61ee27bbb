"""`solve` by the approximate method, and the policy that it saves."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import degrade_env as de

from support import BATTERY, HIDDEN, TIRE, assert_agrees

# The tire in metres, days and cents, with its slots the other way round.
RESCALED = de.System(
    rates=[0.5e-3 / 30, 2e-3 / 30],
    volatilities=np.sqrt([0.1e-6 / 30, 0.4e-6 / 30]),
    correlation=0.6,
    failure_level=15e-3,
    interval=30,
    costs=de.Costs(1e4, 1e5, 1e6),
)

# Nearly all of these fit a network.
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def solution():
    return de.solve(RESCALED, method="approximate", effort=0.15, threads=1)


@pytest.fixture
def saved(solution, tmp_path):
    path = tmp_path / "policy.npz"
    solution.policy.save(path)
    return path


def test_the_bracket_holds_the_exact_optimum(solution, tire_solution):
    # The prices are 10,000 times the tire's, and an interval is 30 days.
    optimum = tire_solution.cost * 1e4 / 30
    low, high = solution.bounds
    assert 0.98 * optimum < low < solution.bound_interval[0] < solution.bound < optimum < high
    assert high < 1.006 * optimum
    assert solution.cost / optimum - 1 < solution.width < 0.026


def test_the_fitted_policy_beats_the_heuristics(solution):
    assert solution.policy_name == "the fitted policy"
    assert solution.warnings == ()


def test_the_policy_costs_what_the_solution_says(solution):
    fresh = de.evaluate(RESCALED, solution.policy, replications=200, seed=1)
    assert_agrees(fresh, solution.cost)


@pytest.fixture(scope="module")
def battery_run():
    """A quick solution on one thread, and the shares of the work that it reported as done."""
    shares_done = []

    def progress(done, total):
        shares_done.append(done / total)

    return de.solve(BATTERY, effort=0.02, seed=3, threads=1, progress=progress), shares_done


def test_a_seed_repeats_on_any_number_of_threads(battery_run):
    on_one, _ = battery_run
    on_two = de.solve(BATTERY, effort=0.02, seed=3, threads=2)
    assert on_one.method == "approximate"
    assert on_one.cost == on_two.cost
    assert on_one.bounds == on_two.bounds


def test_progress_rises_from_the_start_to_the_end(battery_run):
    _, shares_done = battery_run
    assert shares_done == sorted(shares_done)
    assert shares_done[0] < 0.25
    assert 0.75 < shares_done[-1] <= 1


def test_a_better_heuristic_is_returned_and_saved_with_its_memory(degrade, tmp_path):
    noisy = TIRE.replace(reading_error=1)
    de.save_system(noisy, tmp_path / "noisy.toml")
    solved = degrade("solve noisy.toml --method approximate --effort 0.02 --out p.npz --json").json
    assert "tuned filtered policy" in solved["policy_name"]
    assert "no better" in solved["warnings"][0]
    assert "told the true wear one inspection late" in solved["assumptions"][0]
    # With exact readings the optimum is 1.0908.
    assert 1.0908 < solved["bounds"][0] < solved["cost"] < 1.22
    policy = de.OptimalPolicy.load(tmp_path / "p.npz")
    assert de.evaluate(noisy, policy, replications=200, seed=0).cost < 1.22
    with pytest.raises(de.InputError, match="remembers"):
        policy([1.0, 2.0])


def test_with_hidden_rates_the_bound_is_for_known_ones():
    solution = de.solve(HIDDEN, effort=0.02, threads=1)
    assert "told the true rates" in solution.assumptions[0]
    assert 0.65 < solution.bounds[0] < 0.8 < solution.bounds[1] < 0.88


def test_what_no_grid_resolves_is_approximated_unless_that_is_forbidden():
    quiet = TIRE.replace(volatilities=[1e-6, 1e-6], failure_level=14.9)
    with pytest.raises(de.InputError, match=r"too small.*--method approximate"):
        de.solve(quiet, method="exact")
    solution = de.solve(quiet, effort=0.02, threads=1)
    assert "no exact answer" in solution.warnings[0]
    assert solution.bounds == pytest.approx((1, 1), abs=1e-4)


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (BATTERY, {"method": "exact"}, "2 or 3 slots, not 5"),
        (BATTERY, {"method": "aproximate"}, "Did you mean 'approximate'"),
        (BATTERY, {"effort": 0}, "effort must be above 0"),
        (de.load_system("fleet").replace(interval=4e-4), {}, "longer interval"),
    ],
)
def test_bad_input_is_named(system, options, message):
    with pytest.raises(de.InputError, match=message):
        de.solve(system, **options)


def test_the_saved_policy_acts_the_same_without_torch(solution, saved):
    wear = np.random.default_rng(0).uniform(0, 15e-3, (50, 2))
    code = (
        f"import sys, degrade_env as de; policy = de.OptimalPolicy.load({str(saved)!r});"
        f"print(policy({wear.tolist()}).tolist(), 'torch' in sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    actions = solution.policy(wear).tolist()
    assert set(actions) == {0, 1, 2}
    assert run.stdout.strip() == f"{actions} False"


def test_the_policy_plays_in_an_environment(solution):
    env = gym.make("degrade_env/System-v0", system=RESCALED)
    seen, _ = env.reset(seed=0)
    steps = 1_000
    spent = 0.0
    for _ in range(steps):
        seen, reward, *_ = env.step(solution.policy(seen))
        spent -= reward
    assert spent / (steps * RESCALED.interval) == pytest.approx(solution.cost, rel=0.2)


def test_the_policy_fits_its_own_system_however_that_is_written(solution):
    rewritten = RESCALED.replace(slots=["a", "b"], correlation=[[1, 0.6], [0.6, 1]])
    assert solution.policy.fits(rewritten)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("rates", RESCALED.rates[::-1]),
        ("costs", de.Costs(1e4, 1e5, 1e7)),
        ("law", "gamma"),
        ("groups", [["slot 1"]]),
        ("reading_error", 1e-3),
    ],
)
def test_the_policy_is_refused_for_another_system(solution, field, value):
    other = RESCALED.replace(**{field: value})
    assert not solution.policy.fits(other)
    with pytest.raises(de.InputError, match=f"another system, with other {field}"):
        de.evaluate(other, solution.policy)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ({"first": np.zeros((3, 3))}, "'first' does not match"),
        ({"draws": np.zeros((0, 2))}, "'draws' does not match"),
        ({"draws": np.full((4, 2), np.nan)}, "not finite"),
        ({"rate": -1.0}, "rate must be"),
        ({"format": 3}, "its format is 3"),
        ({"heuristic": "os.system", "settings": "{}"}, "unknown heuristic"),
        ({"last": np.array([None])}, "allow_pickle"),
    ],
)
def test_a_damaged_file_is_refused(saved, damage, message):
    with np.load(saved) as arrays:
        contents = {**arrays, **damage}
    np.savez(saved, **contents)
    with pytest.raises(de.InputError, match=message):
        de.OptimalPolicy.load(saved)
