"""A fleet's worklist, due dates and counts."""

import datetime
import runpy

import numpy as np
import pandas as pd
import pytest

import degrade_env as de
from degrade_env.plots import plot_forecast

from browser import checked_page, needs_browser
from sample_logs import warned
from support import ROOT

simulate_fleet = runpy.run_path(ROOT / "docs" / "simulate_fleet_log.py")["simulate_fleet"]
LOG, WORN_OUT_ON = simulate_fleet(6, 10, 0)
ONE_TRUCK = LOG[LOG["vehicle"] == "truck 1"]
AT = "2026-03-31"


@pytest.fixture(scope="module")
def result():
    return de.forecast(LOG, worn_out=3, at=AT)


def in_use(result):
    return [part for part in result.parts if part.present]


def test_the_shipped_log_is_the_scripts():
    shipped = pd.read_csv(ROOT / "docs" / "simulated-fleet-log.csv", parse_dates=["date"])
    pd.testing.assert_frame_equal(shipped, LOG, check_dtype=False)


def test_the_parts_in_use_are_known_with_their_vehicles(result):
    assert {part.part for part in in_use(result)} == set(WORN_OUT_ON.index)
    vehicles = {part.part: part.vehicle for part in result.parts}
    assert vehicles == dict(LOG[["tire", "vehicle"]].to_numpy())


def test_the_days_left_lie_in_their_intervals(result):
    parts = in_use(result)
    left = WORN_OUT_ON[[part.part for part in parts]] - [part.time for part in parts]
    left = left.clip(lower=0)
    low, high = np.array([part.remaining.interval for part in parts]).T
    assert left.between(low, high).mean() > 0.75
    assert (high - low).sum() < left.sum()


def test_a_part_is_due_when_its_median_time_is_up(result):
    parts = in_use(result)
    due_days = [(part.due - datetime.date(1970, 1, 1)).days for part in parts]
    assert len(due_days) == len(WORN_OUT_ON)
    assert due_days == [int(part.time + part.remaining.median) for part in parts]


def test_the_count_is_the_sum_of_the_chances(result):
    expected = sum(part.chance for part in in_use(result))
    assert result.count.median == pytest.approx(expected, abs=1)


def test_the_count_lies_in_its_interval(result):
    low, high = result.count.interval
    assert low <= (result.at >= WORN_OUT_ON).sum() <= high
    assert high - low < len(WORN_OUT_ON) / 3


@pytest.mark.slow
def test_wear_goes_by_distance_and_dates_by_each_vehicles_use(result):
    log = LOG.copy()
    is_slow = log["vehicle"] == "truck 1"
    latest = log["date"][is_slow].max()
    log.loc[is_slow, "date"] = latest - 2 * (latest - log["date"][is_slow])
    slower = de.forecast(log, worn_out=3)
    slowed = []
    others = []
    for before, after in zip(in_use(result), in_use(slower), strict=True):
        if before.remaining.median > 60:
            ratios = slowed if before.vehicle == "truck 1" else others
            ratios.append(after.remaining.median / before.remaining.median)
    assert slowed
    assert others
    np.testing.assert_allclose(slowed, 2, rtol=0.1)
    np.testing.assert_allclose(others, 1, rtol=0.1)


@pytest.mark.slow
def test_the_odometer_may_be_asked_for(result):
    by_distance = de.forecast(LOG, worn_out=3, at=AT, time="odometer (km)")
    assert (by_distance.units.time, result.units.time) == ("km", "days")
    assert [part.due for part in by_distance.parts] == [part.due for part in result.parts]


@pytest.mark.slow
def test_a_reading_without_its_distance_is_not_lost():
    log = LOG.astype({"odometer (km)": float})
    log.loc[log.index[-1], "odometer (km)"] = np.nan
    result = de.forecast(log, worn_out=3)
    assert result.skipped == ()
    assert len(warned(result, "go by the date")) == 1


@pytest.mark.parametrize("years", [-1, 9])
def test_a_date_that_the_odometer_rules_out_is_refused(years):
    log = LOG.copy()
    is_last = (log["vehicle"] == "truck 6") & (log["date"] == log["date"].iloc[-1])
    log.loc[is_last, "date"] += pd.DateOffset(years=years)
    with pytest.raises(de.InputError, match=f"row {is_last.idxmax() + 1} is dated"):
        de.forecast(log, worn_out=3)


def test_a_parked_vehicle_was_last_read_when_it_was():
    again = ONE_TRUCK.tail(4).assign(date=ONE_TRUCK["date"].max() + np.timedelta64(200, "D"))
    result = de.forecast(pd.concat([ONE_TRUCK, again]), worn_out=3)
    assert result.as_of == again["date"].max().date()
    assert min(part.due for part in in_use(result)) >= result.as_of


def test_a_time_that_is_past_has_no_count():
    result = de.forecast(ONE_TRUCK, worn_out=3, at="2025-06-01")
    assert result.count is None
    assert {part.chance for part in in_use(result)} == {None}


def test_a_missing_date_is_named():
    log = ONE_TRUCK.assign(date=ONE_TRUCK["date"].mask(ONE_TRUCK.index == 9))
    assert warned(de.forecast(log, worn_out=3), "row 10: it has no date")


def test_each_position_may_have_its_limit_in_the_answers_and_the_worklist(degrade, result):
    LOG.replace("truck 1", "=1+1").to_csv("log.csv", index=False)
    limits = "--worn-out 3 --worn-out LF=5 --worn-out rf=0.5cm"
    shown = degrade(f"forecast log.csv {limits} --at {AT} --json --csv work.csv").json
    front = {part["worn_out"] for part in shown["parts"] if part["slot"] in ("LF", "RF")}
    others = {part["worn_out"] for part in shown["parts"] if part["slot"] not in ("LF", "RF")}
    assert (front, others) == ({5}, {3})
    assert shown["count"]["median"] > result.count.median

    worklist = pd.read_csv("work.csv")
    assert set(worklist["part"]) == set(WORN_OUT_ON.index)
    assert worklist["left"].is_monotonic_increasing
    # A spreadsheet must not take a vehicle's name for a formula.
    assert "'=1+1" in set(worklist["vehicle"])


@pytest.mark.parametrize(
    ("limits", "message"),
    [("--worn-out LF=5", "has no limit"), ("--worn-out 3 --worn-out LFF=5", "unknown slot")],
)
def test_limits_must_cover_the_slots_and_name_no_others(degrade, limits, message):
    LOG.to_csv("log.csv", index=False)
    assert message in degrade(f"forecast log.csv {limits}").err


def test_a_reading_that_was_left_out_is_marked():
    result = de.forecast(ROOT / "docs" / "simulated-car-log.csv", worn_out=1.6)
    lines = [line for panel in plot_forecast(result).axes for line in panel.lines]
    assert [len(line.get_xdata()) for line in lines if line.get_label() == "left out"] == [1]


@pytest.mark.slow
@needs_browser
def test_the_page_of_a_large_fleet_leads_with_the_worklist(degrade, tmp_path):
    log, worn_out_on = simulate_fleet(300, 6, 1)
    log.to_csv("log.csv", index=False)
    assert degrade("forecast log.csv --worn-out 3 --at 2025-11-30 --report fleet.html").code == 0
    assert (tmp_path / "fleet.html").stat().st_size < 2e6
    text, _ = checked_page("fleet.html")
    assert text.index("parts in use will be") < text.index("Worklist") < text.index("Each vehicle")
    assert set(text.split()) & set(log["tire"]) == set(worn_out_on.index)
