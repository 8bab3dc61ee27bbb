"""Advice with units, and where the price of a failure is not known."""

import pandas as pd
import pytest

import degrade_env as de
from degrade_env.model.units import Wording

from support import TIRE

CAR = TIRE.replace(
    rates=[2e-4, 5e-5],
    volatilities=[3e-3, 2e-3],
    failure_level=6.4,
    interval=3000,
    costs=de.Costs(40, 600, 5000),
    gauge=de.Gauge(8, decreasing=True),
    units={"time": "kilometres", "wear": "MM"},
)
RULE = de.ThresholdPolicy(3, 5.5)


def test_units_and_an_unknown_price_are_kept_in_a_file(tmp_path):
    system = CAR.replace(costs=de.Costs(40, 600, "unknown"))
    de.save_system(system, tmp_path / "car.toml")
    assert 'corrective = "unknown"' in (tmp_path / "car.toml").read_text()
    opened = de.load_system(tmp_path / "car.toml")
    assert opened == system
    assert opened.units == de.Units("km", "mm")
    assert opened.costs.is_guessed


@pytest.mark.parametrize("front", ["7/32", "7 32nds", "0.21875in", "0.555625 cm", 5.55625])
def test_readings_are_converted(front):
    advice = de.advise(CAR, readings={"front": front, "rear": 7}, policy=RULE)
    assert advice.wear == pytest.approx((8 - 5.55625, 1))


@pytest.mark.parametrize(
    ("units", "readings", "cause"),
    [
        (None, ["7/32", "9/32"], "--wear-unit"),
        (None, [0.22, 0.28], "inches"),
        ({"wear": "in"}, ["7/32", "9/32"], "inches"),
        ({"wear": "mm"}, [0.22, 0.28], "inches"),
        ({"wear": "mm"}, ["7 mAh", 7], "cannot be converted"),
    ],
)
def test_readings_that_cannot_be_converted_are_refused(units, readings, cause):
    with pytest.raises(de.InputError, match=cause):
        de.advise(CAR.replace(units=units), readings=readings)


def test_bald_tires_can_be_insisted_on():
    assert de.advise(CAR, readings=["0.2mm", "0.3mm"], policy=RULE).failed


def test_a_log_in_other_units_is_converted_to_the_systems():
    log = pd.DataFrame({"miles": [0, 2000], "front": ["10/32", "9/32"], "rear": ["10/32"] * 2})
    visit = de.latest_readings(log, CAR)
    assert visit.readings["front"] == pytest.approx(9 / 32 * 25.4)
    assert visit.warnings == ()
    with pytest.raises(de.InputError, match="--wear-unit"):
        de.latest_readings(log, CAR.replace(units=None))


def test_the_first_line_says_what_to_do_and_when_to_look_again(degrade):
    de.save_system(CAR, "car.toml")
    lines = degrade("advise car.toml --readings front=7,rear=7.5").out.splitlines()
    assert lines[0] == "Do nothing now, and look again in 3,000 km."
    assert any("per 1,000 km" in line for line in lines)


@pytest.mark.slow
def test_advice_that_depends_on_the_price_of_a_failure_leads_with_that(degrade):
    de.save_system(CAR.replace(costs=de.Costs(40, 600, "unknown")), "car.toml")
    close = "advise car.toml --readings front=2.6,rear=2.3"
    by_price = degrade(close, "--json").json["by_price"]
    assert [row["corrective"] for row in by_price] == [1200, 6000, 60_000]
    assert by_price[0]["action"] == "nothing"
    assert by_price[-1]["action"] == "replace"
    assert degrade(close).out.startswith("It depends on what a failure costs: at 1,200")
    assert "holds whether" in degrade("advise car.toml --readings 7,7").out.splitlines()[0]
    assert degrade(close, "--corrective-cost", 1e6).out.startswith("Replace every part")


@pytest.mark.slow
def test_an_evaluation_says_that_the_price_of_a_failure_is_unknown(degrade):
    de.save_system(CAR.replace(costs=de.Costs(40, 600, "unknown")), "car.toml")
    assert "unknown" in degrade("evaluate car.toml --L 3 --M 5").err


def test_a_slot_with_a_comma_in_its_name_can_be_named(degrade):
    de.save_system(TIRE.replace(slots=["axle 1, left", "axle 2, left"]), "cart.toml")
    advice = degrade("advise cart.toml --json --wear", "axle 2, left=3, axle 1, left=12.5").json
    assert advice["wear"] == [12.5, 3]


def test_inches_are_spelt_out_so_that_a_sentence_can_be_read():
    words = Wording(de.Units("megacycles", "in"))
    assert words.reading(6.5) == "6.5 inches"
    assert words.reading(1) == "1 inch"
