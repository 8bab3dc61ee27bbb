"""Fitting constant rates: the estimates, the warnings, and the system that a fit makes."""

import runpy

import numpy as np
import pandas as pd
import pytest

import degrade_env as de
from degrade_env.reports.fits import headline

from support import ROOT, assert_share

SIMULATION = runpy.run_path(str(ROOT / "docs" / "simulate_tire_log.py"))
SAMPLE = ROOT / "docs" / "simulated-tire-log.csv"
# Published measurements, which are not this project's to ship.
REAL = ROOT.parent / "shared" / "data"
COSTS = de.Costs(40, 600, 3000)


def paths(increments):
    """A wide log that has these increments, by the names of its slots."""
    wear = pd.DataFrame(increments).cumsum()
    return wear.assign(time=wear.index)


@pytest.mark.skipif(not REAL.exists(), reason="the published data are not here")
@pytest.mark.parametrize(
    ("file", "options", "is_skewed", "expected"),
    [
        (
            "NMC_Data.csv",
            {"slot": "State-of-Charge", "value": "Discharge Capacity", "decreasing": True},
            False,
            [
                (20, 0.000248557, 0.00214308),
                (20, 0.000575045, 0.00189974),
                (10, 0.00599392, 0.00855365),
            ],
        ),
        ("RP2017_crack-growth.csv", {"pool": True}, False, [(80, 0.3805, 0.0812156)]),
        ("gaaslasers_data.txt", {"pool": True}, True, [(240, 0.00203717, 0.0126571)]),
    ],
)
def test_published_measurements(file, options, is_skewed, expected):
    fitted = de.fit(REAL / file, **options)
    estimates = fitted.estimates[["increments", "rate", "volatility"]].to_numpy()
    assert estimates == pytest.approx(np.array(expected), rel=5e-6)
    assert any("skewed" in warning for warning in fitted.warnings) == is_skewed


def test_the_sample_is_what_its_script_writes():
    pd.testing.assert_frame_equal(pd.read_csv(SAMPLE), SIMULATION["simulate_log"](6, 16, 0))


@pytest.mark.slow
def test_intervals_cover_the_truth_through_rotations_and_replacements():
    truth = SIMULATION["VANS"]
    covered = []
    for seed in range(60):
        fitted = de.fit(SIMULATION["simulate_log"](3, 25, seed), decreasing=True)
        slots = fitted.estimates
        pairs = fitted.correlations
        low = np.r_[slots["rate_low"], slots["volatility_low"], pairs["low"]]
        high = np.r_[slots["rate_high"], slots["volatility_high"], pairs["high"]]
        wanted = np.r_[truth.rates, truth.volatilities, truth.correlation]
        covered.append((low <= wanted) & (wanted <= high))
    for hits in np.sum(covered, axis=0):
        assert_share(hits, 60, 0.95)


def test_an_increment_belongs_to_the_slot_of_its_later_reading():
    part_p = [(0, "a", "p", 0), (1, "a", "p", 2), (3, "b", "p", 3), (4, "b", "p", 4)]
    part_q = [(4, "a", "q", 0), (6, "a", "q", 7)]
    rows = part_p + part_q
    fitted = de.fit(pd.DataFrame(rows, columns=["time", "slot", "component", "value"]))
    assert fitted.estimates["rate"].tolist() == pytest.approx([9 / 3, 2 / 3])
    assert fitted.estimates["volatility"][0] == pytest.approx(np.sqrt((1 + 1 / 2) / 2))


def test_without_ids_a_jump_to_new_is_reported_and_small_dips_are_kept():
    steps = np.random.default_rng(0).normal(1, 1, (2, 40))
    log = paths({"front": steps[0], "rear": steps[1]})
    log.loc[20:, "front"] -= log["front"][20]
    fitted = de.fit(log)
    assert [(s.reason, s.rows) for s in fitted.skipped] == [
        ("increment dropped: a jump back toward new", (21,))
    ]
    kept = [np.delete(steps[0], [0, 20]).mean(), steps[1, 1:].mean()]
    assert fitted.estimates["rate"].tolist() == pytest.approx(kept)
    assert (fitted.increments["wear"] < 0).sum() > 5


@pytest.mark.parametrize(
    ("draw", "openings"),
    [
        (lambda rng: rng.exponential(1, 200), ["odd: the increments are skewed"]),
        # The other part did not speed up, so this is also one part's change of pace.
        (
            lambda rng: rng.normal(np.linspace(1, 3, 200), 0.3),
            ["odd has changed its pace", "odd: wear speeds up with age"],
        ),
        (lambda rng: np.zeros(200), ["odd: it shows no wear beyond its noise. Is it a spare?"]),
        (lambda rng: np.r_[rng.normal(1, 0.1, 5), [np.nan] * 195], ["odd: too few readings"]),
    ],
    ids=["skewed", "speeds up", "spare", "short"],
)
def test_a_bad_fit_is_put_in_words_that_name_only_the_odd_slot(draw, openings):
    rng = np.random.default_rng(0)
    warnings = de.fit(paths({"good": rng.normal(1, 0.3, 200), "odd": draw(rng)})).warnings
    assert len(warnings) == len(openings)
    for warning, opening in zip(warnings, openings, strict=True):
        assert warning.startswith(opening)


@pytest.mark.parametrize(
    ("rate", "ending", "warning"),
    [
        (-3, "In odd the readings go against the direction of wear.", "odd: its readings go"),
        (-0.01, "There is next to none in odd.", "odd: it shows no wear"),
    ],
)
def test_readings_that_go_backward_are_told_from_a_spares_drift(rate, ending, warning):
    rng = np.random.default_rng(0)
    increments = {slot: rng.normal(1, 0.1, 30) for slot in ("a", "b", "c")}
    increments["odd"] = rate * rng.normal(1, 0.1, 30)
    # In a wide log such a column is left out, but a long log says that it is a slot.
    long_log = paths(increments).melt("time", var_name="slot", value_name="wear")
    fitted = de.fit(long_log)
    assert headline(fitted).endswith(ending)
    assert any(text.startswith(warning) for text in fitted.warnings)


def test_the_headline_names_the_one_slot_that_wears_beside_one_that_goes_backward():
    rng = np.random.default_rng(0)
    # The odd slot has few readings, or the log as a whole would be refused for its direction.
    increments = {
        "good": rng.normal(1, 0.01, 30),
        "odd": np.r_[rng.normal(-3, 0.1, 8), [np.nan] * 22],
    }
    long_log = paths(increments).melt("time", var_name="slot", value_name="wear")
    assert headline(de.fit(long_log)).startswith("Wear is about 1 per unit of time in good. In odd")


@pytest.fixture(scope="module")
def tires():
    return de.fit(SAMPLE, decreasing=True)


def test_the_system_is_in_the_logs_own_terms(tires):
    system = tires.system(new=8, worn_out=1.6, interval=5000, costs=COSTS)
    assert system.slots == ("front", "rear")
    assert system.failure_level == 6.4
    assert system.gauge.reading(5) == 3
    assert list(system.rate_uncertainty) == tires.estimates["rate_stderr"].tolist()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"new": None}, "give that of a new part: --new"),
        ({"new": 1.6, "worn_out": 8}, "must be below the new"),
        ({"new": 0.8, "worn_out": 0.16}, "--new 8 --worn-out 1.6"),
        ({"interval": 5e6}, "usual gap is 5000"),
    ],
)
def test_a_missing_limit_or_a_slip_of_units_makes_no_system(tires, changes, message):
    settings = {"new": 8, "worn_out": 1.6, "interval": 5000, "costs": COSTS}
    with pytest.raises(de.InputError, match=message):
        tires.system(**settings | changes)


def test_readings_that_fall_must_be_said_to():
    with pytest.raises(de.InputError, match="give --decreasing"):
        de.fit(SAMPLE)


def rotated_log(every):
    """Two parts that swap slots after each `every`-th reading; the rates are 2 and 0.5."""
    rng = np.random.default_rng(0)
    wear = np.zeros(2)
    parts = ["p", "q"]
    rows = []
    for time in range(1, 61):
        wear += rng.normal([2, 0.5], 0.1)
        rows += zip([time] * 2, ["fast", "slow"], parts, wear.tolist(), strict=True)
        if time % every == 0:
            wear = wear[::-1].copy()
            parts = parts[::-1]
    return pd.DataFrame(rows, columns=["time", "slot", "S/N", "value"])


def assert_true_rates(fitted):
    """Each rate of a `rotated_log` lies within four standard errors."""
    estimates = fitted.estimates
    stderr = 0.1 / np.sqrt(estimates["increments"])
    assert (np.abs(estimates["rate"] - [2, 0.5]) < 4 * stderr).all()
    # Leaving out more would make that easier to meet.
    assert (estimates["increments"] >= 15).all()


def test_without_ids_occasional_rotations_are_left_out():
    assert_true_rates(de.fit(rotated_log(4).drop(columns="S/N")))


def test_without_ids_rotations_at_every_visit_are_warned_of():
    assert "If parts were rotated" in de.fit(rotated_log(1).drop(columns="S/N")).warnings[0]


def test_a_missed_reading_does_not_hide_a_move():
    fitted = de.fit(rotated_log(1).drop(range(4, 110, 7)))
    assert_true_rates(fitted)
    assert "another part had its slot" in fitted.skipped[0].reason


def slow_wear():
    return paths({"a": np.random.default_rng(0).normal(0.3, 0.05, 50)})


def test_a_coarse_gauge_is_pointed_out():
    assert "step of 1 is coarse" in de.fit(slow_wear().round()).warnings[0]


def test_a_mistyped_time_is_pointed_out_whether_or_not_it_is_corrected():
    log = slow_wear()
    log.loc[49, "time"] = 490
    assert "row 50 comes after so long a gap" in de.fit(log, as_typed=True).warnings[0]
    assert "row 50: the time 490" in de.fit(log).warnings[0]
