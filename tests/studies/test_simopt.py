"""SimOpt's problems and its ASTRO-DF."""

import numpy as np
import pytest
from scipy import integrate

import degrade_env as de
from degrade_env.studies.standard import SIMOPT_PROBLEMS
from optimizers import Search, check_optimizer, minimize
from optimizers.registry import load_optimizer

pytestmark = pytest.mark.simopt


def test_the_newsvendors_profit_is_that_of_its_closed_form():
    problem = de.simopt_problem("CNTNEWS-1")
    profits = problem.objective(np.array([0.2]), 4000, 0)
    exact = 4 * 0.2 - 8 * integrate.quad(lambda x: 1 - (1 + x * x) ** -20, 0, 0.2)[0]
    assert abs(profits.mean() - exact) < 4 * profits.std() / 4000**0.5
    assert problem.maximize
    assert problem.start == [0]


def test_a_models_factor_reaches_the_simulator_and_the_identity():
    problem = de.simopt_problem("CNTNEWS-1")
    dearer = de.simopt_problem("CNTNEWS-1", model_factors={"purchase_price": 6})
    order = np.array([0.2])
    # The price is 1 more than the default, on an order of 0.2.
    assert dearer.objective(order, 50, 0) == pytest.approx(problem.objective(order, 50, 0) - 0.2)
    assert dearer.identity != problem.identity


def test_every_problem_with_a_box_can_be_run_and_any_other_is_refused():
    from simopt.directory import problem_directory

    made = {}
    refusals = {}
    for name in problem_directory:
        try:
            made[name] = de.simopt_problem(name)
        except de.InputError as error:
            refusals[name] = str(error)
    assert len(made) >= 14
    assert [name for name, why in refusals.items() if "not a box" not in why] == ["ERM-EXAMPLE-1"]
    for problem in made.values():
        (point,) = problem.space.sample(1, np.random.default_rng(0))
        once, again = (problem.objective(point, 2, 7) for _ in range(2))
        assert np.isfinite(once).all()
        assert once.tolist() == again.tolist()


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("SAN1", {}, "SAN-1"),
        ("SAN-1", {"upper": [1, 2]}, "13"),
        ("SAN-1", {"factors": {"x": 1}}, "factor"),
    ],
)
def test_a_wrong_setting_is_named(name, options, cause):
    with pytest.raises(de.InputError, match=cause):
        de.simopt_problem(name, **options)


def test_astro_df_conforms():
    check_optimizer("astro-df")


def test_astro_df_is_charged_each_replication_and_can_be_replayed():
    problem = de.simopt_problem("SSCONT-1")
    seeds = {}

    def counted(point, replications, seed):
        seeds.setdefault(tuple(point), []).extend([seed] * replications)
        return problem.objective(point, replications, seed)

    result = minimize(counted, problem.space, "astro-df", 150, seed=0, fresh_replications=0)
    assert 140 <= result.replications == sum(map(len, seeds.values())) <= 150
    # Common random numbers: every point begins with the same seeds.
    first_seeds = {tuple(at_point[:3]) for at_point in seeds.values() if len(at_point) >= 3}
    assert len(first_seeds) == 1
    search = Search(problem.space, "astro-df", 150, seed=0, start=[s.batch for s in result.history])
    assert search.recommend().tolist() == result.point.tolist()


def test_zoom_nears_the_activity_networks_optimum(degrade):
    words = "compare simopt:SAN-1 --optimizer zoom --optimizer astro-df --budget 1000 --repeats 3"
    runs = degrade(f"{words} --scoring-replications 300 --json").json["runs"]
    assert max(run["cost"] for run in runs if run["optimizer"] == "zoom") < 20.5


@pytest.mark.parametrize("name", SIMOPT_PROBLEMS)
def test_astro_df_takes_the_steps_that_it_takes_in_simopt(name):
    from simopt.directory import problem_directory
    from simopt.experiment.run_solver import run_solver
    from simopt.solvers.astrodf import ASTRODF

    budget = 1_000
    their_problem = problem_directory[name](fixed_factors={"budget": budget})
    with np.errstate(all="ignore"):
        steps, _ = run_solver(ASTRODF(), their_problem, n_macroreps=1, n_jobs=1)
    ours = de.simopt_problem(name).search(load_optimizer("astro-df"), budget, seed=0)
    assert ours.replications <= budget
    assert ours.point == pytest.approx(steps["solution"].iloc[-1])
    assert ours.point != pytest.approx(steps["solution"].iloc[0])


def test_astro_df_keeps_to_bounds_that_the_user_gave():
    problem = de.simopt_problem("SAN-1", lower=7, upper=9)
    points = problem.search(load_optimizer("astro-df"), 1_000, 0).points
    assert problem.space.contains(points).all()
    assert points.min() < 7.5
