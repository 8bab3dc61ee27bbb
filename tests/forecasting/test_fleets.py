"""A fleet's worklist, due dates and counts."""

import datetime
import runpy

import numpy as np
import pandas as pd
import pytest

import degrade_env as de
from degrade_env.plots import plot_forecast

from browser import needs_browser, sound_page
from sample_logs import warned
from support import ROOT

simulate_fleet = runpy.run_path(ROOT / "docs" / "simulate_fleet_log.py")["simulate_fleet"]
LOG, WORN_OUT_ON = simulate_fleet(6, 10, 0)
AT = "2026-03-31"


@pytest.fixture(scope="module")
def result():
    return de.forecast(LOG, worn_out=3, at=AT)


def test_the_shipped_log_is_the_scripts():
    shipped = pd.read_csv(ROOT / "docs" / "simulated-fleet-log.csv")
    assert shipped["tire"].tolist() == LOG["tire"].tolist()


def test_the_parts_in_use_have_their_vehicles_and_dates(result):
    in_use = [part for part in result.parts if part.present]
    assert {part.part for part in in_use} == set(WORN_OUT_ON.index)
    assert {p.part: p.vehicle for p in result.parts} == dict(LOG[["tire", "vehicle"]].to_numpy())
    left = WORN_OUT_ON[[part.part for part in in_use]] - [part.time for part in in_use]
    low, high = np.array([part.remaining.interval for part in in_use]).T
    assert left.clip(lower=0).between(low, high).mean() > 0.75
    for part in in_use:
        day = (part.due - datetime.date(1970, 1, 1)).days
        assert day == int(part.time + part.remaining.median)


def test_the_count_is_the_sum_of_the_chances(result):
    expected = sum(part.chance for part in result.parts if part.present)
    assert result.count.median == pytest.approx(expected, abs=1)
    assert result.count.interval[0] <= (result.at >= WORN_OUT_ON).sum() <= result.count.interval[1]


@pytest.mark.slow
def test_wear_goes_by_distance_and_dates_by_each_vehicles_use(result):
    log = LOG.copy()
    is_slow = log["vehicle"] == "truck 1"
    latest = log["date"][is_slow].max()
    log.loc[is_slow, "date"] = latest - 2 * (latest - log["date"][is_slow])
    slower = de.forecast(log, worn_out=3)
    for before, after in zip(result.parts, slower.parts, strict=True):
        if before.present and before.remaining.median > 60:
            ratio = 2 if before.vehicle == "truck 1" else 1
            assert after.remaining.median == pytest.approx(ratio * before.remaining.median, rel=0.1)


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
    assert (result.skipped, len(warned(result, "go by the date"))) == ((), 1)


@pytest.mark.parametrize("years", [-1, 9])
def test_a_date_that_the_odometer_rules_out_is_refused(years):
    log = LOG.copy()
    is_last = (log["vehicle"] == "truck 6") & (log["date"] == log["date"].iloc[-1])
    log.loc[is_last, "date"] += pd.DateOffset(years=years)
    with pytest.raises(de.InputError, match=f"row {is_last.idxmax() + 1} is dated"):
        de.forecast(log, worn_out=3)


ONE = LOG[LOG["vehicle"] == "truck 1"]


def test_a_parked_vehicle_was_last_read_when_it_was():
    again = ONE.tail(4).assign(date=ONE["date"].max() + np.timedelta64(200, "D"))
    result = de.forecast(pd.concat([ONE, again]), worn_out=3)
    assert result.as_of == again["date"].max().date()
    assert all(part.due >= result.as_of for part in result.parts if part.present)


def test_a_time_that_is_past_has_no_count():
    result = de.forecast(ONE, worn_out=3, at="2025-06-01")
    assert {result.count, *(part.chance for part in result.parts if part.present)} == {None}


def test_a_missing_date_is_named():
    log = ONE.assign(date=ONE["date"].mask(ONE.index == 9))
    assert warned(de.forecast(log, worn_out=3), "row 10: it has no date")


def test_each_position_may_have_its_limit(degrade, result):
    LOG.replace("truck 1", "=1+1").to_csv("log.csv", index=False)
    limits = "--worn-out 3 --worn-out LF=5 --worn-out rf=0.5cm"
    found = degrade(f"forecast log.csv {limits} --at {AT} --json --csv work.csv").json
    assert {(p["slot"] in ("LF", "RF"), p["worn_out"]) for p in found["parts"]} == {(1, 5), (0, 3)}
    assert found["count"]["median"] > result.count.median
    work = pd.read_csv("work.csv")
    assert set(work["part"]) == set(WORN_OUT_ON.index)
    assert work["left"].is_monotonic_increasing
    assert "'=1+1" in set(work["vehicle"])
    assert "has no limit" in degrade("forecast log.csv --worn-out LF=5").err
    assert "unknown slot" in degrade("forecast log.csv --worn-out 3 --worn-out LFF=5").err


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
    text, _ = sound_page("fleet.html")
    assert text.index("parts in use will be") < text.index("Worklist") < text.index("Each vehicle")
    assert set(text.split()) & set(log["tire"]) == set(worn_out_on.index)
