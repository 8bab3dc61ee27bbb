"""Which parts a log holds, and which of them are still in use."""

import shlex

import numpy as np
import pandas as pd
import pytest

import degrade_env as de
from degrade_env.reports.forecasts import headline

from sample_logs import NEW, assert_rates, car, warned, wide


def taken_off(log):
    """The parts that a forecast lists as no longer in use. It must list every part of the log."""
    parts = de.forecast(log, worn_out=1.6).parts
    assert {part.part for part in parts} == set(log["tire" if "tire" in log else "part"])
    return [part.part for part in parts if not part.present]


def test_a_tire_that_was_missed_is_still_in_use():
    assert taken_off(car(0, 8).iloc[:-1]) == []


def test_a_tire_is_off_once_another_has_its_place():
    log = car(0, 8, replace=[5])
    assert taken_off(log) == ["T0", "T1", "T2", "T3"]
    assert taken_off(log.iloc[:-1]) == ["T0", "T1", "T2", "T3"]


def test_a_tire_that_was_rotated_and_missed_is_still_in_use():
    assert taken_off(car(0, 8, rotate=[6]).iloc[:-1]) == []


def test_at_a_change_both_are_read_and_the_new_one_stays():
    log = car(0, 8)
    fitted = log.iloc[[-1]].assign(tire="new", tread=NEW)
    assert taken_off(pd.concat([log, fitted])) == ["T3"]


def pumps(rounds):
    """Pumps at one site, each read in the `rounds` given for it, and on a day of its own."""
    rng = np.random.default_rng(0)
    rows = [
        (90 * turn + day, name, "north", 9 - 0.5 * (turn - turns[0]) + rng.normal(0, 0.03))
        for day, (name, turns) in enumerate(rounds.items())
        for turn in turns
    ]
    return pd.DataFrame(rows, columns=["day", "part", "location", "thickness"])


@pytest.mark.parametrize("count", [2, 5])
@pytest.mark.slow
def test_a_place_may_hold_many_parts(count):
    rounds = {f"p{number}": range(8) for number in range(count)}
    assert taken_off(pumps(rounds)) == []
    assert not warned(de.forecast(pumps(rounds), worn_out=1.6), "in turns")
    assert taken_off(pumps(rounds | {"p0": range(5)})) == []
    assert taken_off(pumps(rounds | {"p0": range(5), "new": range(5, 8)})) == ["p0"]


def test_a_slots_name_does_not_overrule_its_readings():
    log = wide(car(0)).rename(columns={"RR": "reserve"}).assign(spare=NEW)
    lives = {part.part: part.remaining for part in de.forecast(log, worn_out=1.6).parts}
    assert lives["reserve"].median > 0
    assert lives["spare"] is None


@pytest.mark.parametrize("digits", [0, 1])
@pytest.mark.slow
def test_what_varies_within_a_part_is_no_slot(digits):
    rng = np.random.default_rng(0)
    warmth = np.tile(rng.normal(20, 5, 3).round(digits), 4)
    rows = [
        (90 * visit, f"s{part}", warmth[visit], 100 - visit + rng.normal(0, 0.3))
        for part in range(6)
        for visit in range(12)
    ]
    log = pd.DataFrame(rows, columns=["day", "string", "ambient", "SoH"])
    parts = de.forecast(log, worn_out=70).parts
    assert [part.part for part in parts] == [f"s{number}" for number in range(6)]


def test_columns_of_different_measures_are_not_parts():
    visits = np.arange(12)
    log = pd.DataFrame({"day": 30 * visits, "range": 410 - visits, "SoH (%)": 95 - visits / 4})
    with pytest.raises(de.InputError, match="cannot be the same kind of measure") as refused:
        de.forecast(log, worn_out=70)
    assert refused.value.flags == ("--slots", "SoH (%)")


def test_a_counter_beside_like_parts_is_left_out_of_a_forecast():
    result = de.forecast(wide(car(0)).assign(trips=range(0, 28, 2)), worn_out=1.6)
    assert [part.part for part in result.parts] == ["FL", "FR", "RL", "RR"]
    assert warned(result, "trips: this is unlike")


def test_two_readings_of_the_columns_are_both_offered(degrade):
    rng = np.random.default_rng(0)
    ages = rng.uniform(1, 2, (8, 3)).cumsum(axis=1)
    wear = 0.5 * ages + rng.normal(0, 0.05, ages.shape)
    log = pd.DataFrame({"id": np.repeat(range(8), 3), "p": ages.ravel(), "q": wear.ravel()})
    log.round(2).to_csv("log.csv", index=False)
    offers = degrade("fit log.csv --json").err.splitlines()[-2:]
    rates = [degrade("", *shlex.split(offer)[1:]).json["rates"][0] for offer in offers]
    assert sorted(rates) == pytest.approx([0.5, 2], rel=0.05)


def test_repeated_readings_are_averaged_and_tell_the_error():
    rng = np.random.default_rng(0)
    log = car(0)
    repeats = pd.concat([log.assign(tread=log["tread"] + rng.normal(0, 0.1, 56)) for _ in range(3)])
    fitted = de.fit(repeats, decreasing=True)
    # The error of a mean of three, estimated with 112 degrees of freedom.
    assert fitted.reading_error == pytest.approx(0.1 / 3**0.5, rel=4 / np.sqrt(2 * 112))
    assert_rates(fitted)
    means = repeats.groupby(["km", "tire"])["tread"].mean().tail(4).tolist()
    last = [part.last_reading for part in de.forecast(repeats, worn_out=1.6).parts]
    assert last == pytest.approx(means)


def test_two_cars_without_names_are_not_repeats():
    first = car(0)
    second = first.assign(tread=car(1)["tread"].to_numpy())
    log = pd.concat([first, second])
    with pytest.raises(de.InputError, match=r"two different readings.*--vehicle"):
        de.fit(log.drop(columns="tire"), decreasing=True)


def vans(count=3, visits=8):
    """Vans that each have their own odometer, and the same ids for their tires."""
    logs = [car(seed, visits, error=0.03).reset_index(drop=True) for seed in range(count)]
    return pd.concat(
        [log.assign(van=f"v{n}", km=log["km"] + 90_000 * n) for n, log in enumerate(logs)],
        ignore_index=True,
    )


def test_ids_that_recur_in_every_vehicle_are_each_ones_own():
    assert [part.present for part in de.forecast(vans(), worn_out=1.6).parts] == [True] * 12


def test_a_tire_is_followed_to_a_vehicle_with_a_lower_odometer():
    log = vans().assign(tire=lambda log: log["van"] + log["tire"])
    last = log[log["tire"] == "v0T0"].iloc[-1]
    moved = [last.to_dict() | {"tire": "v2T0", "km": last["km"] + 1, "tread": 1.5}]
    parts = de.forecast(pd.concat([log, pd.DataFrame(moved)]), worn_out=1.6).parts
    (part,) = (part for part in parts if part.part == "v2T0")
    assert (part.vehicle, part.last_reading, part.present) == ("v0", 1.5, True)


def test_a_tire_is_followed_to_a_vehicle_whose_odometer_happens_to_read_the_same():
    log = vans().assign(tire=lambda log: log["van"] + log["tire"])
    log["km"] = np.tile(log["km"][log["van"] == "v0"], 3)
    days = log["km"] / 100 + np.where(log["van"] == "v0", 30, 0)
    log["date"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(days.round(), unit="D")
    last = log[log["tire"] == "v0T0"].iloc[-1]
    tread_when_taken_off = log["tread"][log["tire"] == "v2T0"].iloc[-1]
    log.loc[last.name, ["tire", "tread"]] = "v2T0", tread_when_taken_off - 0.2
    parts = de.forecast(log, worn_out=1.6).parts
    assert [part.vehicle for part in parts if part.part == "v2T0"] == ["v0"]


def test_parts_that_are_read_on_different_days_are_told_apart():
    log = pumps({f"p{number}": range(8) for number in range(4)}).drop(columns="location")
    log["thickness"] -= log["part"].str[1].astype(int) * (1 + log["day"] / 500)
    result = de.forecast(log.rename(columns={"part": "pump"}), worn_out=1)
    assert [part.part for part in result.parts] == ["p0", "p1", "p2", "p3"]


def test_a_visit_that_is_written_once_holds_for_all_its_rows():
    log = vans().drop(columns="tire")
    merged = log.assign(**log[["km", "van"]].mask(log["position"] != "FL", axis=0))
    expected = de.fit(log, decreasing=True, ageing="none")
    fitted = de.fit(merged, decreasing=True, ageing="none")
    pd.testing.assert_frame_equal(fitted.estimates, expected.estimates)


@pytest.mark.slow
@pytest.mark.parametrize("typed", [0.0, 9.4, "<1.6"])
def test_an_odd_latest_reading_is_asked_about_and_moves_no_other_part(typed):
    log = vans().astype({"tread": object})
    before = de.forecast(log, worn_out=1.6)
    log.loc[92, "tread"] = typed
    after = de.forecast(log, worn_out=1.6)
    assert "check row 93" in headline(after)
    assert after.parts[0].remaining.median == pytest.approx(
        before.parts[0].remaining.median, rel=0.05
    )
