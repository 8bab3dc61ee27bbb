"""Advice where parts can be bought singly."""

import pytest

import degrade_env as de

from support import ROOT, TIRE

CAR = de.System(
    rates=[1.6e-4, 1.6e-4, 6e-5, 6e-5],
    volatilities=[1e-3, 1e-3, 5e-4, 5e-4],
    failure_level=6.4,
    interval=3000,
    costs=de.Costs(40, 600, 5000),
    slots=["FL", "FR", "RL", "RR"],
    gauge=de.Gauge(8, decreasing=True),
)
AXLES = [["FL", "FR"], ["RL", "RR"]]


def tread(*depths):
    return dict(zip(CAR.slots, depths, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("depths", "sets", "renewed"),
    [
        ((1.7, 1.8, 7.8, 7.8), None, ("FL", "FR")),
        ((1.5, 5, 7.8, 7.8), None, ("FL",)),
        ((6, 6, 7, 7), None, ()),
        ((1.5, 5, 7.8, 7.8), AXLES, ("FL", "FR")),
    ],
)
def test_only_what_is_worn_out_is_bought(depths, sets, renewed):
    advice = de.advise(CAR, readings=tread(*depths), setup_cost=0, sets=sets)
    assert advice.renew == renewed
    assert advice.price == 150 * len(renewed)
    assert advice.placement == {slot: None if slot in renewed else slot for slot in CAR.slots}
    assert advice.risk < 1e-6


@pytest.mark.slow
def test_a_new_spare_is_never_scrapped_and_costs_the_baseline_nothing():
    readings = tread(1.7, 1.7, 1.7, 1.7)
    with_spare = de.advise(CAR, readings=readings | {"boot": 8}, setup_cost=200, spare="boot")
    without = de.advise(CAR, readings=readings, setup_cost=200)
    assert with_spare.renew == CAR.slots
    assert with_spare.price == 600
    baseline_cost = without.cost + without.saving
    assert with_spare.cost + with_spare.saving == pytest.approx(baseline_cost, rel=0.01)


@pytest.mark.slow
def test_two_slots_follow_the_optimum_and_save_against_that_without_moves():
    advice = de.advise(TIRE, {"front": 3, "rear": 14.9}, setup_cost=3)
    assert advice.policy_name == "the optimal policy"
    assert advice.renew == ("rear",)
    optimal_cost = 1.0894
    cost_without_moves = 1.1853
    assert advice.cost == pytest.approx(optimal_cost, abs=1e-3)
    assert advice.saving == pytest.approx(cost_without_moves - optimal_cost, abs=1e-3)


@pytest.mark.slow
def test_scrapping_good_parts_comes_with_a_hint():
    advice = de.advise(CAR, readings=tread(1.7, 1.8, 7.8, 7.8))
    assert advice.renew == CAR.slots
    assert advice.price == 600
    assert "RL, RR" in advice.warnings[-1]
    assert "--setup-cost" in advice.warnings[-1]


def test_a_policy_of_three_actions_can_be_followed():
    policy = de.ThresholdPolicy(3, 5.5)
    advice = de.advise(CAR, readings=tread(2, 2, 4, 8), setup_cost=0, policy=policy)
    assert advice.renew == ("FL", "FR", "RL")


@pytest.mark.slow
def test_the_commands_take_the_setup_cost_and_the_sets(degrade):
    log = ROOT / "docs" / "simulated-car-log.csv"
    words = (
        "--decreasing --out car.toml --new 8 --worn-out 1.6 --interval 3000 --reallocate-cost 40 "
        "--preventive-cost 750 --corrective-cost 5000 --set lf,rf --set LR,RR"
    )
    assert "--setup-cost" in degrade("fit", log, *words.split()).err
    assert degrade("fit", log, *words.split(), "--setup-cost", 0).code == 0
    assert de.load_system("car.toml").sets == (("LF", "RF"), ("LR", "RR"))
    asked = "advise car.toml --readings LF=1.5,RF=1.8,LR=7.5,RR=7.5,spare=8"
    advice = degrade(asked, "--json").json
    assert advice["renew"] == ["LF", "RF"]
    assert advice["price"] == 300
    assert "LX" in degrade(asked, "--set", "LF,LX").err
