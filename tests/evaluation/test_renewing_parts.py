"""The cost of policies that renew single parts."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest

import degrade_env as de

from plain_parts import plain_opportunistic
from support import BATTERY, TIRE, assert_agrees, assert_share

PARTS_TIRE, PARTS_BATTERY = (system.replace(renewal="parts") for system in (TIRE, BATTERY))
CAR = de.System(
    rates=[0.9, 0.8, 0.4, 0.3],
    volatilities=[0.3, 0.3, 0.2, 0.1],
    failure_level=12,
    interval=2,
    costs=de.Costs(0.7, 9, 40, setup=1),
    slots=["FL", "FR", "RL", "RR"],
    renewal="parts",
)
AXLES = [["FL", "FR"], ["RL", "RR"]]
SIDES = [["FL", "RL"], ["FR", "RR"]]
QUICK = {"replications": 200, "horizon": 1000, "seed": 0}


def priced(system, **prices):
    return system.replace(costs=dataclasses.replace(system.costs, **prices))


@pytest.mark.parametrize(
    ("system", "limits", "cost", "stderr"),
    [
        (PARTS_TIRE, (99, 11.77, 11.77), 1.2995, 0.0008),
        (PARTS_TIRE, (5.72, 11.77, 7), 1.1905, 0.0006),
        (PARTS_BATTERY, (99, 17, 12), 1.0030, 0.0002),
        (PARTS_BATTERY.replace(needed=4), (99, 20, 12), 1.1009, 0.0027),
    ],
)
def test_reference_costs(system, limits, cost, stderr):
    assert_agrees(de.evaluate(system, de.OpportunisticPolicy(*limits), seed=0), cost, stderr)


@pytest.mark.slow
@pytest.mark.parametrize(
    "mix",
    [
        {},
        {"sets": AXLES},
        {"groups": SIDES, "law": "gamma"},
        {"sets": AXLES, "groups": SIDES, "reading_error": 0.5},
        {"ageing": 2},
        {"ageing": 0.7, "sets": [["FL", "RR"]], "law": "inverse-gaussian"},
        {"part_variation": 0.25, "groups": SIDES},
        {"part_variation": 0.2, "ageing": 1.5, "reading_error": [0.2, 0.8, 0.4, 0.3]},
        {"needed": 3},
        {"needed": 2, "law": "gamma", "sets": AXLES},
        {"needed": 3, "reading_error": 0.6, "ageing": 2, "groups": SIDES},
        {"needed": 3, "sets": AXLES, "groups": SIDES, "part_variation": 0.3, "reading_error": 1},
    ],
    ids=lambda mix: "-".join(mix),
)
def test_a_mix_of_features_matches_a_plain_simulation(mix):
    system = CAR.replace(**mix)
    limits = (4.5, 13 if mix.get("needed") == 2 else 9.5, 6.5)
    found = de.evaluate(system, de.OpportunisticPolicy(*limits), **QUICK)
    assert_agrees(found, *plain_opportunistic(system, *limits))


def test_a_policy_of_three_actions_costs_what_it_did():
    for policy in (de.ThresholdPolicy(5.72, 11.77), lambda wear: 2 * int(wear.max() > 11)):
        both = [de.evaluate(s, policy, replications=20, seed=0) for s in (TIRE, PARTS_TIRE)]
        assert both[0].cost == both[1].cost


@pytest.mark.slow
def test_every_kind_of_policy_can_renew_single_parts():
    @de.rule
    def compiled(wear, M, *, slots):
        for slot in range(len(wear)):
            slots.renew[slot] = wear[slot] >= M
        return 0

    class Agent:
        def predict(self, seen):
            return np.column_stack([seen >= 11, np.zeros(len(seen), int)])

    how = {"replications": 4, "horizon": 50, "seed": 0, "common_random_numbers": True}
    kinds = compiled(11), Agent(), de.batched(Agent().predict), lambda wear: [*(wear >= 11), 0]
    expected = de.evaluate(PARTS_TIRE, de.OpportunisticPolicy(99, 11, 11), **how).cost
    assert [de.evaluate(PARTS_TIRE, p, **how).cost for p in kinds] == pytest.approx([expected] * 4)


def test_a_periodic_system_gets_its_exact_cost():
    clockwork = PARTS_TIRE.replace(volatilities=[0, 0])
    found = de.evaluate(clockwork, de.OpportunisticPolicy(99, 12.9, 12.9), **QUICK)
    # The front part lasts 7 steps and the rear one 26, and they meet once in 182.
    assert found.cost == pytest.approx((3 * (26 + 7 - 1) + 3.5 * (26 + 7)) / 182, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("corrective", "limits"), [(100, (5.72, 11.77)), (1e6, (4.647, 10.096))])
def test_intervals_cover_an_exact_cost(corrective, limits):
    """With O = 0 a visit renews every part, though the estimator does not know that."""
    system = priced(PARTS_TIRE, corrective=corrective)
    exact = de.evaluate_exactly(system, de.ThresholdPolicy(*limits)).cost
    policy = de.OpportunisticPolicy(*limits, 0)
    how = {"replications": 200, "horizon": 1000}
    intervals = [de.evaluate(system, policy, seed=seed, **how).interval for seed in range(200)]
    assert_share(sum(low <= exact <= high for low, high in intervals), 200, 0.95)


@pytest.mark.slow
def test_the_tuned_renewing_rule_beats_the_opportunistic_one():
    tuned = [de.optimize(PARTS_TIRE, f, budget=300, seed=0) for f in ("renewing", "opportunistic")]
    assert tuned[0].evaluation.interval[1] < 1.15 < tuned[1].evaluation.interval[0]


def test_reading_every_slot_adds_its_price_and_nothing_else():
    policy = de.OpportunisticPolicy(4.5, 9.5, 6.5)
    paid = priced(CAR, inspect=0.1)
    found = de.evaluate(paid, policy, **QUICK)
    assert 0.1 * 3 / 2 < found.inspection_cost < 0.1 * 4 / 2
    never = de.evaluate(paid, de.OpportunisticPolicy(4.5, 9.5, 6.5, 99), **QUICK)
    assert never.inspection_cost == 0
    assert never.corrective_cost > found.corrective_cost


def test_an_idle_slot_is_as_good_as_none():
    spare = CAR.replace(rates=[0.8, 0.9, 0.4, 0.3], needed=3)
    three = CAR.replace(
        rates=[0.8, 0.4, 0.3],
        volatilities=[0.3, 0.2, 0.1],
        slots=None,
        costs=de.Costs(0.7, 7, 38, 1),
    )
    # With so wide a margin there is no breakdown, which would put the idle slot back to work.
    idling = de.evaluate(spare, de.RenewingPolicy(99, 6, 2, idle=1), **QUICK)
    without = de.evaluate(three, de.RenewingPolicy(99, 6, 2), **QUICK)
    assert_agrees(idling, without.cost, without.stderr)
    assert idling.cost < 0.9 * de.evaluate(spare, de.RenewingPolicy(99, 6, 2), **QUICK).cost


def test_a_slot_is_read_when_its_part_is_near_its_end_or_hardly_known():
    def reads(wear, deviation, **reading):
        act = de.RenewingPolicy(99, 1, 2, **reading).bind(priced(CAR, inspect=0.1))
        return act([wear, 0, 0, 0, deviation, 0, 0, 0]).tolist() == [2, 0, 0, 0, 0]

    assert reads(8, 0.5)
    assert not reads(8, 0.5, read_above=1)
    assert not reads(5, 0.5)
    assert reads(5, 0.5, read_margin=5)
    assert reads(1, 0.5, read_anyway=0.6)


def test_the_environment_pays_what_evaluate_reports():
    system = priced(CAR, inspect=0.05).replace(needed=3, part_variation=0.2, sets=AXLES)
    policy = de.RenewingPolicy(5, 2, 3, 0.5)
    envs = gym.make_vec("degrade_env/System-v0", 300, system=system)
    act = policy.bind(system)
    seen = envs.reset(seed=0)[0]
    rewards = []
    for _ in range(900):
        seen, reward, *_ = envs.step(act(seen))
        rewards.append(reward)
    costs = -np.mean(rewards[300:], axis=0) / system.interval
    assert_agrees(de.evaluate(system, policy, **QUICK), costs.mean(), costs.std() / 300**0.5)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: priced(CAR, setup=None), "costs.setup"),
        (lambda: CAR.replace(sets=[["FL", "FX"]]), "FX"),
        (lambda: CAR.replace(sets=[["FL", "FR"], ["FL"]]), "twice"),
        (lambda: CAR.replace(needed=5), "needed"),
        (lambda: de.evaluate(CAR, de.RenewingPolicy(99, 2, 2, idle=1)), "at most 0 failed"),
        (lambda: de.evaluate(TIRE, de.OpportunisticPolicy(1, 2, 2)), "renewal"),
        (lambda: de.evaluate(CAR, lambda wear: [0, 1]), "5 integers"),
        (lambda: de.evaluate(TIRE, lambda wear: [0, 1, 0]), "renewal"),
        (lambda: de.evaluate_exactly(PARTS_TIRE, de.OpportunisticPolicy(1, 2, 2)), "together"),
        (lambda: de.solve(PARTS_TIRE.replace(needed=1), method="exact"), "needed"),
        (lambda: de.best_thresholds(priced(PARTS_TIRE, inspect=1)), "inspect"),
        (lambda: de.advise(CAR.replace(needed=3), [1, 2, 3, 4]), "needed"),
    ],
)
def test_what_cannot_be_done_is_refused(make, cause):
    with pytest.raises(de.InputError, match=cause):
        make()


def test_the_new_fields_are_kept_in_a_file(tmp_path):
    system = priced(CAR, inspect=0.1).replace(sets=AXLES, needed=3)
    de.save_system(system, tmp_path / "car.toml")
    assert de.load_system(tmp_path / "car.toml") == system
