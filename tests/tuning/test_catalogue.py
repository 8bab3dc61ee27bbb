"""A new rule is one entry of the catalogue, and every search of a family covers its plateaus."""

import numpy as np
import pytest

import degrade_env as de
from degrade_env.suite.heuristics import heuristics_for
from degrade_env.tuning import catalogue, ranges
from degrade_env.tuning.catalogue import CATALOGUE, Entry, as_settings, from_settings

from support import BATTERY


@de.rule(wear_only=True)
def total_wear(wear, T):
    return 2 if wear.sum() >= T * len(wear) else 0


@pytest.fixture
def one_entry(monkeypatch):
    """In place of the usual rivals, so that it is the best."""
    for name in CATALOGUE.keys() - {"system-replacement", "threshold"}:
        monkeypatch.delitem(CATALOGUE, name)
    entry = Entry(total_wear, {"T": ranges.of_wear}, improves_on=("threshold",))
    monkeypatch.setitem(CATALOGUE, "total", entry)


@pytest.mark.slow
def test_one_entry_reaches_every_user_of_the_catalogue(one_entry, degrade, tmp_path):
    # With exact readings of like slots, their sum says less than the worst. With errors, more.
    system = BATTERY.replace(rates=[1] * 5, volatilities=[0.1] * 5, reading_error=3)
    tuning = de.optimize(system, "total", budget=200, seed=0)
    assert "total" in heuristics_for(system)
    assert "tuned total policy" in de.advise(system, [1] * 5).policy_name
    assert de.advise(system, [1] * 5).policy.rule is total_wear  # From the cache.
    assert degrade("evaluate battery --policy total --set T=10 --json").json["cost"] > 0
    de.OptimalPolicy(system, np.empty(0), np.empty(0), tuning.policy).save(tmp_path / "saved.npz")
    assert de.OptimalPolicy.load(tmp_path / "saved.npz").approximation == tuning.policy


@pytest.mark.parametrize("name", CATALOGUE)
def test_every_member_can_be_stored_as_plain_data(name):
    system = de.load_system("pumps")
    family = catalogue.load_family(name, system)
    policy = family.policy_at(family.space.sample(1, np.random.default_rng(0))[0])
    assert vars(from_settings(*as_settings(policy))) == vars(policy)


def test_optimize_searches_the_plateau_of_never_moving():
    system = de.load_system("pair").replace(costs=de.Costs(5, 10, 100, setup=0.5))
    tuning = de.optimize(system, "opportunistic", budget=400, seed=0)
    gap_limits = tuning.search.points[:, 0]
    assert gap_limits.min() < system.failure_level < gap_limits.max()
    assert tuning.evaluation.reallocation_cost == 0
    assert tuning.search.replications == tuning.search.history[-1].replications <= 400
