"""The rollouts by which advice weighs one plan against another."""

import pytest

import degrade_env as de
from degrade_env.advice.rollouts import long_run_cost

from support import TIRE


@pytest.mark.parametrize("renewal", ["all", "parts"])
@pytest.mark.parametrize("replace_at", [11, 15], ids=["seldom fails", "runs to failure"])
def test_a_rollout_pays_for_new_parts_after_a_failure_too(renewal, replace_at):
    system = TIRE.replace(costs=de.Costs(1, 10, 20, setup=3), renewal=renewal)
    policy = de.ThresholdPolicy(5, replace_at)
    rough = long_run_cost(system, lambda parts: policy.env_controller(system), runs=400, seed=0)
    # Its allowance for starting from new parts is rough, to a few percent.
    assert rough == pytest.approx(de.evaluate_exactly(system, policy).cost, rel=0.05)
