"""The built-in rules act as they are defined."""

import numpy as np
import pytest

import degrade_env as de

from support import BATTERY, TIRE

NOTHING, REALLOCATE, REPLACE = de.Action


@pytest.mark.parametrize(
    ("wear", "action"),
    [
        ([5, 0], NOTHING),
        ([5.1, 0], REALLOCATE),
        ([0, 9], NOTHING),
        ([11, 0], REPLACE),
        ([0, 11], REPLACE),
        ([4.5, -1], REALLOCATE),
    ],
)
def test_the_thresholds_and_their_edges(wear, action):
    policy = de.ThresholdPolicy(5, 11)
    assert policy.bind(TIRE)(wear) == action
    assert policy.bind(TIRE.replace(rates=[0.5, 2]))(wear[::-1]) == action


@pytest.mark.parametrize(("imbalance", "reduce"), [("max-gap", np.max), ("mean-gap", np.mean)])
def test_each_imbalance_follows_its_definition(imbalance, reduce):
    wear = np.random.default_rng(0).uniform(0, 10, (500, 5))
    faster, slower = np.triu_indices(5, 1)
    gaps = reduce(np.maximum(0, wear[:, faster] - wear[:, slower]), axis=1)
    limit = np.median(gaps)
    actions = de.ThresholdPolicy(limit, 15, imbalance).bind(BATTERY)(wear)
    np.testing.assert_array_equal(actions, gaps > limit)


@pytest.mark.parametrize(
    ("wear", "action"),
    [
        ([6, 0], NOTHING),
        ([8, 0], REALLOCATE),
        ([5, 13], NOTHING),
        ([12, 9], REALLOCATE),
        ([12, 12], REPLACE),
        ([5, 14], REPLACE),
    ],
)
def test_the_slot_aware_rule_replaces_only_if_reallocating_would_not_be_safe(wear, action):
    assert de.SlotAwarePolicy(7, 2.5).bind(TIRE)(wear) == action


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: de.ThresholdPolicy(np.nan, 11), r"\(L\) must be a finite"),
        (lambda: de.ThresholdPolicy(5, -1), r"\(M\) must be at least 0"),
        (lambda: de.ThresholdPolicy(5, 11, "max_gap"), "Did you mean 'max-gap'"),
        (lambda: de.ThresholdPolicy(5, 11).bind(TIRE)([1, 2, 3]), "does not fit 2 slots"),
        (lambda: de.ComponentReplacement(11).bind(TIRE), "no action that replaces one"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(de.InputError, match=message):
        build()
