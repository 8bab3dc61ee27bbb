"""Logs as people keep them."""

import os

import numpy as np
import pandas as pd
import pytest

import degrade_env as de

from sample_logs import NEW, RATES, SLOTS, assert_rates, car, left_out, parts, warned, wide

COSTS = de.Costs(40, 600, 3000)


@pytest.fixture(params=range(int(os.environ.get("LOG_SEEDS", 1))))
def seed(request):
    """LOG_SEEDS=20 tries each kind of log on more draws."""
    return request.param


def fit(log, **options):
    return de.fit(log, decreasing=True, **options)


def net_rates(log):
    """Each column's fall from its first reading to its last, over the time between them."""
    return (log.iloc[0, 1:] - log.iloc[-1, 1:]).to_numpy() / np.ptp(log.iloc[:, 0].to_numpy())


def cell(seed, cycles):
    fade = np.random.default_rng(seed).normal(3, 0.6, cycles).cumsum()
    return pd.DataFrame({"cycle": range(cycles), "mAh": 2500 - fade})


@pytest.mark.parametrize(("cycles", "every", "decay"), [(60, 9, 3), (300, 40, 12), (40, 25, 2)])
def test_a_recovery_after_a_rest_is_no_replacement(seed, cycles, every, decay):
    log = cell(seed, cycles)
    for rest in range(every, cycles - 3, every):
        log.loc[rest:, "mAh"] += 25 * np.exp(-np.arange(cycles - rest) / decay)
    fitted = fit(log)
    assert fitted.estimates["rate"].tolist() == pytest.approx(net_rates(log))
    assert fitted.skipped == ()
    assert len(fitted.warnings) == 1
    assert warned(fitted, "recovery")


@pytest.mark.parametrize(
    ("rows", "slip"), [([20], -200), ([20], 200), ([7, 8], -60), ([3, 30], 45)]
)
def test_a_bad_reading_is_named_and_leaves_the_rate_alone(seed, rows, slip):
    log = cell(seed, 40)
    log.loc[rows, "mAh"] += slip
    fitted = fit(log, reading_error=0)
    assert left_out(fitted, "bad reading") == [row + 1 for row in rows]
    assert fitted.estimates["rate"].tolist() == pytest.approx(net_rates(log))
    assert fitted.rows_used == 40 - len(rows)


def test_around_a_bad_reading_at_a_move_both_increments_go(seed):
    log = car(seed, 20, rotate=[4, 9, 14]).reset_index(drop=True)
    log.loc[36, "tread"] -= 3
    fitted = fit(log)
    assert left_out(fitted, "a bad reading:") == [37]
    assert left_out(fitted, "and a move") == [43]
    assert_rates(fitted)


@pytest.mark.parametrize("visits", [8, 12])
def test_a_noisy_spare_loses_no_increment(seed, visits):
    noise = np.random.default_rng(seed).normal(0, 0.15, visits).round(1)
    fitted = fit(wide(car(seed, visits)).assign(Spare=NEW + noise))
    assert fitted.skipped == ()
    system = fitted.system(new=NEW, worn_out=1.6, interval=3000, costs=COSTS)
    assert (system.rates[4], system.volatilities[4]) == (0, 0)
    assert warned(fitted, "Spare: it shows no wear")


def test_replacements_and_used_parts_are_still_left_out(seed):
    log = wide(car(seed, 36, replace=[11, 23]))
    log.loc[8:11, "FL"] += 2.2
    fitted = fit(log)
    assert sorted(left_out(fitted, "jump back")) == [9, *[13] * 4, *[25] * 4]
    assert_rates(fitted)


def seasons(seed, reads, store=None):
    """Two sets that take turns, each read when it goes on and `reads` more times."""
    rng = np.random.default_rng(seed)
    km = 50_000
    rows = []
    tread = {name: np.full(4, NEW) for name in "SW"}
    for season, name in enumerate("SWSWSWSW"):
        for read in range(reads + 1):
            goes_on = read == 0
            gap = int(rng.integers(20, 45)) * 100
            if goes_on:
                gap = 0
            km += gap
            tread[name] = tread[name] - rng.normal(RATES * gap, 6e-4 * gap**0.5)
            comes_from_store = store is not None and goes_on and season >= 2
            slots = [store] * 4 if comes_from_store else SLOTS
            rows += [(km, slots[i], f"{name}{i}", round(tread[name][i], 2)) for i in range(4)]
    return pd.DataFrame(rows, columns=["odometer", "wheel", "serial", "depth"])


@pytest.mark.parametrize(("reads", "store"), [(1, None), (3, None), (2, "In storage")])
def test_time_in_storage_does_not_count(seed, reads, store):
    fitted = fit(seasons(seed, reads, store))
    assert len(left_out(fitted, "stor")) == 24
    assert_rates(fitted)


def test_sets_read_only_when_they_come_off_get_a_warning(seed):
    log = seasons(seed, reads=1)
    visit = log.index // 4
    assert warned(fit(log[visit % 2 == 1]), "seasonal")


def test_parts_that_share_a_slot_are_not_taken_for_stored(seed):
    fitted = de.fit(parts("wiener", seed, paths=4))
    assert fitted.skipped == ()
    assert not warned(fitted, "seasonal")


def noted_after(log):
    """The log with each tire's position as it was after that visit's rotation."""
    return log.assign(position=log.groupby("tire")["position"].shift(-1).fillna(log["position"]))


def test_positions_from_after_the_rotation(seed):
    log = car(seed, 15, rotate=[2, 3, 6, 9, 11])
    before = fit(log)
    assert not warned(before, "--position")
    after = fit(noted_after(log))
    assert warned(after, "fit far better as those after")
    pd.testing.assert_frame_equal(after.estimates, before.estimates)


def test_with_a_rotation_at_every_visit_the_user_is_asked(seed):
    log = noted_after(car(seed, rotate=range(14))).iloc[:-4]
    assert warned(fit(log), "Give --position")
    assert_rates(fit(log, position="after"))


@pytest.mark.parametrize(
    ("column", "yes", "no", "delay"),
    [
        ("notes", "Tyres swapped", "not rotated, oil changed", 0),
        ("Comment", "rotation, then measured", "rotation due", 1),
        ("Rotated?", "x", "no", 0),
    ],
)
def test_rotations_noted_only_in_a_remark(seed, column, yes, no, delay):
    rotations = [visit for visit in range(1, 20) if visit % 3]
    log = wide(car(seed, 21, rotations))
    log[column] = [yes if visit - delay in rotations else no for visit in range(21)]
    fitted = fit(log)
    assert fitted.estimates["increments"].tolist() == [7] * 4
    assert_rates(fitted)


def test_a_rotation_on_a_row_of_its_own(seed):
    log = wide(car(seed, rotate=[1]))
    note = pd.DataFrame({"km": [log["km"][1] + 1], "remark": ["rotated"]})
    assert left_out(fit(pd.concat([log, note])), "remark") == [3] * 4


def test_an_unknown_id_is_no_id(seed):
    log = car(seed, 18, rotate=[5, 11]).reset_index(drop=True)
    log.loc[[5, 14, 30, 43, 56], "tire"] = ["unknown", "Unknown", "?", "n/a", "unknown"]
    fitted = fit(log)
    assert left_out(fitted, "no component") == [6, 15, 31, 44, 57]
    assert_rates(fitted)


def test_parts_read_once_count_from_new(seed):
    read_once = parts("wiener", seed, paths=30).groupby("part").sample(1, random_state=seed)
    followed = parts("wiener", 99, paths=1).eval("part = part + 99")
    log = pd.concat([read_once.query("time > 0"), followed])
    ignored = de.fit(log)
    assert len(left_out(ignored, "no other reading")) == len(log) - len(followed)
    assert warned(ignored, "--since-new")
    aged = de.fit(log.rename(columns={"time": "age (years)"}))
    assert aged.rows_used == len(log)
    assert_rates(aged, [2, 0.5])
    falling = fit(log.eval("wear = 50 - wear"), since_new=True, new=50)
    assert falling.estimates["rate"].tolist() == pytest.approx(aged.estimates["rate"].tolist())


@pytest.mark.parametrize("name", ["", "Unnamed: 0", "#", "index"])
def test_an_exported_index_is_neither_time_nor_slot(tmp_path, name):
    log = wide(car(0))
    path = tmp_path / "log.csv"
    log.to_csv(path, index_label=name)
    assert fit(path).estimates["slot"].tolist() == SLOTS
    log.rename(columns={"km": "driven"}).to_csv(path, index_label=name)
    with pytest.raises(de.InputError, match="--time driven,"):
        fit(path)
    assert_rates(fit(path, time="driven"))


def test_what_is_logged_beside_the_wear_is_no_slot(seed):
    rng = np.random.default_rng(seed)
    log = wide(car(seed))
    named = log.assign(**{"Temp (°C)": rng.normal(9, 6, 14), "Voltage": rng.normal(12.6, 0.1, 14)})
    assert fit(named).estimates["slot"].tolist() == SLOTS
    with pytest.raises(de.InputError, match=r"the wear could be any of Temp .*, Voltage.*--slots"):
        fit(named.drop(columns=SLOTS))


def test_a_column_that_is_unlike_the_wear_is_left_out_whatever_its_name(seed):
    rng = np.random.default_rng(seed)
    log = wide(car(seed))
    foreign = fit(log.assign(Luftdruck=rng.normal(230, 4, 14), Getankt=log["km"] * 0.07))
    assert warned(foreign, "--slots")[0].startswith("Luftdruck, Getankt:")
    with pytest.raises(de.InputError, match=r"Luftdruck, Getankt may not be wear.*--slots"):
        foreign.system(new=NEW, worn_out=1.6, interval=3000, costs=COSTS)


def test_a_voltage_is_the_wear_where_there_is_nothing_else(seed):
    assert fit(cell(seed, 20).rename(columns={"mAh": "voltage"})).rows_used == 20


@pytest.mark.slow
def test_the_most_worn_groove_counts_in_every_layout():
    log = car(0).drop(columns="tire")
    offsets = {"inner": 0.2, "Mid": 0.3, "outer": 0.0}
    long = pd.concat(
        log.assign(rib=rib, tread=log["tread"] + more) for rib, more in offsets.items()
    )
    in_labels = long.assign(position=long["position"] + "_" + long["rib"]).drop(columns="rib")
    in_columns = long.pivot(index=["km", "position"], columns="rib", values="tread")
    expected = fit(log).estimates
    for grooved in (long, in_labels, wide(in_labels), in_columns):
        pd.testing.assert_frame_equal(fit(grooved).estimates, expected)
    twins = wide(in_labels[~in_labels["position"].str.endswith("Mid")])
    as_twins = fit(twins)
    assert len(as_twins.estimates) == 8
    assert len(warned(as_twins, "--grooves")) == 1
    pd.testing.assert_frame_equal(fit(twins, grooves=True).estimates, expected)


def test_fractions_are_read_as_their_value():
    log = pd.DataFrame({"miles": [0, 8, 16, 24], "front": ["12/32", '5/16"', "1/4 in", "6/32nds"]})
    assert fit(log).estimates["rate"][0] == pytest.approx(6 / 32 / 24)
    assert "inches" in fit(log).understood["wear unit"]
    with pytest.raises(de.InputError, match="row 2: 10 stands among fractions"):
        fit(log.replace('5/16"', "10"))


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        (lambda age: 1.2 * (1 - np.exp(-12 * age)), "slows down"),
        (lambda age: 1.5 * age**0.5, "slows down"),
        (lambda age: 1.5 * age**6, "speeds up"),
    ],
)
def test_wear_that_changes_with_age_is_blamed_on_nothing_else(seed, extra, words):
    log = wide(car(seed))[["km", "FL", "RL"]]
    log[["FL", "RL"]] -= extra(log[["km"]].to_numpy() / log["km"].max())
    fitted = fit(log)
    assert warned(fitted, words)
    assert len(fitted.warnings) == len(warned(fitted, words) + warned(fitted, "fitted curve"))


def test_a_coarse_gauge_is_warned_of_in_each_slot_and_nothing_else_is(seed):
    log = wide(car(seed, 25))[["km", "FL", "RL"]]
    log[["FL", "RL"]] = (log[["FL", "RL"]] / 0.5).round() * 0.5
    fitted = fit(log)
    assert len(fitted.warnings) == len(warned(fitted, "step of 0.5 is coarse")) == 2


def test_slots_that_cannot_be_told_apart(seed):
    log = parts("wiener", seed, [0.5] * 5, paths=1, steps=15, rates=[2] * 5)
    assert warned(de.fit(log), "--pool")


def test_a_clean_log_raises_no_alarm(seed):
    fitted = fit(car(seed, 30, rotate=[4, 19], replace=[14]))
    assert fitted.skipped == ()
    assert fitted.warnings == ()
    assert_rates(fitted)


def test_a_clean_log_without_ids_loses_only_the_increments_at_its_renewal(seed):
    fitted = fit(car(seed, 30, replace=[14]).drop(columns="tire"))
    assert [entry.rows for entry in fitted.skipped] == [(61, 62, 63, 64)]
    assert fitted.warnings == ()
    assert_rates(fitted)


@pytest.mark.parametrize(
    "names",
    [["high load", "low load", "standby", "idler"], ["Cell C", "Cell I", "Cell M", "Cell O"]],
)
def test_slots_that_only_sound_like_something_else_stay(names):
    assert fit(wide(car(0)).set_axis(["km", *names], axis=1)).estimates["slot"].tolist() == names


def test_a_wild_first_reading_is_left_out(seed):
    log = wide(car(seed))
    log.loc[0, "FL"] *= 10
    fitted = fit(log)
    assert left_out(fitted, "is bad") == [2]
    assert_rates(fitted)


def test_a_leap_does_not_hide_a_replacement(seed):
    wear = 0.0
    readings = []
    for gain in np.random.default_rng(seed).gamma(0.5, 2, 2000):
        if wear >= 12:
            wear = 0.0
        wear += gain
        readings.append(wear)
    fitted = de.fit(pd.DataFrame({"t": range(2000), "a": readings}), reading_error=0)
    assert fitted.increments["wear"].min() > -1
    assert_rates(fitted, 1)
