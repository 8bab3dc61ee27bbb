"""The quick ways to an increment and to a chance of failure, against SciPy's."""

import numpy as np
import pytest
from scipy import stats

import degrade_env as de
from degrade_env.model.laws import LAWS
from degrade_env.simulation.engine import Dynamics, Engine
from degrade_env.simulation.tally import RISK
from degrade_env.support.native.compiling import compiled
from degrade_env.support.native.vector_math import exp, log

COPIES = 4001


@compiled
def exp_and_log(xs, ys):
    for index in range(len(xs)):
        xs[index] = exp(xs[index])
        ys[index] = log(ys[index])


def test_exp_and_log_are_right_to_a_few_units_in_the_last_place():
    xs = np.r_[np.linspace(-700, 700, 50_000), np.linspace(-1, 1, 50_000)]
    ys = np.r_[np.geomspace(1e-300, 1e300, 50_000), np.linspace(0.5, 2, 50_000)]
    exps = xs.copy()
    logs = ys.copy()
    exp_and_log(exps, logs)
    np.testing.assert_allclose(exps, np.exp(xs), rtol=2e-15)
    np.testing.assert_allclose(logs, np.log(ys), rtol=2e-15)


def one_step(law, variation, ageing, correlation, rooms=None):
    """One step of parts of all ages in one slot, beside a slot that is far from failure.

    `rooms` gives the room that each part has left, from the law of its increment. The result is the
    engine, the normal scores, SciPy's law of each increment, and those rooms.
    """
    system = de.System(
        rates=[1, 1e-3],
        volatilities=[variation, 1e-5],
        failure_level=1e5,
        costs=de.Costs(1, 10, 1e12),
        law=law,
        ageing=ageing,
        correlation=correlation,
        interval=4,
    )
    ages = np.random.default_rng(0).uniform(3e4, 1e5, COPIES)
    mean = system.curve.wear_at(ages + 4) - system.curve.wear_at(ages)
    increments = LAWS[law].increment(mean, variation * np.sqrt(mean))
    engine = Engine(Dynamics(system, conditional=True), COPIES)
    wear = np.zeros(COPIES) if rooms is None else 1e5 - rooms(increments)
    engine.set_wear(slice(None), np.column_stack([wear, 0 * wear]), np.column_stack([ages, ages]))
    scores = np.linspace(-2, 5, COPIES)
    engine.step(np.zeros(COPIES, int), np.column_stack([scores, 0 * scores]))
    return engine, scores, increments, 1e5 - wear


# A table's own rows are right to 1e-6. Under ageing two rows are blended, which is right to 1e-4.
# A tail's relative error is that times its logarithm.
@pytest.mark.parametrize(
    ("ageing", "tolerance"), [(1, 1e-6), pytest.param(1.7, 2e-4, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("variation", [0.02, 0.6, 3])
@pytest.mark.parametrize("law", ["gamma", "inverse-gaussian"])
class TestAgainstSciPy:
    def test_increments(self, law, variation, ageing, tolerance):
        engine, scores, increments, _ = one_step(law, variation, ageing, 0)
        implied_scores = stats.norm.isf(increments.sf(engine.block.gained[0]))
        np.testing.assert_allclose(implied_scores, scores, atol=5 * tolerance, rtol=0)

    @pytest.mark.parametrize("correlation", [0, 0.5])
    def test_chances_of_failure(self, law, variation, ageing, tolerance, correlation):
        def rooms(increments):
            return increments.mean() * (1 + variation) ** np.linspace(-13, 4, COPIES)

        engine, _, increments, room = one_step(law, variation, ageing, correlation, rooms)
        chances = increments.sf(room)
        counted = chances > 1e-19
        assert counted.mean() > 0.5
        expected = chances[counted]
        errors = np.abs(engine.block.tally[RISK, counted] / expected - 1)
        np.testing.assert_array_less(errors, tolerance * (2 - np.log(expected)))
