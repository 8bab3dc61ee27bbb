"""Cells mean what the user sees in them."""

import datetime
import itertools

import numpy as np
import openpyxl
import pandas as pd
import pytest

import degrade_env as de

HOURS = np.arange(12) * 100.0
WEAR = np.r_[0, np.random.default_rng(0).normal(0.1, 0.01, 11).cumsum()].round(3)
RATE = WEAR[-1] / HOURS[-1]


def rate(log, **hints):
    log = pd.DataFrame(log) if isinstance(log, dict) else log
    return de.fit(log, ageing="none", reading_error=0, **hints).estimates["rate"][0]


def workbook(folder, columns, formats):
    book = openpyxl.Workbook()
    book.active.append(list(columns))
    for row in zip(*columns.values(), strict=True):
        book.active.append(row)
        for cell, shown in zip(book.active[book.active.max_row], formats, strict=True):
            cell.number_format = shown
    book.save(folder / "log.xlsx")
    return folder / "log.xlsx"


@pytest.mark.parametrize("name", ["hours", "elapsed", "time (min)"])
@pytest.mark.parametrize(
    "cells",
    [
        pd.to_timedelta(HOURS, "h"),
        pd.to_timedelta(HOURS, "h").astype(str),
        [f"{hours:.0f}:00:00" for hours in HOURS],
    ],
)
def test_durations_are_read_as_elapsed_time(name, cells):
    assert rate({name: cells, "wear": WEAR}, time_unit="hours") == pytest.approx(RATE)


@pytest.mark.parametrize(
    ("pattern", "step"),
    [
        *itertools.product(["%y-%m-%d", "%y/%m/%d", "%d.%m.%y"], ["32D", "MS", "7D"]),
        *itertools.product(["%d-%m-%y", "%m/%d/%y"], ["32D", "7D"]),
    ],
)
def test_a_two_digit_year_is_found_at_either_end(pattern, step):
    dates = pd.date_range("2024-05-17", periods=12, freq=step)
    log = {"date": dates.strftime(pattern), "wear": WEAR}
    assert rate(log) == pytest.approx(WEAR[-1] / (dates[-1] - dates[0]).days)


@pytest.mark.parametrize("pattern", ["%d-%m-%y", "%m/%d/%y"])
def test_the_first_of_each_month_could_be_either_way_round(pattern):
    dates = pd.date_range("2024-06-01", periods=12, freq="MS")
    with pytest.raises(de.InputError, match="Give --day-first or --month-first"):
        rate({"date": dates.strftime(pattern), "wear": WEAR})


@pytest.mark.parametrize(
    ("winter", "summer"),
    [("GMT+0100", "GMT+0200 (CEST)"), ("UTC-5", "UTC-4"), ("EST", "EDT"), ("+01:00", "+02:00")],
)
@pytest.mark.parametrize("pattern", ["%Y-%m-%d %H:%M", "%a %b %d %Y %H:%M:%S"])
def test_a_change_to_summer_time_adds_no_hour(pattern, winter, summer):
    is_summer = HOURS > 500
    local_hours = np.where(is_summer, HOURS + 1, HOURS)
    shown = pd.Timestamp("2024-03-01") + pd.to_timedelta(local_hours, "h")
    cells = shown.strftime(pattern) + np.where(is_summer, f" {summer}", f" {winter}")
    assert rate({"date": cells, "wear": WEAR}) == pytest.approx(24 * RATE, rel=1e-6)


@pytest.mark.parametrize(
    ("header", "size"),
    [
        ("wear (0.01 mm)", 0.01),
        ("wear [1/100 mm]", 0.01),
        ("wear (mm x 0,1)", 0.1),
        ("wear_0.01mm", 0.01),
        ("wear (10^-3 mm)", 1e-3),
        ("wear (10⁻³ mm)", 1e-3),
        ("wear (thousandths of an inch)", 0.0254),
        ("wear (in mm)", 1),
        ("wear (mm, gauge 2)", 1),
        ("wear at 1000 rpm (mm)", 1),
    ],
)
def test_a_factor_in_the_wears_header(header, size):
    assert rate({"hours": HOURS, header: WEAR / size}, wear_unit="mm") == pytest.approx(RATE)


@pytest.mark.parametrize(
    ("header", "size"),
    [
        ("cycles (millions)", 1e6),
        ("millions of cycles", 1e6),
        ("cycles ('000)", 1e3),
        ("age ('000s)", 1e3),
        ("cycles x1000", 1e3),
        ("time (1,000 cycles)", 1e3),
        ("cycles (x10^5)", 1e5),
    ],
)
def test_a_factor_in_the_times_header(header, size):
    assert rate({header: HOURS / size, "wear": WEAR}, time_unit="cycles") == pytest.approx(RATE)


def test_numbers_stay_in_the_headers_multiple_and_are_worded_so(degrade):
    pd.DataFrame({"km ('000)": HOURS / 100, "wear (0.01 mm)": WEAR * 100}).to_csv("log.csv")
    typed = degrade("forecast log.csv --worn-out 200").out
    converted = degrade("forecast log.csv --worn-out 2mm").out
    assert typed == converted
    assert "× 1,000 km after its last reading" in typed


def test_thousands_in_the_cells():
    assert rate({"km": [f"{h / 100:g}k" for h in HOURS], "wear": WEAR}) == pytest.approx(RATE / 10)


def test_a_factor_that_is_not_understood_is_not_dropped():
    with pytest.raises(de.InputError, match="the log says mm/3"):
        rate({"hours": HOURS, "wear (mm/3)": WEAR}, wear_unit="mm")


def test_an_unknown_unit_in_the_cells_is_not_taken_for_the_headers():
    with pytest.raises(de.InputError, match="row 1 is in points, and others are in mm"):
        rate({"hours": HOURS, "wear (mm)": [f"{wear} points" for wear in WEAR]})


def test_an_unknown_unit_that_a_flag_overrules_is_named():
    fitted = de.fit(pd.DataFrame({"hours": HOURS, "wear (lines)": WEAR}), wear_unit="mm")
    assert "'lines', which is no unit" in fitted.warnings[0]


def test_a_limit_for_a_workbooks_percent_may_be_as_shown_or_as_stored(tmp_path):
    file = workbook(tmp_path, {"hours": HOURS, "SOH": 1 - WEAR / 10}, ["0", "0.0%"])
    results = [de.forecast(file, worn_out=limit) for limit in ("80%", 80, 0.8)]
    assert [result.worn_out for result in results] == [80] * 3
    assert results[0].parts[0].last_reading == pytest.approx(100 - 10 * WEAR[-1])


def test_a_system_in_fractions_reads_a_workbooks_percent_as_stored(tmp_path):
    file = workbook(tmp_path, {"hours": HOURS, "SOH": 1 - WEAR / 10}, ["0", "0.0%"])
    stored = de.System(
        rates=[1e-4], volatilities=[1e-4], failure_level=0.2, costs=de.Costs(1, 9, 90)
    )
    stored = stored.replace(slots=["SOH"], gauge=de.Gauge(1, decreasing=True))
    assert de.latest_readings(file, stored).readings["SOH"] == pytest.approx(1 - WEAR[-1] / 10)


def test_a_workbooks_fractions_and_elapsed_hours(tmp_path):
    elapsed = [datetime.timedelta(hours=hours / 10) for hours in HOURS]
    file = workbook(tmp_path, {"time": elapsed, "wear": WEAR}, ["[h]:mm", "# ?/32"])
    assert rate(file, time_unit="hours", wear_unit="mm") == pytest.approx(254 * RATE)


def test_a_decimal_mark_leaves_numeric_cells_alone(tmp_path):
    cells = list(1 + WEAR)
    cells[3] = str(cells[3]).replace(".", ",")
    columns = {"hours": HOURS, "wear": cells}
    assert rate(workbook(tmp_path, columns, ["0", "0.000"]), decimal=",") == pytest.approx(RATE)
    assert rate(columns, decimal=",") == pytest.approx(RATE)


@pytest.mark.parametrize("title", ["", "Depot, north\n"])
@pytest.mark.parametrize(("separator", "note", "decimal"), [(",", "a;b;c", "."), (";", "a,b", ",")])
def test_the_header_decides_the_separator(tmp_path, title, separator, note, decimal):
    log = pd.DataFrame({"hours": HOURS, "note": note, "wear": WEAR})
    (tmp_path / "log.csv").write_text(
        title + log.to_csv(index=False, sep=separator, decimal=decimal)
    )
    assert rate(tmp_path / "log.csv") == pytest.approx(RATE)


@pytest.mark.parametrize(
    ("corner", "wanted", "scale"),
    [
        ("odometer (miles)", {"time_unit": "km"}, 1 / 1.609344),
        ("tread (32nds)", {"wear_unit": "mm"}, 25.4 / 32),
        ("position", {"wear_unit": "mm"}, 1),
    ],
)
def test_the_unit_in_a_transposed_logs_corner_is_converted(tmp_path, corner, wanted, scale):
    file = tmp_path / "log.csv"
    file.write_text(
        f"{corner},0,1000,2000,3000,4000,5000\nFL,8,7.7,7.5,7.1,6.9,6.5\nRL,8,7.9,7.7,7.6,7.4,7.3\n"
    )
    rates = de.fit(file, decreasing=True, **wanted).estimates["rate"]
    assert rates.tolist() == pytest.approx([scale * 1.5 / 5000, scale * 0.7 / 5000])


@pytest.mark.parametrize("missing", ["", "n/a", "#REF!"])
@pytest.mark.parametrize("visit", [0, 2, 5])
@pytest.mark.parametrize(("corner", "slots"), [("km", ["FL", "RL"]), ("position", ["1", "2"])])
def test_a_transposed_log_that_lacks_one_time_loses_only_that_visit(
    tmp_path, missing, visit, corner, slots
):
    times = np.arange(6) * 1000
    front = np.array([8, 7.7, 7.5, 7.1, 6.9, 6.5])
    rear = np.array([8, 7.9, 7.7, 7.6, 7.4, 7.3])
    header = [corner, *times]
    header[visit + 1] = missing
    file = tmp_path / "log.csv"
    rows = [header, [slots[0], *front], [slots[1], *rear]]
    file.write_text("\n".join(",".join(map(str, row)) for row in rows))

    fitted = de.fit(file, decreasing=True)

    span = np.ptp(np.delete(times, visit))
    rates = [np.ptp(np.delete(depths, visit)) / span for depths in (front, rear)]
    assert fitted.estimates["slot"].tolist() == slots
    assert fitted.estimates["rate"].tolist() == pytest.approx(rates)
    assert fitted.skipped


@pytest.mark.parametrize("title", ["Date,2024-01-01,2024-12-31,,", "Date,5,12,2024,"])
def test_a_title_with_rising_numbers_is_no_row_of_times(tmp_path, title):
    file = tmp_path / "log.csv"
    file.write_text(f"{title}\nkm,FL,FR,RL,RR\n0,8,8,8,8\n10,7,7.1,7.5,7.4\n20,6,6.1,7.1,7\n")
    assert de.fit(file, decreasing=True).estimates["slot"].tolist() == ["FL", "FR", "RL", "RR"]


def test_a_title_with_two_dates_is_no_row_of_times_even_above_one(tmp_path):
    file = tmp_path / "log.csv"
    file.write_text("Date,2024-01-01,2024-12-31,\nposition,0,10,20\nFL,8,7,6.1\nRL,8,7.5,7.1\n")
    assert de.fit(file, decreasing=True).estimates["slot"].tolist() == ["FL", "RL"]
