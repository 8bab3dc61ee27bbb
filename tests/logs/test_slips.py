"""Slips of typing and of units, limits in the wrong unit, dips and running in."""

import shlex

import numpy as np
import pandas as pd
import pytest

import degrade_env as de

from sample_logs import RATES, SLOTS, assert_rates, car, left_out, warned, wide

PRICES = {"interval": 3000, "costs": de.Costs(40, 600, 5000)}


def clean(seed=0, **options):
    """A car's long log of twelve visits, with no slip in it."""
    log = car(seed, 12, error=0.04, digits=1, **options).reset_index(drop=True)
    return log.assign(km=log["km"] + 20_000).rename(columns={"km": "odometer"})


def as_wide(log):
    return wide(log.rename(columns={"odometer": "km"})).rename(columns={"km": "odometer"})


def fit(log, **options):
    return de.fit(log, decreasing=True, ageing="none", **options)


def assert_like(fitted, log, scale=1.0, rel=0.02):
    """The rates are those of this clean log, times the scale."""
    expected = fit(log).estimates["rate"] * scale
    assert fitted.estimates["rate"].tolist() == pytest.approx(expected.tolist(), rel=rel)


TYPOS = {
    "a digit": lambda text: "9" + text[1:],
    "one more": lambda text: text + "0",
    "one less": lambda text: text[:-1],
}


ORDERS = pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])


def mistyped(log, typo, visit):
    typed = log.copy()
    typed.loc[visit, "odometer"] = int(TYPOS[typo](str(log["odometer"][visit])))
    return typed


def row_of(visit, order):
    return visit + 1 if order > 0 else 12 - visit


@ORDERS
@pytest.mark.parametrize(
    ("typo", "visit"),
    [
        *[("a digit", 0), ("a digit", 5)],
        *[("one more", 0), ("one more", 5), ("one more", 11)],
        *[("one less", 5), ("one less", 11)],
    ],
)
def test_an_odometer_that_breaks_the_order_or_gains_a_digit_is_corrected(typo, visit, order):
    log = as_wide(clean())
    fitted = fit(mistyped(log, typo, visit)[::order])
    (warning,) = warned(fitted, "seems to mean")
    assert warning.startswith(f"row {row_of(visit, order)}: ")
    assert fitted.skipped == ()
    assert_like(fitted, log)


@ORDERS
@pytest.mark.parametrize(("typo", "visit", "gap_end"), [("a digit", 11, 11), ("one less", 0, 1)])
def test_a_mistyped_odometer_that_keeps_the_order_loses_its_increment(typo, visit, gap_end, order):
    log = as_wide(clean())
    fitted = fit(mistyped(log, typo, visit)[::order])
    assert warned(fitted, f"row {row_of(gap_end, order)}: the time")
    assert left_out(fitted, "mistyped time") == [row_of(gap_end, order)] * 4
    assert_like(fitted, log.drop(visit))


@pytest.mark.parametrize("rows", [[45], [44, 45, 46, 47], [21]])
def test_a_digit_too_many_does_no_harm_in_a_long_log_with_rotations(rows):
    log = clean(rotate=[3, 8])
    typed = log.copy()
    typed.loc[rows, "odometer"] *= 10
    fitted = fit(typed)
    assert warned(fitted, f"row {rows[0] + 1}: the time")
    assert_like(fitted, log)


def dated():
    log = as_wide(clean())
    days = pd.to_timedelta(log.pop("odometer") // 50, "D")
    return log.assign(date=pd.Timestamp("2024-01-05") + days)


def test_a_mistyped_year_that_breaks_the_order_is_corrected():
    log = dated()
    typed = log.copy()
    typed.loc[6, "date"] += pd.DateOffset(years=2)
    fitted = fit(typed)
    assert warned(fitted, f"seems to mean {log['date'][6].date()}")
    assert_like(fitted, log, rel=1e-9)


@pytest.mark.parametrize(
    ("rows", "years", "row"), [([11], 2, 12), ([0], -4, 2), (range(5, 12), 1, 6)]
)
def test_a_long_gap_changes_no_date(rows, years, row):
    log = dated()
    log.loc[rows, "date"] += pd.DateOffset(years=years)
    fitted = fit(log)
    assert left_out(fitted, "a pause") == [row] * 4
    assert_rates(fitted, 50 * RATES)
    last = de.forecast(log, worn_out=1.6).parts[0].time
    assert pd.Timestamp(last, unit="D") == log["date"][11]


@pytest.mark.parametrize("name", ["hours", "time", "cycle"])
def test_only_a_distance_changes_from_miles_to_km(name):
    log = as_wide(clean())
    log.loc[:5, "odometer"] = (log["odometer"][:6] / 1.609344).round().astype(int)
    fitted = fit(log.rename(columns={"odometer": name}))
    assert not warned(fitted, "miles")
    assert left_out(fitted, "a pause") == [7] * 4


def test_a_row_that_was_entered_late_is_no_slip():
    log = as_wide(clean())
    fitted = fit(pd.concat([log.drop(4), log.loc[[4]]]))
    assert fitted.skipped == ()
    assert not warned(fitted, "row")
    assert_like(fitted, log, rel=1e-9)


def test_a_new_counter_stops_and_asks():
    log = as_wide(clean())
    log.loc[7:, "odometer"] -= log["odometer"][6] - 137
    with pytest.raises(de.InputError, match=r"row 8: .*counter"):
        fit(log)


def test_a_slip_with_no_plain_correction_stops_and_asks():
    typed = as_wide(clean())
    typed.loc[11, "odometer"] = 777_777
    with pytest.raises(de.InputError, match=r"row 12: .*--as-typed"):
        fit(typed)
    assert fit(typed, as_typed=True).estimates["rate"][0] < RATES[0] / 10


@pytest.mark.slow
@pytest.mark.parametrize("first", [3, 7, 10])
@pytest.mark.parametrize("to_km", [True, False])
def test_a_switch_between_miles_and_km_is_converted(first, to_km):
    log = as_wide(clean())
    typed = log.copy()
    in_miles = (log.index < first) == to_km
    typed.loc[in_miles, "odometer"] = (log["odometer"][in_miles] / 1.609344).round().astype(int)
    fitted = fit(typed)
    assert warned(fitted, f"row {first + 1}: the times seem to change")
    assert fitted.units.time == ("km" if to_km else "miles")
    assert_like(fitted, log, 1 if to_km else 1.609344)
    assert_like(fit(typed.rename(columns={"odometer": "km"})), log)


@pytest.mark.parametrize(
    ("header", "km_in_a_unit"), [("km ('000)", 1e3), ("miles ('000)", 1609.344)]
)
def test_a_switch_between_miles_and_km_keeps_the_headers_multiple(header, km_in_a_unit):
    log = as_wide(clean())
    thousands = log["odometer"] / 1000
    thousands[:7] /= 1.609344
    fitted = fit(log.assign(odometer=thousands).rename(columns={"odometer": header}))
    assert warned(fitted, "row 8: the times seem to change")
    assert_like(fitted, log, scale=km_in_a_unit)


# Whole 32nds are 0.8 mm apart, so a reading in them errs by up to 0.4 mm.
@pytest.mark.parametrize(
    ("unit", "per_mm", "digits", "rounding"),
    [("32nds", 32 / 25.4, 0, 0.4), ("inches", 1 / 25.4, 3, 0)],
)
@pytest.mark.parametrize(
    ("rows", "named"), [([10, 11], "rows 11 to 12"), ([0, 1, 2], "rows 1 to 3"), ([6], "row 7")]
)
def test_a_switch_of_the_gauges_unit_is_converted(unit, per_mm, digits, rounding, rows, named):
    log = as_wide(clean())
    typed = log.copy()
    typed.iloc[rows, 1:] = (log.iloc[rows, 1:] * per_mm).round(digits)
    fitted = fit(typed, correct=per_mm < 1)
    (warning,) = warned(fitted, f"Are they in {unit}?")
    assert warning.startswith(f"{named}: ")
    tolerance = rounding / np.ptp(log["odometer"]) + 0.03 * RATES
    assert (abs(fitted.estimates["rate"] - fit(log).estimates["rate"]) < tolerance).all()


def in_32nds_under_mm(rows):
    """A log whose headers say mm, and of which these rows are in 32nds."""
    log = as_wide(clean())
    log.iloc[rows, 1:] = (log.iloc[rows, 1:] * 32 / 25.4).round()
    return log.rename(columns={slot: f"{slot} (mm)" for slot in SLOTS})


def test_early_rows_against_a_stated_unit_are_left_out():
    assert left_out(fit(in_32nds_under_mm([0, 1, 2])), "another unit") == sorted([1, 2, 3] * 4)


def test_the_latest_rows_against_a_stated_unit_are_converted_only_on_request():
    log = in_32nds_under_mm([9, 10, 11])
    with pytest.raises(de.InputError, match=r"rows 10 to 12.*does not prove.*--correct"):
        fit(log)
    assert warned(fit(log, correct=True), "Are they in 32nds")


def test_no_latest_reading_looks_safer_unless_the_user_asks(degrade):
    log = as_wide(clean())
    log.iloc[10:, 1:] = (log.iloc[10:, 1:] / 25.4).round(3)
    log.to_csv("log.csv", index=False)
    asked = degrade("forecast log.csv --worn-out 1.6 --json").err
    assert "look safer" in asked
    _, *words = shlex.split(asked.splitlines()[-1])
    last = [part["last_reading"] for part in degrade("", *words).json["parts"]]
    assert last == pytest.approx(25.4 * log.iloc[11, 1:].to_numpy())


def test_one_part_changes_its_unit_only_if_its_digits_move():
    capacity = (2.5 - np.random.default_rng(0).normal(0.02, 0.004, 16).cumsum()).round(3)
    typed = np.where(np.arange(16) < 5, (1000 * capacity).round(), capacity)
    fitted = fit(pd.DataFrame({"cycle": range(16), "capacity": typed}))
    assert fitted.estimates["rate"][0] == pytest.approx(np.ptp(capacity) / 15, rel=0.02)


def test_a_hard_month_is_no_change_of_unit():
    log = as_wide(clean())
    log.iloc[11, 1:] = (log.iloc[11, 1:] / 1.26).round(1)
    result = de.forecast(log, worn_out=1.6)
    assert [part.last_reading for part in result.parts] == log.iloc[11, 1:].tolist()
    assert result.skipped == ()


def test_a_recalibration_is_named_and_left_out_of_the_rates():
    log = as_wide(clean())
    log.iloc[7:, 1:] -= 1.1
    fitted = fit(log)
    assert left_out(fitted, "sudden step") == [8] * 4
    assert_rates(fitted)


def test_fast_wear_over_a_long_first_gap_is_no_slip():
    odometer = 20_000 + np.cumsum([0, 7_500, 2_000, 1_500, 3_200, 3_000, 1_900, 3_300, 2_000])
    wear = ((odometer - 20_000) / 40_000) ** 0.6
    log = pd.DataFrame({"odometer": odometer, "FL": 8 - 6.4 * wear, "RL": 8 - 3.5 * wear})
    assert not warned(fit(log.round(1)), "--as-typed")


def test_a_new_set_is_no_switch_of_units():
    log = pd.DataFrame({"km": range(0, 30_000, 3000)})
    log[["FL", "FR", "RL", "RR"]] = np.outer(8 - 0.33 * (np.arange(10) % 5), np.ones(4))
    assert left_out(fit(log), "jump back") == [6] * 4


@pytest.mark.slow
def test_clean_logs_are_hardly_ever_corrected():
    count = 150
    corrected = 0
    for seed in range(count):
        rotate = [4] if seed % 2 == 1 else []
        replace = [7] if seed % 3 == 0 else []
        log = clean(seed, rotate=rotate, replace=replace)
        if seed % 5 < 2:
            log = log.drop(columns="tire")
        if warned(fit(log), "--as-typed"):
            corrected += 1
    assert corrected < 0.02 * count


@pytest.mark.slow
@pytest.mark.parametrize(
    "spell",
    [
        lambda log: log.rename(columns={"odometer": "Odometer [km]", "tread": "tread_mm"}),
        lambda log: log.assign(odometer=log["odometer"].map("{} km".format), unit="mm"),
        lambda log: log.assign(
            odometer=[
                f"{km} km" if i > 15 else f"{km / 1.609344:.4f} mi"
                for i, km in enumerate(log["odometer"])
            ],
            tread=[
                f"{mm} mm" if i % 3 else f"{mm / 25.4:.5f}in" for i, mm in enumerate(log["tread"])
            ],
        ),
    ],
)
def test_units_come_from_headers_cells_or_a_column(spell):
    fitted = fit(spell(clean()))
    assert fitted.units == de.Units("km", "mm")
    assert_like(fitted, clean(), rel=1e-3)
    converted = fit(spell(clean()), time_unit="mi", wear_unit="inches")
    assert_like(converted, clean(), scale=1.609344 / 25.4, rel=1e-3)


def test_limits_and_the_interval_are_converted():
    fitted = fit(clean(), time_unit="km", wear_unit="mm")
    system = fitted.system(new="10/32", worn_out="2/32", **PRICES | {"interval": "2000 miles"})
    assert (system.gauge.new, system.failure_level) == pytest.approx((7.9375, 6.35))
    assert system.interval == pytest.approx(3218.688)
    assert system.units == de.Units("km", "mm")


@pytest.mark.parametrize(
    ("per_mm", "new", "worn_out", "advice"),
    [
        (1 / 25.4, 10, 2, "--new 10/32 --worn-out 2/32"),
        (1 / 25.4, 10, 0.0625, "--new 10/32\\?"),
        (1 / 25.4, 8, 1.6, "--new 0.315 --worn-out 0.063"),
        (32 / 25.4, 8, 1.6, "--new 10.1 --worn-out 2.02"),
        (1, 0.3125, 0.0625, "--new 7.94 --worn-out 1.59"),
        (1, "10/32", "2/32", "--wear-unit"),
    ],
)
def test_limits_at_odds_with_the_log_are_refused_with_the_likely_conversion(
    per_mm, new, worn_out, advice
):
    log = clean().eval(f"tread = tread * {per_mm}")
    with pytest.raises(de.InputError, match=advice):
        fit(log).system(new=new, worn_out=worn_out, **PRICES)
    with pytest.raises(de.InputError, match=advice):
        de.forecast(log, new=new, worn_out=worn_out)


def lamps(seed, course):
    """Ten lamps whose output follows `course(hours, rng)`, read with an error of 0.2."""
    rng = np.random.default_rng(seed)
    hours = np.arange(0, 4001, 100)
    tables = [
        pd.DataFrame({"part": f"L{part}", "hours": hours, "output": course(hours, rng)})
        for part in range(10)
    ]
    log = pd.concat(tables, ignore_index=True)
    return log.assign(output=log["output"] + rng.normal(0, 0.2, len(log)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("length", [3, 5])
def test_a_gauges_dips_do_not_raise_the_rate(seed, length):
    def course(hours, rng):
        starts = rng.choice([5, 13, 21, 29], 2, replace=False)
        since = np.arange(len(hours))[:, None] - starts
        dips = np.where(since >= 0, (1 - since / length).clip(0), 0)
        return 100 + 3e-4 * hours - 1.6 * dips.sum(axis=1)

    fitted = de.fit(lamps(seed, course), ageing="none")
    assert not left_out(fitted, "jump back")
    # The net rate errs by that of two readings a part.
    assert fitted.estimates["rate"][0] == pytest.approx(3e-4, abs=4 * 0.2 * np.sqrt(2 / 10) / 4000)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_parts_that_first_brighten_fade_at_the_later_rate(seed):
    log = lamps(seed, lambda hours, _: 100 + 1.5 * np.minimum(hours / 600, 1) - 2e-4 * hours)
    fitted = fit(log)
    assert warned(fitted, "first get better")
    tolerance = 4 * fitted.estimates["rate_stderr"][0]
    assert tolerance < 1.5e-4
    assert fitted.estimates["rate"][0] == pytest.approx(2e-4, abs=tolerance)
    with pytest.raises(de.InputError, match="give --decreasing"):
        de.fit(log)
    assert de.forecast(log, worn_out=99).understood["wear"] == "lowers readings"


def test_rates_with_intervals_far_apart_are_told_apart():
    log = as_wide(clean())
    log.loc[10:, ["RL", "RR"]] += 3
    assert not warned(fit(log[:11]), "told apart")
