"""Advice goes by each part's own age and pace."""

import numpy as np
import pandas as pd
import pytest
from aged_parts import misaligned

import degrade_env as de
from degrade_env.evaluation.risk import failure_chance
from degrade_env.model.laws import LAWS
from degrade_env.model.wear.estimate import Estimate

from sample_logs import warned
from support import TIRE, assert_share

AGED = TIRE.replace(ageing=2, part_variation=0.3, correlation=0, volatilities=[0.1, 0.05])


def history(steps, wear):
    """The front part reaches this wear in so many steps, beside an average rear one."""
    time = np.arange(steps + 1)
    rear = AGED.curve.wear_at(time * AGED.drift[1])
    return pd.DataFrame(
        {"time": time * AGED.interval, "front": wear * (time / steps) ** 2, "rear": rear}
    )


@pytest.mark.parametrize("law", LAWS)
def test_the_chance_of_failure_allows_for_the_age_and_an_unsure_factor(law):
    system = AGED.replace(law=law, volatilities=[0.5, 0])
    rng = np.random.default_rng(0)
    count = 200_000
    # The rear part is new and has no noise, so only the front one can fail.
    parts = Estimate(
        wear=np.array([10.0, 0]),
        factor=np.array([1.2, 1]),
        wear_variance=np.array([0.2**2, 0]),
        factor_variance=np.array([0.3**2, 0]),
        covariance=np.zeros(2),
        age=np.array([10.0, 0]),
    )
    # An average part's wear is age² / 15.
    mean = ((10 + system.drift[0]) ** 2 - 10**2) / 15
    increment = LAWS[law].increment(mean, system.spread[0] * (mean / system.drift[0]) ** 0.5)
    log_deviation = np.sqrt(np.log1p(0.3**2 / 1.2**2))
    factor = 1.2 * rng.lognormal(-(log_deviation**2) / 2, log_deviation, count)
    wear = rng.normal(10, 0.2, count) + factor * increment.rvs(count, random_state=rng)
    assert_share((wear >= 15).sum(), count, failure_chance(system, parts))


def test_a_fast_parts_history_gives_its_age_and_its_factor():
    part = de.latest_readings(history(4, 11), AGED).parts["front"]
    age = 4 * AGED.drift[0]
    assert part.age == pytest.approx(age)
    stderr = part.factor_variance**0.5
    assert abs(part.factor - 11 / (age**2 / 15)) < 4 * stderr
    assert stderr < AGED.part_variation / 2


@pytest.mark.slow
def test_of_two_parts_that_read_alike_the_fast_one_is_at_risk():
    risky = de.advise(AGED, readings=de.latest_readings(history(4, 11), AGED))
    safe = de.advise(AGED, readings=de.latest_readings(history(8, 11), AGED))
    assert risky.failure_probability[de.Action.NOTHING] > 0.99
    assert risky.action != de.Action.NOTHING
    assert safe.failure_probability[de.Action.NOTHING] < 0.01


def test_a_part_first_seen_worn_is_as_old_as_its_pace_makes_it():
    part = de.latest_readings(history(8, 11).tail(4), AGED).parts["front"]
    assert part.age == pytest.approx(8 * AGED.drift[0], rel=0.1)


@pytest.mark.slow
def test_without_a_log_the_advice_says_what_it_assumes():
    assert warned(de.advise(AGED, {"front": 5, "rear": 1}), "as old as they look")


@pytest.mark.slow
def test_a_changed_pace_makes_failure_all_but_certain():
    log = misaligned()
    fitted = de.fit(log, decreasing=True)
    system = fitted.system(new=8, worn_out=1.6, interval=3000, costs=de.Costs(40, 600, 5000))
    advice = de.advise(system, readings=de.latest_readings(log, system))
    assert advice.failure_probability[de.Action.NOTHING] > 0.95
    assert advice.action == de.Action.REPLACE
    assert warned(advice, "FL has changed its pace")
