"""Tuning under a cap on the rate of failures, within bounds, and from a given start."""

import numpy as np
import pytest

import degrade_env as de
from degrade_env.tuning.black_box import BlackBox
from degrade_env.tuning.plateaus import search_plateaus
from optimizers import Batch

from support import TIRE, assert_agrees

# The exact cost of the tire's best thresholds.
BEST_COST = 1.1916
# Even new parts fail within one of these intervals, once in 900.
RARELY_INSPECTED = TIRE.replace(interval=5.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cap", "cost", "price"),
    [(1.877e-6, 1.2712, 1e4), (1.689e-8, 1.3545, 1e6)],
)
def test_a_cap_gives_the_policy_that_is_best_at_its_price(cap, cost, price):
    tuning = de.optimize(TIRE, max_failure_rate=cap, budget=4_000, seed=0)
    exact = de.evaluate_exactly(TIRE, tuning.policy)
    assert exact.failure_rate <= cap
    assert exact.cost <= 1.005 * cost
    assert price / 1.5 < tuning.implied_failure_price < 1.5 * price
    assert tuning.meets_cap
    assert tuning.warnings == ()
    assert tuning.search.replications <= 4_000


@pytest.mark.slow
def test_a_cap_that_does_not_bind_changes_nothing():
    tuning = de.optimize(TIRE, max_failure_rate=0.01, budget=4_000, seed=0)
    assert de.evaluate_exactly(TIRE, tuning.policy).cost < 1.001 * BEST_COST
    assert tuning.implied_failure_price == TIRE.costs.corrective


@pytest.mark.slow
def test_a_cap_that_no_member_meets_is_told():
    tuning = de.optimize(RARELY_INSPECTED, max_failure_rate=1e-7, budget=1_000, seed=0)
    safest = de.evaluate_exactly(RARELY_INSPECTED, de.SystemReplacement(0)).failure_rate
    assert not tuning.meets_cap
    assert tuning.implied_failure_price is None
    assert "no member of this family" in tuning.warnings[0]
    assert tuning.evaluation.failure_rate == pytest.approx(safest, rel=0.05)


@pytest.mark.slow
def test_advice_is_refused_under_a_cap_that_no_policy_meets():
    with pytest.raises(de.InputError, match="no policy was found that meets the cap"):
        de.advise(RARELY_INSPECTED, [1, 1], max_failure_rate=1e-7, cache=False)


@pytest.mark.slow
def test_advice_under_a_cap_replaces_sooner_and_keeps_to_it():
    cap = 1.877e-6
    wear = {"front": 11.3, "rear": 11.3}
    assert de.advise(TIRE, wear, cache=False).action == de.Action.NOTHING
    advice = de.advise(TIRE, wear, max_failure_rate=cap, cache=False)
    assert advice.action == de.Action.REPLACE
    fresh = de.evaluate(TIRE, advice.policy, seed=99)
    assert 0.5 * cap < fresh.failure_rate_interval[0] <= cap
    # The advice's cost is from as many runs, so it has the same standard error.
    assert_agrees(fresh, advice.cost, fresh.stderr)
    # No threshold policy under that cap is as cheap.
    assert advice.cost < 1.2712


def test_advice_takes_a_cap_or_prices_but_not_both():
    with pytest.raises(de.InputError, match="give neither"):
        de.advise(TIRE, [1, 1], max_failure_rate=1e-6, failure_prices=[100])


@de.rule
def worn(wear, limit):
    return 2 if wear.max() >= limit else 0


@pytest.mark.parametrize(
    ("family", "bounds", "start", "expected"),
    [
        ("threshold", None, de.ThresholdPolicy(5.72, 11.77), [5.72, 11.77]),
        ("threshold", None, {"M": 11.77, "L": 5.72}, [5.72, 11.77]),
        ("slot-aware", None, de.SlotAwarePolicy(7, 2.3), [7, 2.3]),
        ("system-replacement", None, de.SystemReplacement(11.7), [11.7]),
        (worn, {"limit": (0, 15)}, worn(11.7), [11.7]),
    ],
)
def test_a_poor_search_does_not_lose_a_good_start(family, bounds, start, expected):
    tuning = de.optimize(
        TIRE, family, bounds=bounds, start=start, optimizer="random", budget=60, seed=1
    )
    assert list(tuning.parameters.values()) == pytest.approx(expected)
    assert tuning.search.replications <= 60


def test_a_start_between_plateaus_counts_toward_a_budget_with_heats_and_a_final():
    def limits(low, high):
        return de.PolicyFamily(de.SystemReplacement, {"M": (low, high)})

    box = BlackBox(TIRE, limits(10, 13), horizon=50)
    start = Batch(np.array([[11.5]]), np.ones((1, 500)))
    plateaus = [limits(10, 11), limits(12, 13)]
    search = search_plateaus(box, plateaus, "random", budget=5_000, seed=0, start=[start])
    assert 4_400 < search.replications <= 4_500


@pytest.mark.slow
def test_a_poor_start_is_improved_on():
    tuning = de.optimize(TIRE, start=de.ThresholdPolicy(1, 3), budget=1_000, seed=0)
    assert tuning.evaluation.cost < 1.005 * BEST_COST


@pytest.mark.slow
def test_bounds_hold_on_every_plateau():
    system = TIRE.replace(renewal="parts", costs=de.Costs(5, 10, 100, 1))
    tuning = de.optimize(system, "opportunistic", bounds={"L": (1, 4)}, budget=400, seed=0)
    tried = np.vstack([step.batch.points for step in tuning.search.history])
    gap_limits = tried[:, list(tuning.parameters).index("L")]
    assert 1 <= gap_limits.min() < gap_limits.max() <= 4


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"bounds": {"m": (1, 2)}}, "unknown parameter in bounds 'm'"),
        ({"bounds": {"M": (9, 2)}}, "lower first"),
        ({"bounds": {"M": 9}}, "a pair"),
        ({"bounds": {"M": (-1, 9)}}, "at least 0"),
        ({"bounds": {"L": (10, 12), "M": (2, 9)}}, "no policy with L ≤ M"),
        ({"start": de.SlotAwarePolicy(7, 2)}, "not known for a member"),
        ({"start": de.ThresholdPolicy(5, 11, "mean-gap")}, "not known for a member"),
        ({"start": {"L": 5}}, "a value for M"),
        ({"start": {"L": 5, "M": 11}, "bounds": {"M": (2, 9)}}, "outside the search"),
        ({"max_failure_rate": 0}, "above 0"),
        ({"max_failure_rate": 1e-6, "estimator": "paper"}, "conditional"),
    ],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(de.InputError, match=cause):
        de.optimize(TIRE, **settings)


@pytest.mark.parametrize(
    ("bounds", "ordered", "message"),
    [
        ({"L": (1, 9), "M": (2, 14)}, ("L", "M"), "must list pairs"),
        ({"L": (1, 9), "M": (2, 14)}, [("L",)], "must list pairs"),
        ({}, (), "needs bounds"),
    ],
)
def test_a_family_with_faulty_bounds_is_told_what_to_give(bounds, ordered, message):
    with pytest.raises(de.InputError, match=message):
        de.optimize(TIRE, de.PolicyFamily(de.ThresholdPolicy, bounds, ordered), budget=100, seed=0)
