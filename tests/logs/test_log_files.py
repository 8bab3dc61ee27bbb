"""However a log was saved, it gives the same fit, or an error that says what to correct."""

import numpy as np
import pandas as pd
import pytest

import degrade_env as de

DAYS = np.array([0, 9, 20, 34, 41, 60, 75])
WIDE = pd.DataFrame(
    {
        "day": DAYS,
        "arrière": [0.0, 0.55, 0.9, 1.75, 1.7, 2.9, 3.6],
        "außen": [0.1, 1.1, 2.45, 3.5, 4.8, 6.25, 8.2],
    }
)
LONG = WIDE.melt("day", var_name="position", value_name="wear")
CLEAN = LONG.to_csv(index=False, lineterminator="\n")


def dated(pattern, start="2024-01-05"):
    dates = pd.Timestamp(start) + pd.to_timedelta(LONG["day"], "D")
    return LONG.assign(day=dates.dt.strftime(pattern)).rename(columns={"day": "Date"})


@pytest.fixture
def fit(tmp_path):
    def fit(content, **options):
        path = tmp_path / "log"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return de.fit(path, **options)

    return fit


def assert_as_clean(fitted):
    """The fit has the maximum-likelihood estimates of a Wiener process, worked out by hand."""
    steps = WIDE.diff().dropna()
    rates = steps.sum()[1:] / DAYS[-1]
    residuals = steps[rates.index] - np.outer(steps["day"], rates)
    volatilities = np.sqrt((residuals**2).div(steps["day"], axis=0).mean())
    assert fitted.estimates["slot"].tolist() == ["arrière", "außen"]
    assert fitted.estimates["rate"].tolist() == pytest.approx(rates.tolist())
    assert fitted.estimates["volatility"].tolist() == pytest.approx(volatilities.tolist())


SAVED = {
    "long": CLEAN,
    "wide": WIDE.to_csv(index=False),
    "transposed": WIDE.T.to_csv(header=False),
    "tabs": CLEAN.replace(",", "\t"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "code page": CLEAN.encode("cp1252"),
    "decimal commas": LONG.to_csv(index=False, sep=";", decimal=","),
    "title": "Depot north\nExported in March,,\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n,,\n\n"),
    "spaces": CLEAN.replace(",", " , "),
    "case": CLEAN.replace("wear", "WEAR").replace("arrière", "Arrière", 2),
    "wide digits": CLEAN.replace("0.55", "０.５５"),
    "unsorted": LONG.sample(frac=1, random_state=0).to_csv(index=False),
    "empty cell": CLEAN + "80,außen,\n",
    "repeated row": CLEAN + "9,außen,1.1\n",
    "a summary column": WIDE.assign(Average=WIDE["außen"] / 2).to_csv(index=False),
    "a brand column": LONG.assign(**{"Tire brand": ["x", "y"] * 7}).to_csv(index=False),
    "an odometer reading": CLEAN.replace("day", "Odometer reading"),
    "empty vehicle column": LONG.assign(vehicle="").to_csv(index=False),
    **{
        pattern: dated(pattern).to_csv(index=False)
        for pattern in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y", "%Y%m%d")
    },
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_clean_result(fit, way):
    assert_as_clean(fit(SAVED[way]))


def test_a_workbook_and_a_frame_with_real_dates(tmp_path):
    log = dated("%Y-%m-%d").astype({"Date": "datetime64[ns]"})
    log.to_excel(tmp_path / "log.xlsx", index=False, startrow=2, startcol=1)
    assert_as_clean(de.fit(tmp_path / "log.xlsx"))
    assert_as_clean(de.fit(log))


def test_columns_of_any_name_are_given_by_option(fit):
    log = CLEAN.replace("day,position,wear", "wann,wo,wieviel")
    assert_as_clean(fit(log, time="Wann", slot="wo", value="wieviel"))
    with pytest.raises(de.InputError, match="Did you mean 'wieviel'"):
        fit(log, time="wann", slot="wo", value="wievel")


def test_a_wide_logs_slots_can_be_chosen(fit):
    assert_as_clean(fit(WIDE.assign(T1=DAYS).to_csv(index=False), slots=["arrière", "außen"]))


def test_skipped_rows_are_listed_with_the_reason(fit):
    fitted = fit(CLEAN + "80,außen,\n81,außen,worn\nsoon,außen,9\n")
    assert {entry.reason: entry.rows for entry in fitted.skipped} == {
        "no reading": (16,),
        "the reading is not a number": (17,),
        "the time is missing or cannot be read": (18,),
    }
    assert fitted.rows_used == 14


def test_unclear_dates_ask_which_comes_first(fit):
    log = "date,a,b\n01/02/2024,0,0\n01/03/2024,1,2\n01/04/2024,3,3\n"
    with pytest.raises(de.InputError, match=r"row 2: 01/02/2024 .*--day-first or --month-first"):
        fit(log)
    assert fit(log, day_first=True).estimates["rate"][0] == pytest.approx(3 / 60)
    assert fit(log, day_first=False).estimates["rate"][0] == pytest.approx(3 / 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "9,außen,7.2\n", r"rows 10 and 16 .*two different readings.*Delete one"),
        (CLEAN + "80,außen,8,5\n", "row 16 has more cells"),
        (CLEAN.replace("9,außen", '9,"außen'), "row 10 .*quotation"),
        (CLEAN.encode() + b"80,\xff,1\n", "line 16 .*not utf-8"),
        ("km;a;b\n0;0;0\n5.000;1;2\n10.000;2;3\n", r"row 3: 5\.000 may have a decimal mark"),
        ("", "needs a first row"),
        (b"PK\x03\x04 torn", "not an xlsx workbook"),
        ("time,a,b\n1,2,3\n", "no increments"),
    ],
)
def test_what_cannot_be_read_names_the_row_and_the_remedy(fit, content, message):
    with pytest.raises(de.InputError, match=message):
        fit(content)


def test_a_logs_text_stays_text_in_all_that_is_written(degrade, tmp_path):
    names = ['=1+1"]\\', "[/red] $\\oops{$ \x1b[2J"]
    WIDE.set_axis(["day", *names], axis=1).to_csv(tmp_path / "log.csv", index=False)
    costs = "--reallocate-cost 1 --preventive-cost 9 --corrective-cost 90"
    outputs = "--out system.toml --csv fit.csv --plot fit.png"
    shown = degrade(f"fit log.csv --worn-out 9 --interval 10 {costs} {outputs}")
    assert "[/red] $\\oops{$ ?[2J" in shown.out
    assert list(de.load_system("system.toml").slots) == names
    assert pd.read_csv("fit.csv")["slot"][0] == "'" + names[0]
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
