"""The pages of fit, forecast and advise."""

from pathlib import Path

import pandas as pd
import pytest

from degrade_env.plots.style import literal_label

from browser import checked_page, needs_browser
from sample_logs import car
from support import ROOT

LOG = ROOT / "docs" / "simulated-car-log.csv"
SYSTEM = "--new 8 --worn-out 1.6 --interval 3000 --reallocate-cost 40 --preventive-cost 750"
HOSTILE = {"LF": "<script>x=1</script>", "RF": '"><b onerror=x>', "LR": "{{ 7 * 7 }} & $x{$"}


@pytest.fixture
def hostile(degrade):
    """The name of a log whose slots, ids and own name look like markup."""
    log = pd.read_csv(LOG).replace(HOSTILE | {"A": "</text><b>"})
    log.to_csv("<b>.csv", index=False)
    return "<b>.csv"


@pytest.mark.slow
def test_a_page_needs_no_browser_and_leaves_json_alone(degrade, hostile):
    assert degrade(f"forecast {hostile} --worn-out 1.6 --report car.html --json").json["parts"]
    page = Path("car.html").read_text("utf-8")
    assert "&lt;script&gt;" in page
    assert "<script" not in page


@pytest.mark.parametrize(
    ("name", "cause"), [("car.pdf", "must end in .html"), ("log.html", "must be different files")]
)
def test_a_page_is_refused_a_wrong_name_before_the_work(degrade, name, cause):
    Path("log.html").write_bytes(LOG.read_bytes())
    outcome = degrade(f"fit log.html --decreasing --report {name}")
    assert outcome.code == 2
    assert cause in outcome.err
    assert Path("log.html").read_bytes() == LOG.read_bytes()


@pytest.mark.slow
@needs_browser
def test_a_forecasts_page_shows_users_text_as_text(degrade, hostile):
    assert degrade(f"forecast {hostile} --worn-out 1.6 --report forecast.html").code == 0
    text, pictures = checked_page("forecast.html")
    assert all(name in text for name in HOSTILE.values())
    assert "B will be the first to wear out" in text
    assert "row 34" in text
    assert pictures == 1 + 5  # The diagram of the slots, and each part's history.


@needs_browser
@pytest.mark.slow
def test_a_fits_page_without_limits_has_the_rates_and_asks_for_more(degrade):
    assert degrade("fit", LOG, "--decreasing", "--report", "bare.html").code == 0
    text, pictures = checked_page("bare.html")
    assert "0.16 mm per 1,000 km" in text
    assert "--worn-out" in text
    assert pictures == 1 + 5


@needs_browser
@pytest.mark.slow
def test_a_fits_page_with_prices_has_advice(degrade):
    words = f"--decreasing {SYSTEM} --corrective-cost 5000 --report priced.html"
    assert degrade("fit", LOG, *words.split()).code == 0
    assert "and look again in 3,000 km" in checked_page("priced.html").text


@needs_browser
@pytest.mark.slow
def test_the_advices_page_shows_which_part_goes_where(degrade):
    vans = [car(seed, 12).assign(van=f"van {seed}") for seed in range(2)]
    pd.concat(vans).replace("FL", HOSTILE["LF"]).to_csv("vans.csv", index=False)
    degrade(f"fit vans.csv --decreasing {SYSTEM} --corrective-cost 5000 --out vans.toml")
    asked = "advise", "vans.toml", "--log", "vans.csv", "--of", "van 1"
    assert degrade("", *asked, "--report", "moves.html").code == 0
    text, pictures = checked_page("moves.html")
    assert f"Move the part in {HOSTILE['LF']} (T0) to" in text
    assert pictures == 1 + 4
    degrade("advise vans.toml --readings 1.5,7,7,7 --setup-cost 0 --report one.html")
    assert "buy 1 new" in checked_page("one.html").text


@needs_browser
@pytest.mark.slow
def test_long_names_and_ids_stay_apart_in_the_picture(degrade):
    slots = {name: f"the trailer's second axle, {name}" for name in ("LF", "RF", "LR", "RR")}
    ids = {name: f"TIRE-2024-000{name}" for name in "ABCDE"}
    pd.read_csv(LOG).replace(slots | ids).to_csv("long.csv", index=False)
    assert degrade("forecast long.csv --worn-out 1.6 --report long.html").code == 0
    _, _, from_diagram = checked_page("long.html").text.partition("Where the parts are")
    diagram, _, _ = from_diagram.partition("Each")
    assert all(name in diagram for name in [*slots.values(), *ids.values()])


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_plot_shortens_long_names_in_their_middle(side):
    label = literal_label(f"the second trailer's rear axle, outer wheel, {side}")
    assert len(label) == 40
    assert label.startswith("the second trailer")
    assert label.endswith(side)
