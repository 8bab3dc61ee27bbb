"""`optimize` tries each choice of whole numbers, and warns if its answer may not be the best."""

import numpy as np
import pytest

import degrade_env as de
from degrade_env.studies.standard import standard_problems
from optimizers import RandomSearch, Request
from optimizers.protocol import require_room

from support import TIRE

# Two points (L, M) on the tire.
BEST = [5.72, 11.77]
POOR = [3.0, 9.0]


def warnings_from(family="threshold", budget=500, **settings):
    """All the warnings of a tuning on the tire, as one text."""
    return " ".join(de.optimize(TIRE, family, budget=budget, seed=0, **settings).warnings)


def visiting(*points):
    """An optimizer that answers with each of these in turn."""

    class Visiting:
        def __init__(self, space, budget, rng):
            self.left = list(points)

        def ask(self):
            return Request(np.array([self.left.pop(0)]), 50) if self.left else None

        def tell(self, batch):
            self.last = batch.points[0]

        def recommend(self):
            return self.last

    return Visiting


def test_a_finished_search_has_no_warning():
    assert warnings_from() == ""


def test_an_answer_with_a_cheaper_neighbour_names_it():
    warnings = warnings_from(optimizer=visiting([4.9, 10.0]))
    assert "still be improving" in warnings
    assert "M = 10.3 is" in warnings


def test_a_late_gain_is_told():
    assert "still improving at its end" in warnings_from(optimizer=visiting(*[POOR] * 7, BEST))


def test_an_early_gain_is_not_told():
    assert warnings_from(optimizer=visiting(POOR, *[BEST] * 7)) == ""


def test_a_bound_that_holds_the_answer_back_is_told():
    assert "M lies on its upper bound of 9" in warnings_from(bounds={"M": (5, 9)})
    assert "L lies on its lower bound of 6.5" in warnings_from(bounds={"L": (6.5, 9)})


def test_an_answer_is_not_on_a_bound_just_because_its_range_is_wide():
    near = visiting([7.0, 2.5])
    assert "bound" not in warnings_from("slot-aware", bounds={"L": (1, 2_000)}, optimizer=near)


def test_an_optimizer_that_cannot_take_the_whole_budget_gets_no_final():
    def limited(space, budget, rng):
        require_room(budget // 10, 300, 10)
        return RandomSearch(space, budget, rng)

    family = de.PolicyFamily(de.ThresholdPolicy, {"L": (3, 5), "M": (5, 13)}, integers=["L"])
    tuning = de.optimize(TIRE, family, optimizer=limited, budget=6_500, horizon=100, seed=0)
    assert 6_400 < tuning.search.replications <= 6_500
    *searching, race = tuning.search.history
    assert sorted(race.batch.points[:, 0]) == [3, 4, 5]
    assert not any(step.common_random_numbers for step in searching)


def test_a_parameter_that_does_not_matter_gives_a_tie():
    family = de.PolicyFamily(lambda M, _: de.SystemReplacement(M), {"M": (5, 15), "idle": (0, 1)})
    assert "tied with a distant policy" in warnings_from(family)


def test_each_choice_of_a_whole_number_is_searched():
    def build(gear, x):
        # The second gear is the better, but only in a narrow range of x.
        return de.ThresholdPolicy(5.7, 10 * x if gear == 1 else np.clip(100 * x - 80, 6, 15))

    family = de.PolicyFamily(build, {"gear": (1, 2), "x": (0.6, 1)}, integers=["gear"])
    tuning = de.optimize(TIRE, family, budget=600, seed=0)
    assert tuning.parameters["gear"] == 2
    assert sorted(tuning.search.history[-1].batch.points[:, 0]) == [1, 2]
    assert tuning.search.replications <= 600


@pytest.mark.slow
def test_after_the_heats_a_hopeless_plateau_gets_no_more():
    search = de.optimize("pumps", "idling", budget=5_000, seed=0).search
    # The first parameter is the number of pumps that may stand idle, which is 0 or 1.
    spent_by_idle = np.zeros(2)
    for step in search.history:
        idle = step.batch.points[:, 0].astype(int)
        np.add.at(spent_by_idle, idle, step.batch.values.shape[1])
    assert spent_by_idle.sum() == search.replications
    assert 0.95 * 5_000 < search.replications <= 5_000
    assert spent_by_idle[1] > 2 * spent_by_idle[0]
    assert search.point[0] == 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_suites_reference_for_a_limit_by_slot_is_the_best_known(seed):
    problem = standard_problems(quick=True)["battery by slot"]
    known = problem.score(np.array([11.58, 17.26, 17.75, 18.33, 18.89, 19.43]), "simulated", seed)
    assert problem.reference(1_030, seed)["cost"] < 1.002 * known["cost"]
